"""Changing one cell in each row of scores."""

import numpy as np

from crfkit.jit import kernel

Array = np.ndarray


def add_at(rows: Array, columns: Array, amount: float) -> Array:
    """rows[t, columns[t]] += amount, in place, wherever the column is not -1. Return `rows`."""
    _add_at(rows, columns, amount)
    return rows


@kernel
def _add_at(rows: Array, columns: Array, amount: float) -> None:
    for t in range(len(columns)):
        if columns[t] >= 0:
            rows[t, columns[t]] += amount
