"""How crfkit's kernels are compiled and cached. Nothing here imports Numba until a kernel is called."""

from collections.abc import Callable
from typing import Any, TypeVar, cast

import numpy as np

from crfkit.jit.lazy import Compiled, Imported

Function = TypeVar("Function", bound=Callable[..., Any])

# Casts that keep a kernel's arithmetic in one type, annotated as the numbers that they stand for.
float32 = cast(Callable[[float], float], np.float32)
float64 = cast(Callable[[float], float], np.float64)
int32 = cast(Callable[[int], int], np.int32)
int64 = cast(Callable[[int], int], np.int64)


def kernel(function: Function) -> Function:
    """Compile a function that is called from Python, when it is first called.

    A kernel releases the GIL and has no bounds checks. It cannot allocate: its caller passes every buffer. That
    removes reference counting from the inner loops and halves the time to compile.
    """
    return cast(Function, Compiled(function, is_inline=False))


def inline(function: Function) -> Function:
    """Compile a function that only kernels call, into each of them."""
    return cast(Function, Compiled(function, is_inline=True))


def imported(module: str, name: str) -> Any:
    """Stand for something that only kernels use, and whose module imports Numba."""
    return Imported(module, name)
