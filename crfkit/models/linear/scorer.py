"""Scores from fixed weights, for data that is seen once."""

import numpy as np

from crfkit.features.attributes import EMPTY, FIRST_BUNDLE, Attributes
from crfkit.inference.rows import add_scaled, empty_rows, fill
from crfkit.jit import float32, inline, kernel
from crfkit.models.linear.cells import to_columns
from crfkit.models.linear.table import WeightTable

Array = np.ndarray
_NO_ROW = -1


class Scorer:
    """Holds a dense row for each attribute that has many weights, and reads the others from the table."""

    def __init__(self, table: WeightTable, weights: Array) -> None:
        self.width, self._fan = table.width, table.fan
        dense = np.flatnonzero(np.diff(table.starts) >= max(3, table.width // 8))
        row_of = np.full(len(table.starts) - 1, _NO_ROW, np.int32)
        row_of[dense] = np.arange(len(dense))
        rows = empty_rows(len(dense), table.width)
        self._parts = table.starts, table.outputs, np.array(weights, np.float32), row_of, rows
        _fill_rows(self._parts)

    def scores(self, attributes: Attributes) -> Array:
        """A row of scores for each row of `attributes`."""
        tokens = len(attributes.slots)
        out = empty_rows(tokens + len(attributes.starts) - 1, self.width)
        _score(*attributes, self._parts, out)
        return to_columns(out[:tokens], self._fan)


@inline
def _add_singly(out: Array, attribute: int, value: float, parts: tuple) -> None:
    starts, outputs, weights, _, _ = parts
    for at in range(starts[attribute], starts[attribute + 1]):
        out[outputs[at]] += weights[at] * value


@kernel
def _fill_rows(parts: tuple) -> None:
    row_of, rows = parts[3], parts[4]
    for attribute in range(len(row_of)):
        if row_of[attribute] != _NO_ROW:
            fill(rows[row_of[attribute]], 0.0)
            _add_singly(rows[row_of[attribute]], attribute, float32(1), parts)


@inline
def _add(out: Array, attribute: int, value: float, parts: tuple) -> None:
    row = parts[3][attribute]
    if row == _NO_ROW:
        _add_singly(out, attribute, value, parts)
    else:
        add_scaled(out, parts[4][row], value)


@kernel
def _score(slots: Array, starts: Array, members: Array, values: Array, parts: tuple, out: Array) -> None:
    """`out` has a row for each token, and then one for each bundle."""
    bundles, one = out[len(slots) :], float32(1)
    for bundle in range(len(bundles)):
        fill(bundles[bundle], 0.0)
        for at in range(starts[bundle], starts[bundle + 1]):
            _add(bundles[bundle], members[at], values[at], parts)
    for t in range(len(slots)):
        fill(out[t], 0.0)
        for slot in slots[t]:
            if slot > EMPTY:
                _add(out[t], slot, one, parts)
            elif slot < EMPTY:
                add_scaled(out[t], bundles[FIRST_BUNDLE - slot], one)
