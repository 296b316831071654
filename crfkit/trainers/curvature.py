"""L-BFGS's estimate of the inverse Hessian.

Its starting matrix is not the identity but a diagonal, learnt from the same steps: a weight whose gradient keeps
changing is curved, and takes shorter steps. Features overlap so much that correcting fully for that does harm, so
the diagonal is the fourth root of the correction. It saves about 40% of the passes, and needs nothing from the model.

As in the literature, `s` is a step's change in the weights, and `y` its change in the gradient.
"""

import math
from collections import deque

import numpy as np

from crfkit.jit import float32, kernel

Array = np.ndarray
_DECAY = 0.9
_FLOOR = 1e-3  # As a share of the mean curvature, so that a weight that has not moved yet takes no wild step.


class Curvature:
    """What the last `memories` steps say about the objective's curvature in `size` weights.

    Ask it for a `direction`, search along that, and have it `remember` the step that was taken.
    """

    def __init__(self, size: int, memories: int) -> None:
        self._pairs: deque[tuple[Array, Array, float]] = deque(maxlen=memories)  # s, y, and rho = 1 / s·y
        self._change = np.zeros(size, np.float32)  # A running sum of y² / s·y
        self._diagonal = np.ones(size, np.float32)
        self._scale = 1.0

    def remember(
        self, before: Array, after: Array, gradient_before: Array, gradient_after: Array, *, sparse: bool
    ) -> None:
        """Learn from a step between the weights `before` and `after`, unless it shows no positive curvature.

        With `sparse`, weights that stayed at 0 are left out: the step says nothing of their curvature.
        """
        s = np.empty_like(before)
        y = np.empty_like(before)
        sy = _differences(before, after, gradient_before, gradient_after, sparse, s, y)
        if sy > 0:
            rho = 1 / sy
            self._pairs.append((s, y, rho))
            self._scale = sy / _rescale(y, float32(rho), self._change, self._diagonal)

    def forget(self) -> bool:
        """Drop the remembered steps, and say whether there were any."""
        had_pairs = bool(self._pairs)
        self._pairs.clear()
        return had_pairs

    def direction(self, descent: Array) -> Array:
        """The estimate times `descent`, by the two-loop recursion. With no steps yet, `descent` scaled to length 1."""
        if not self._pairs:
            return descent / float32(math.sqrt(dot(descent, descent)))
        # Each update, `direction += factor * term`, waits for the kernel that computes the next dot product.
        # Doing both in one sweep saves a trip through memory.
        direction = descent.copy()
        factor = 0.0
        term = descent
        alphas = []
        for s, y, rho in reversed(self._pairs):
            alpha = rho * _add_then_dot(direction, float32(factor), term, s)
            alphas.append(alpha)
            factor = -alpha
            term = y
        _add_then_scale(direction, float32(factor), term, self._diagonal, float32(self._scale))
        factor = 0.0
        for (s, y, rho), alpha in zip(self._pairs, reversed(alphas), strict=True):
            beta = rho * _add_then_dot(direction, float32(factor), term, y)
            factor = alpha - beta
            term = s
        _add_then_dot(direction, float32(factor), term, term)  # The last update. Its product is not needed.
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
    """Add `factor * term` to `vector` in place, and return the result's dot product with `other`."""
    total = 0.0
    for i in range(len(vector)):
        value = vector[i] + factor * term[i]
        total += value * other[i]
        vector[i] = value
    return total


@kernel
def _add_then_scale(vector: Array, factor: float, term: Array, diagonal: Array, scale: float) -> None:
    """vector = (vector + factor * term) * diagonal * scale, in place."""
    for i in range(len(vector)):
        vector[i] = (vector[i] + factor * term[i]) * diagonal[i] * scale


@kernel
def _differences(
    before: Array, after: Array, slope_before: Array, slope_after: Array, sparse: bool, s: Array, y: Array
) -> float:
    """Fill `s` and `y`, and return s · y. With `sparse`, `y` is 0 wherever `s` is."""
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
