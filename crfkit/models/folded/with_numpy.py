"""The steps of scoring, in NumPy. `with_kernels` has the same functions, which give the same results.

`sums` is float64, [rows, outputs]. Token `t` has the row `row_of[t]`. Around each sentence lie enough spare rows
that nothing reaches from it into the next. A sum of a few float32 weights is exact in float64, so the order in which
they are added changes nothing.
"""

import numpy as np

from crfkit.corpus.corpus import ranges

Array = np.ndarray


def add_words(
    sums: Array, row_of: Array, words: Array, folded: Array, before: int, word_codes: Array, codes: Array
) -> None:
    """Add each word's folded rows, of which the first belongs `before` tokens earlier. Note its codes, too."""
    places = (row_of - before)[:, None] * sums.shape[1] + np.arange(folded.shape[1])
    np.add.at(sums.reshape(-1), places.reshape(-1), folded[words].reshape(-1).astype(np.float64))
    codes[:, row_of] = word_codes[words].T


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
    """Find each row's conjunctions from its `codes`, and add their weights.

    Each row of `plan` is one conjunction: where in `codes` its left side, its right side and it itself are, its
    distance, its first row in the table, and the id of its unknown value.
    """
    n_rows = codes.shape[1]
    for left, right, own, distance, first_row, _ in plan.tolist():
        wanted = (codes[left, : n_rows - distance] + np.int64(first_row)) << 32 | codes[right, distance:]
        found = keys.searchsorted(wanted)
        np.multiply(pair_codes[found], keys[found] == wanted, out=codes[own, : n_rows - distance])
    pairs = codes[plan[0, 2] :]
    conjunctions, rows = pairs.nonzero()
    _add_values(sums, rows, pairs[conjunctions, rows] + plan[conjunctions, 5], None, starts, places, weights)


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
    """Add the weights of `Matches`, unless one is empty or out of range. Return whether all were added."""
    lengths = stops - firsts
    if firsts.min() < 0 or lengths.min() < 1 or stops.max() > len(row_of):
        return False
    by_token = factors.repeat(lengths) if len(factors) else None
    _add_values(sums, row_of[ranges(firsts, stops)], ids.repeat(lengths), by_token, starts, places, weights)
    return True


def read_scores(sums: Array, row_of: Array, fan: Array, scores: Array) -> None:
    """Fill each token's float32 scores. Column j is the sum of the outputs `fan[:, j]`, or with no `fan` output j."""
    rows = sums[row_of]
    scores[:] = rows[:, fan].sum(axis=1) if len(fan) else rows[:, : scores.shape[1]]


def _add_values(
    sums: Array, rows: Array, ids: Array, factors: Array | None, starts: Array, places: Array, weights: Array
) -> None:
    firsts, stops = starts[ids].astype(np.intp), starts[ids + 1].astype(np.intp)
    chosen, counts = ranges(firsts, stops), stops - firsts
    terms = weights[chosen].astype(np.float64)
    if factors is not None:
        terms *= factors.repeat(counts)
    np.add.at(sums.reshape(-1), (rows * sums.shape[1]).repeat(counts) + places[chosen], terms)
