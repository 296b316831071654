"""Chain recurrences in float64 log space: slow, and right for any scores."""

import math

import numpy as np

from crfkit.jit import inline, kernel

Array = np.ndarray
_NEGLIGIBLE = 1e-12
_LOG_NEGLIGIBLE = math.log(_NEGLIGIBLE)


@inline
def _log_add(left: float, right: float) -> float:
    high, low = max(left, right), min(left, right)
    return high if low == -np.inf else high + math.log1p(math.exp(low - high))


@inline
def _log_inflow(log_alpha: Array, matrix: Array, label: int) -> float:
    """log Σ_i alpha[i] M[i, label]"""
    highest, total = -np.inf, 0.0
    for i in range(len(matrix)):
        highest = max(highest, log_alpha[i] + matrix[i, label])
    for i in range(len(matrix)):
        gap = log_alpha[i] + matrix[i, label] - highest
        total += math.exp(gap) if gap > _LOG_NEGLIGIBLE else 0.0
    return highest + math.log(total)


@kernel
def forward(scores: Array, transitions: Array, log_alpha: Array) -> float:
    """Fill log P(y_t | tokens up to t) for one sequence, and return log Z."""
    varies, labels = len(transitions) > 1, transitions.shape[1]
    log_z = 0.0
    for t in range(len(scores)):
        total = -np.inf
        for j in range(labels):
            inflow = _log_inflow(log_alpha[t - 1], transitions[t * varies], j) if t else 0.0
            log_alpha[t, j] = inflow + scores[t, j]
            total = _log_add(total, log_alpha[t, j])
        if total == -np.inf:
            return total
        for j in range(labels):
            log_alpha[t, j] -= total
        log_z += total
    return log_z


@kernel
def smooth(log_alpha: Array, transitions: Array, marginals: Array, pairs: Array) -> None:
    """Fill the zeroed marginals from the end, as P(y_t-1 = i | y_t = j) ∝ alpha[t-1, i] M[i, j].

    The pair marginals are added to `pairs`: one matrix for each token, or one for their sum.
    """
    varies, by_token, labels = len(transitions) > 1, len(pairs) > 1, transitions.shape[1]
    for j in range(labels):
        marginals[-1, j] = math.exp(log_alpha[-1, j])
    for t in range(len(log_alpha) - 1, 0, -1):
        matrix = transitions[t * varies]
        for j in range(labels):
            if marginals[t, j] > _NEGLIGIBLE**2:
                inflow = _log_inflow(log_alpha[t - 1], matrix, j)
                for i in range(labels):
                    pair = marginals[t, j] * math.exp(log_alpha[t - 1, i] + matrix[i, j] - inflow)
                    marginals[t - 1, i] += pair
                    pairs[t * by_token, i, j] += pair
