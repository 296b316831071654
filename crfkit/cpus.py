"""How many threads the work in hand may use."""

import os
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from functools import cache
from typing import Any

_limit: ContextVar[int | None] = ContextVar("thread_limit", default=None)
_blas_lock = threading.Lock()
_blas_users = 0
_blas_limit: Any = None


def count_cpus() -> int:
    """How many CPUs this process may use."""
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def allowed_threads() -> int:
    """How many threads an extractor may start for the call in hand, given the user's `threads`.

    Ask at each call, since training and tagging may allow different numbers. By default it is one for each CPU.
    """
    return _limit.get() or count_cpus()


@contextmanager
def limit_threads(threads: int | None) -> Iterator[None]:
    """Set `allowed_threads` for the calling thread. None leaves it as it is."""
    token = _limit.set(threads or _limit.get())
    try:
        yield
    finally:
        _limit.reset(token)


@contextmanager
def one_blas_thread() -> Iterator[None]:
    """Keep NumPy's products of matrices to the thread that asks for them, for as long as any thread is in here.

    Its own threads would ignore the user's `threads`, and their number would change the last bits of a sum.
    """
    global _blas_users, _blas_limit
    with _blas_lock:
        if not _blas_users:
            _blas_limit = _blas_libraries().limit(limits=1)
        _blas_users += 1
    try:
        yield
    finally:
        with _blas_lock:
            _blas_users -= 1
            if not _blas_users:
                _blas_limit.restore_original_limits()


@cache
def _blas_libraries() -> Any:
    from threadpoolctl import ThreadpoolController

    return ThreadpoolController().select(user_api="blas")
