"""Keeping every library to one thread."""

import os
import sys
from collections.abc import Iterator
from contextlib import AbstractContextManager, contextmanager, nullcontext
from contextvars import ContextVar

from threadpoolctl import threadpool_limits

_ALONE = ContextVar("alone", default=False)
_FIRST_PROCESS = os.getpid()


def _is_forked() -> bool:
    parent = sys.modules.get("multiprocessing.process")
    kind = type(parent.current_process()).__name__ if parent else ""
    return os.getpid() != _FIRST_PROCESS or kind == "ForkProcess"


def single_threaded() -> bool:
    """For libraries that take a thread count with each call."""
    return _ALONE.get() or _is_forked()


@contextmanager
def one_thread() -> Iterator[None]:
    import torch

    threads, token = torch.get_num_threads(), _ALONE.set(True)
    with threadpool_limits(1):
        torch.set_num_threads(1)
        try:
            yield
        finally:
            torch.set_num_threads(threads)
            _ALONE.reset(token)


def safe_after_fork() -> AbstractContextManager[None]:
    """A forked process inherits OpenMP's pool without its threads, and would wait for them."""
    return one_thread() if _is_forked() else nullcontext()
