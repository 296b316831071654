"""Viterbi and forward-backward in float64. The arguments are those of `Solver` and `ChainRules`."""

import math

import numpy as np

from crfkit.inference.rows import best_label
from crfkit.inference.vectors import LANES, double_zeros, load, maximum, store
from crfkit.jit import inline, kernel

Array = np.ndarray
# What alpha loses to underflow is under 1e-300, and reaches Z multiplied by beta. Up to here it cannot matter.
_SAFE_BETA = 1e250


@inline
def _best_arrivals(before: Array, matrix: Array, row: Array) -> None:
    """row = max_i (before[i] + matrix[i]). A vector of the result stays in registers while `i` runs."""
    like = double_zeros()
    for column in range(0, len(row), LANES):
        best = load(matrix[0], column, like) + before[0]
        for i in range(1, len(matrix)):
            best = maximum(load(matrix[i], column, like) + before[i], best)
        store(row, column, best)


@kernel
def viterbi(scores: Array, starts: Array, transitions: Array, ends: Array, delta: Array, path: Array) -> int:
    """delta[t] = max_i (delta[t-1, i] + transitions[i]) + scores[t]. Return the first sequence with no path, or -1.

    The rows of `transitions` and `delta` are padded to whole vectors.
    """
    varies, n_states = len(transitions) > 1, np.uint64(scores.shape[1])
    for sequence in range(len(starts) - 1):
        first, length = starts[sequence], starts[sequence + 1] - starts[sequence]
        if not length:
            continue
        for j in range(n_states):
            delta[0, j] = ends[0, j] + scores[first, j]
        for t in range(1, length):
            row = delta[t]
            _best_arrivals(delta[t - 1], transitions[(first + t) * varies], row)
            for j in range(n_states):
                row[j] += scores[first + t, j]
        state = best_label(delta[length - 1], ends[1])
        if not delta[length - 1, state] + ends[1, state] > -np.inf:
            return sequence
        for t in range(length - 1, 0, -1):
            path[first + t] = state
            state = best_label(delta[t - 1], transitions[(first + t) * varies, :, state])
        path[first] = state
    return -1


@inline
def _forward(
    first: int, stop: int, scores: Array, matrices: Array, shifts: Array, ends: Array, alpha: Array, psi: Array
) -> float:
    """alpha[t] = (alpha[t-1] M) · psi[t], where psi[t] is exp(scores[t]) scaled so that alpha[t] sums to 1."""
    varies, n_states = len(matrices) > 1, np.uint64(scores.shape[1])
    log_z = 0.0
    for t in range(first, stop):
        row, own, highest = alpha[t], psi[t], -np.inf
        for j in range(n_states):
            own[j] = scores[t, j] + (ends[0, j] if t == first else 0.0) + (ends[1, j] if t == stop - 1 else 0.0)
            highest = max(highest, own[j])
            row[j] = 1.0 if t == first else 0.0
        if t > first:
            log_z += shifts[t * varies]
            for i in range(n_states):
                so_far, onward = alpha[t - 1, i], matrices[t * varies, i]
                for j in range(n_states):
                    row[j] += so_far * onward[j]
        total = 0.0
        for j in range(n_states):
            own[j] = math.exp(own[j] - highest)
            total += row[j] * own[j]
        for j in range(n_states):
            own[j] /= total
            row[j] *= own[j]
        log_z += highest + math.log(total) if total > 1 / _SAFE_BETA else np.nan
    return log_z


@inline
def _backward(first: int, stop: int, matrices: Array, psi: Array, beta: Array) -> bool:
    """beta[t-1] = M (psi[t] · beta[t]). Return whether underflow cannot have mattered."""
    varies, n_states = len(matrices) > 1, np.uint64(psi.shape[1])
    is_safe = True
    for j in range(n_states):
        beta[stop - 1, j] = 1.0
    for t in range(stop - 1, first, -1):
        own, ahead, largest = psi[t], beta[t], 0.0
        for j in range(n_states):
            largest = max(largest, own[j])
        for i in range(n_states):
            total, onward = 0.0, matrices[t * varies, i]
            for j in range(n_states):
                total += onward[j] * (own[j] * ahead[j])
            beta[t - 1, i] = total
            is_safe &= (total + 1.0) * (largest + 1.0) < math.sqrt(_SAFE_BETA)
    return is_safe


@kernel
def forward_backward(
    scores: Array, starts: Array, matrices: Array, shifts: Array, ends: Array, tables: Array, log_z: Array
) -> bool:
    """Fill `tables` with alpha, psi and beta, so that alpha · beta is the marginals.

    Return False if some sequence has no path, or scores so far apart that only log space can be trusted.
    """
    for sequence in range(len(starts) - 1):
        first, stop = starts[sequence], starts[sequence + 1]
        log_z[sequence] = _forward(first, stop, scores, matrices, shifts, ends, tables[0], tables[1])
        if not math.isfinite(log_z[sequence]):
            return False
        if first < stop and not _backward(first, stop, matrices, tables[1], tables[2]):
            return False
    return True


@kernel
def span_probabilities(
    tables: Array, starts: Array, matrices: Array, spans: Array, kinds: Array, continues: Array, mass: Array, out: Array
) -> None:
    """The probability of each (first, stop, kind): its states join up, and neither neighbour joins them.

    Only the states of the span's kind are followed, so it costs far less than the forward pass over its tokens.
    """
    alpha, psi, beta = tables[0], tables[1], tables[2]
    varies, n_states, sequence = len(matrices) > 1, alpha.shape[1], 0
    for span in range(len(spans)):
        first, stop, kind = spans[span, 0], spans[span, 1], spans[span, 2]
        if first < starts[sequence]:  # Spans usually come in order.
            sequence = 0
        while starts[sequence + 1] <= first:
            sequence += 1
        for t in range(first, stop):
            before, here = alpha[t - 1] if t == first else mass[(t - 1) % 2], mass[t % 2]
            for j in range(n_states):
                inflow = 0.0
                if kinds[j] == kind and t == starts[sequence]:
                    inflow = 1.0
                elif kinds[j] == kind:
                    for i in range(n_states):
                        if continues[i, j] == (t > first):
                            inflow += before[i] * matrices[t * varies, i, j]
                here[j] = inflow * psi[t, j]
        total, last = 0.0, mass[(stop - 1) % 2]
        for i in range(n_states):
            if kinds[i] == kind and stop == starts[sequence + 1]:
                total += last[i]
            elif kinds[i] == kind:
                for j in range(n_states):
                    if not continues[i, j]:
                        total += last[i] * matrices[stop * varies, i, j] * psi[stop, j] * beta[stop, j]
        out[span] = min(total, 1.0)
