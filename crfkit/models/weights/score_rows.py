"""Small operations on blocks of score rows."""

import numpy as np

from crfkit.inference.rows import add, as_rows, empty_rows, fill
from crfkit.jit import kernel
from crfkit.models.base import Bias

Array = np.ndarray
_ROWS_AT_ONCE = 64
_NO_WEIGHTS = np.empty(0, np.float32)


def subtract_gold(rows: Array, gold: Array, weights: Array | None = None) -> Array:
    """Turn marginals into the gradient of the scores, in place, and return `rows`.

    It subtracts 1, or `weights[t]`, from `rows[t, gold[t]]` wherever `gold[t]` is not -1.
    """
    _subtract_at(rows, gold, _NO_WEIGHTS if weights is None else weights)
    return rows


def to_columns(outputs: Array, fan: Array | None) -> Array:
    """Sum rows of a weight table's outputs into rows of scores, by the table's `fan`. Without one they are the same."""
    if fan is None:
        return outputs
    columns = empty_rows(len(outputs), fan.shape[1])
    _fan_rows(outputs, columns, fan, False)
    return columns


def to_outputs(columns: Array, fan: Array | None, width: int) -> Array:
    """The transpose of `to_columns`, for gradients."""
    if fan is None:
        return columns
    outputs = empty_rows(len(columns), width)
    _fan_rows(outputs, columns, fan, True)
    return outputs


def padded_bias(bias: Bias | None, labels: Array | slice = slice(None)) -> Bias | None:
    """A bias in the form that `add_bias` takes, for rows of scores whose columns stand for `labels`."""
    if bias is None:
        return None
    return Bias(as_rows(bias.rows[:, labels], fill=0.0), bias.ids)


def add_bias(rows: Array, bias: Bias | None, first: int = 0) -> Array:
    """Add a padded bias, in place, to the rows of tokens from `first` on. Return `rows`."""
    if bias is not None:
        _add_rows(rows, bias.rows, bias.ids[first:])
    return rows


@kernel
def _subtract_at(rows: Array, columns: Array, amounts: Array) -> None:
    """rows[t, columns[t]] -= amounts[t], or 1 if `amounts` is empty. A column of -1 is skipped."""
    for t in range(len(columns)):
        if columns[t] >= 0:
            rows[t, columns[t]] -= amounts[t] if len(amounts) else 1.0


@kernel
def _fan_rows(outputs: Array, columns: Array, fan: Array, backwards: bool) -> None:
    """Fill `columns` from `outputs` or, with `backwards`, `outputs` from `columns`."""
    source, target = (columns, outputs) if backwards else (outputs, columns)
    spare = outputs.shape[1] - 1
    # Down a few rows at a time: along a row, each addition would wait for the one before.
    for first in range(0, len(outputs), _ROWS_AT_ONCE):
        tokens = range(np.uint64(first), np.uint64(min(first + _ROWS_AT_ONCE, len(outputs))))
        for t in tokens:
            fill(target[t], 0.0)
        for group in range(len(fan)):
            for column in range(np.uint64(fan.shape[1])):
                output = np.uint64(fan[group, column])
                read, written = (column, output) if backwards else (output, column)
                if output != spare:
                    for t in tokens:
                        target[t, written] += source[t, read]


@kernel
def _add_rows(rows: Array, table: Array, ids: Array) -> None:
    """rows[t] += table[ids[t]]"""
    for t in range(len(rows)):
        add(rows[t], rows[t], table[ids[t]], 0.0)


@kernel
def add_rows_at(table: Array, ids: Array, rows: Array) -> None:
    """table[ids[n]] += rows[n], as numpy.add.at does, but quickly."""
    for n in range(len(ids)):
        for column in range(table.shape[1]):
            table[ids[n], column] += rows[n, column]
