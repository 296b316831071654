"""Small operations on blocks of score rows."""

import numpy as np

from crfkit.inference.rows import add, as_rows, empty_rows, product
from crfkit.jit import kernel
from crfkit.models.model import Bias

Array = np.ndarray
_NO_WEIGHTS = np.empty(0, np.float32)


def subtract_gold(rows: Array, gold: Array, weights: Array | None = None) -> Array:
    """Take 1, or each row's weight, off rows[t, gold[t]] in place, wherever gold is not -1. Return `rows`."""
    _subtract_at(rows, gold, _NO_WEIGHTS if weights is None else weights)
    return rows


def times(rows: Array, matrix: Array | None) -> Array:
    """rows @ matrix, where None is the identity."""
    if matrix is None:
        return rows
    out = empty_rows(len(rows), matrix.shape[1])
    _times(rows, matrix, out)
    return out


def padded_bias(bias: Bias | None, labels: Array | slice = slice(None)) -> Bias | None:
    """A bias for rows whose columns stand for these labels."""
    return bias and Bias(as_rows(bias.rows[:, labels], 0.0), bias.ids)


def add_bias(rows: Array, bias: Bias | None, first: int = 0) -> Array:
    """Add a padded bias, in place, to the rows of tokens from `first` on. Return `rows`."""
    if bias:
        _add_rows(rows, bias.rows, bias.ids[first:])
    return rows


@kernel
def _subtract_at(rows: Array, columns: Array, amounts: Array) -> None:
    for t in range(len(columns)):
        if columns[t] >= 0:
            rows[t, columns[t]] -= amounts[t] if len(amounts) else 1.0


@kernel
def _times(rows: Array, matrix: Array, out: Array) -> None:
    for t in range(len(rows)):
        product(out[t], rows[t], matrix)


@kernel
def _add_rows(rows: Array, table: Array, ids: Array) -> None:
    for t in range(len(rows)):
        add(rows[t], rows[t], table[ids[t]], 0.0)


@kernel
def add_rows_at(table: Array, ids: Array, rows: Array) -> None:
    """table[ids[n]] += rows[n], as numpy.add.at does, but quickly."""
    for n in range(len(ids)):
        for column in range(table.shape[1]):
            table[ids[n], column] += rows[n, column]
