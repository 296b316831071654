"""L-BFGS's estimate of the inverse Hessian.

Its starting matrix is not the identity but a diagonal, learnt from the same steps: a weight whose
gradient keeps changing is curved, and takes shorter steps. Features overlap so much that the whole
correction does harm. Its fourth root saves about 40% of the passes, and needs nothing from the model.
"""

import math
from collections import deque

import numpy as np

from crfkit.jit import float32, kernel

Array = np.ndarray
_DECAY = 0.9
_FLOOR = 1e-3  # Of the mean, so that a weight that has not moved yet takes no wild step.


class Curvature:
    def __init__(self, size: int, memories: int) -> None:
        self._pairs: deque[tuple[Array, Array, float]] = deque(maxlen=memories)  # s, y, 1 / s·y
        self._change = np.zeros(size, np.float32)  # A running sum of y² / s·y
        self._diagonal = np.ones(size, np.float32)
        self._scale = 1.0

    def remember(self, before: Array, after: Array, slope_before: Array, slope_after: Array, sparse: bool) -> None:
        """With `sparse`, weights that stayed at 0 are left out: the step says nothing of their curvature."""
        s, y = np.empty_like(before), np.empty_like(before)
        sy = _differences(before, after, slope_before, slope_after, sparse, s, y)
        if sy > 0:
            self._pairs.append((s, y, 1 / sy))
            self._scale = sy / _rescale(y, float32(1 / sy), self._change, self._diagonal)

    def forget(self) -> bool:
        """Start afresh, and say whether there was anything to forget."""
        had_pairs = bool(self._pairs)
        self._pairs.clear()
        return had_pairs

    def direction(self, descent: Array) -> Array:
        """The two-loop recursion, each update fused with the product that follows it."""
        if not self._pairs:
            return descent / float32(math.sqrt(dot(descent, descent)))
        direction, alphas = descent.copy(), []
        factor, term = 0.0, descent
        for s, y, rho in reversed(self._pairs):
            alphas.append(rho * _add_then_dot(direction, float32(factor), term, s))
            factor, term = -alphas[-1], y
        _add_then_scale(direction, float32(factor), term, self._diagonal, float32(self._scale))
        factor = 0.0
        for s, y, rho in self._pairs:
            factor, term = alphas.pop() - rho * _add_then_dot(direction, float32(factor), term, y), s
        _add_then_dot(direction, float32(factor), term, term)
        return direction


@kernel
def dot(left: Array, right: Array) -> float:
    """Summed in float64, and in an order that does not depend on BLAS's threads."""
    total = 0.0
    for i in range(len(left)):
        total += left[i] * right[i]
    return total


@kernel
def _add_then_dot(vector: Array, factor: float, term: Array, other: Array) -> float:
    total = 0.0
    for i in range(len(vector)):
        value = vector[i] + factor * term[i]
        total += value * other[i]
        vector[i] = value
    return total


@kernel
def _add_then_scale(vector: Array, factor: float, term: Array, diagonal: Array, scale: float) -> None:
    for i in range(len(vector)):
        vector[i] = (vector[i] + factor * term[i]) * diagonal[i] * scale


@kernel
def _differences(
    before: Array, after: Array, slope_before: Array, slope_after: Array, sparse: bool, s: Array, y: Array
) -> float:
    total = 0.0
    for i in range(len(s)):
        step, change = after[i] - before[i], slope_after[i] - slope_before[i]
        s[i], y[i] = step, float32(0) if sparse & (step == 0) else change
        total += step * change
    return total


@kernel
def _rescale(y: Array, rho: float, change: Array, diagonal: Array) -> float:
    """Update the diagonal, and return y · diagonal · y."""
    total = 0.0
    for i in range(len(y)):
        # The tiny term keeps an idle weight's sum from decaying into slow, denormal numbers.
        change[i] = change[i] * float32(_DECAY) + y[i] * y[i] * rho + float32(1e-30)
        total += change[i]
    inverse_mean, total = float32(len(y) / total), 0.0
    for i in range(len(y)):
        diagonal[i] = float32(1) / np.sqrt(np.sqrt(change[i] * inverse_mean + float32(_FLOOR)))
        total += y[i] * y[i] * diagonal[i]
    return total
