"""The docstrings' examples write files and draw pictures, so each runs in a folder of its own."""

import os
import sys

import pytest

# Tests run in parallel processes; more threads than cores would only slow them down.
os.environ.setdefault("OMP_NUM_THREADS", "1")
os.environ.setdefault("MPLBACKEND", "Agg")


@pytest.fixture(autouse=True)
def _scratch(request, tmp_path_factory, monkeypatch):
    if isinstance(request.node, pytest.DoctestItem):
        monkeypatch.chdir(tmp_path_factory.mktemp("example"))
    yield
    if pyplot := sys.modules.get("matplotlib.pyplot"):
        pyplot.close("all")


@pytest.hookimpl(tryfirst=True)
def pytest_sessionstart(session):
    """xdist reports on its workers even when asked to be quiet."""
    if reporter := session.config.pluginmanager.get_plugin("terminaldistreporter"):
        session.config.pluginmanager.unregister(reporter)
