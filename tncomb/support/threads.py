"""Keeping every library to one thread."""

import os
import sys
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, nullcontext
from contextvars import ContextVar

_ALONE = ContextVar("alone", default=False)
_FIRST_PROCESS = os.getpid()
_FORKED_WITHOUT_EXEC = 0x40


def _is_forked() -> bool:
    if os.getpid() != _FIRST_PROCESS:
        return True
    # The fork may have come before tncomb was imported. Linux remembers it in the process's flags.
    try:
        with open("/proc/self/stat", "rb") as status:
            if int(status.read().rpartition(b")")[2].split()[6]) & _FORKED_WITHOUT_EXEC:
                return True
    except OSError:
        pass
    pools = sys.modules.get("multiprocessing")
    return bool(pools and pools.parent_process() and pools.get_start_method(True) == "fork")


def single_threaded() -> bool:
    """For libraries that take a thread count with each call."""
    return _ALONE.get() or _is_forked()


@contextmanager
def one_thread() -> Iterator[None]:
    """Limits the libraries that are loaded by now."""
    from threadpoolctl import threadpool_limits

    with ExitStack() as undo:
        if torch := sys.modules.get("torch"):
            undo.callback(torch.set_num_threads, torch.get_num_threads())
            torch.set_num_threads(1)
        undo.enter_context(threadpool_limits(1))
        undo.callback(_ALONE.reset, _ALONE.set(True))
        yield


@contextmanager
def safe_after_fork() -> Iterator[None]:
    """A forked process inherits OpenMP's pool without its threads, and would wait for them."""
    with one_thread() if _is_forked() else nullcontext():
        yield
