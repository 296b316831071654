"""The steps of scoring, as kernels. `with_numpy` has the same functions, and says what each does."""

import numpy as np

from crfkit.jit import float64, inline, int64, kernel

Array = np.ndarray


@inline
def _add_value(sums: Array, row: int, value: int, factor: float, starts: Array, places: Array, weights: Array) -> None:
    flat, base = sums.flat, row * sums.shape[1]
    for at in range(np.uint64(starts[np.uint64(value)]), np.uint64(starts[np.uint64(value + 1)])):
        flat[np.uint64(base + places[at])] += weights[at] * factor


@kernel
def add_words(
    sums: Array, row_of: Array, words: Array, folded: Array, before: int, word_codes: Array, codes: Array
) -> None:
    """See `with_numpy.add_words`."""
    flat = sums.flat
    for t in range(len(words)):
        own, base = folded[words[t]], np.uint64((row_of[t] - before) * sums.shape[1])
        for at in range(np.uint64(len(own))):
            flat[base + at] += own[at]
        for side in range(len(codes)):
            codes[side, row_of[t]] = word_codes[words[t], side]


@kernel
def add_pairs(
    sums: Array,
    codes: Array,
    plan: Array,
    keys: Array,
    pair_codes: Array,
    row_starts: Array,
    starts: Array,
    places: Array,
    weights: Array,
) -> None:
    """See `with_numpy.add_pairs`."""
    for number in range(len(plan)):
        left, right, own = codes[plan[number, 0]], codes[plan[number, 1]], codes[plan[number, 2]]
        distance, first_row, unknown = plan[number, 3], plan[number, 4], plan[number, 5]
        for row in range(len(own) - distance):
            table_row = np.uint64(first_row + left[row])
            wanted = (first_row + left[row]) << 32 | right[row + distance]
            at = np.uint64(row_starts[table_row])
            size = np.uint64(row_starts[table_row + np.uint64(1)]) - at
            while size > 1:  # With no branch on the keys, which the CPU could not guess.
                half = size >> np.uint64(1)
                at += half * np.uint64(keys[at + half] <= wanted)
                size -= half
            own[row] = pair_codes[at] * (keys[at] == wanted)
        # In a loop of their own, the cache misses of many rows overlap.
        for row in range(len(own) - distance):
            _add_value(sums, row, unknown + own[row], 1.0, starts, places, weights)


@kernel
def add_matches(
    sums: Array,
    row_of: Array,
    firsts: Array,
    stops: Array,
    ids: Array,
    factors: Array,
    starts: Array,
    places: Array,
    weights: Array,
) -> bool:
    """See `with_numpy.add_matches`."""
    for match in range(len(ids)):
        if not 0 <= firsts[match] < stops[match] <= len(row_of):
            return False
        factor = float64(factors[match]) if len(factors) else 1.0
        if factor != 0:
            for t in range(firsts[match], stops[match]):
                _add_value(sums, row_of[t], int64(ids[match]), factor, starts, places, weights)
    return True


@kernel
def read_scores(sums: Array, row_of: Array, fan: Array, scores: Array) -> None:
    """See `with_numpy.read_scores`."""
    for t in range(len(scores)):
        row, out = sums[row_of[t]], scores[t]
        if len(fan):
            for j in range(len(out)):
                total = row[fan[0, j]]
                for group in range(1, len(fan)):
                    total += row[fan[group, j]]
                out[j] = total
        else:
            for j in range(len(out)):
                out[j] = row[j]
