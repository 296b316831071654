"""How crfkit's Numba kernels are compiled and cached."""

import hashlib
import logging
import os
from collections.abc import Callable
from contextlib import suppress
from functools import cache
from pathlib import Path
from typing import Any, TypeVar, cast

import numba
import numpy as np
from numba.core import caching, event

Function = TypeVar("Function", bound=Callable[..., Any])

# Casts that keep a kernel's arithmetic in one type, annotated as the numbers that they stand for.
float32 = cast(Callable[[float], float], np.float32)
int32 = cast(Callable[[int], int], np.int32)
int64 = cast(Callable[[int], int], np.int64)

# Not fastmath=True: that assumes no infinities, and -inf is our log of zero.
FAST_MATH = ("reassoc", "contract", "arcp", "nsz")
_OPTIONS = {"nogil": True, "fastmath": set(FAST_MATH), "error_model": "numpy", "no_cfunc_wrapper": True}

# Numba's cache misses a change to a callee in another file. Kernels may call across files only
# into these, whose contents name the cache folder.
_SHARED_SOURCES = (
    "jit.py",
    "per_example.py",
    "inference/vectors.py",
    "inference/rows.py",
    "inference/chain_scaled.py",
    "inference/chain_logspace.py",
    "models/chain/online_kernels.py",
)


class _Announcer(event.Listener):
    """Says once why the first run is slow."""

    has_spoken = False

    def on_start(self, started: Any) -> None:
        if not self.has_spoken and started.data["dispatcher"].py_func.__module__.startswith("crfkit."):
            self.has_spoken = True
            logging.getLogger(__name__).info("Compiling the kernels that this needs. Later runs find them cached.")

    def on_end(self, ended: Any) -> None:
        pass


event.register("numba:compile", _Announcer())


class _QuickCache(caching.FunctionCache):
    """Before loading cached code, Numba imports all that it can compile, and SciPy. That takes 0.4 s and 35 MB,
    and kernels need none of it: they neither allocate nor call BLAS."""

    def load_overload(self, sig: Any, target_context: Any) -> Any:
        with self._guard_against_spurious_io_errors():
            return self._load_overload(sig, target_context)


def kernel(function: Function) -> Function:
    """Compile a function that is called from Python. It releases the GIL and has no bounds checks.

    A kernel cannot allocate: its caller passes every buffer. That removes reference counting
    from the inner loops and halves the time to compile.
    """
    compiled: Any = numba.njit(function, _nrt=False, **_OPTIONS)
    users_folder, numba.config.CACHE_DIR = numba.config.CACHE_DIR, _cache_folder()
    try:
        with suppress(RuntimeError):  # Nowhere to write: compile in each process.
            if not numba.config.DISABLE_JIT:
                compiled._cache = _QuickCache(function)
    finally:
        numba.config.CACHE_DIR = users_folder
    return cast(Function, compiled)


def inline(function: Function) -> Function:
    """Compile a function that only kernels call."""
    return cast(Function, numba.njit(function, forceinline=True, no_cpython_wrapper=True, _nrt=False, **_OPTIONS))


@cache
def _cache_folder() -> str:
    sources = b"".join((Path(__file__).parent / name).read_bytes() for name in _SHARED_SOURCES)
    base = os.environ.get("NUMBA_CACHE_DIR") or os.environ.get("XDG_CACHE_HOME") or os.path.expanduser("~/.cache")
    return os.path.join(base, "crfkit", hashlib.sha256(sources).hexdigest()[:12])
