"""A batch's attributes, compiled for the many passes of training.

Scores are built in three stages of one form: a target row is a sum of earlier rows, plus single weights.

1. An attribute that is common and has many weights gets a dense row.
2. A bundle that several tokens share gets a row.
3. Each token sums those rows and the weights of its remaining, rare attributes.

The single weights are one flat list, with no loop for each attribute whose length the CPU would
have to guess. The gradient runs the stages backwards.
"""

from typing import NamedTuple

import numpy as np

from crfkit.features.encoding.attributes import EMPTY, FIRST_BUNDLE, Attributes
from crfkit.inference.rows import empty_rows, spread_row, sum_rows
from crfkit.jit import inline, kernel
from crfkit.models.weights.score_rows import to_columns, to_outputs
from crfkit.models.weights.table import WeightTable, count_uses

Array = np.ndarray
_SHARE_FROM = 2
_NO_ROW = -1


class _Stage(NamedTuple):
    """Target `t` sums `rows[row_starts[t]:row_starts[t + 1]]`, and single weights likewise.

    The factors are empty where all would be 1.
    """

    row_starts: Array
    rows: Array
    row_factors: Array
    single_starts: Array
    places: Array  # target * width + output, modulo 2**32
    weights: Array
    single_factors: Array


class Design:
    def __init__(self, attributes: Attributes, table: WeightTable) -> None:
        self.width, self._fan = table.width, table.fan
        uses, bundle_uses = count_uses(attributes, len(table.starts) - 1, _SHARE_FROM)
        sizes = np.diff(table.starts)
        # In units of one single weight: a row costs about width / 16 to add, and more to set up.
        saving = uses * (sizes - max(1.0, table.width / 16)) - sizes - table.width / 2
        dense = _commonest_first(np.flatnonzero(saving > 0), uses)
        shared = _commonest_first(np.flatnonzero(bundle_uses >= _SHARE_FROM), bundle_uses)
        self._bounds = len(dense), len(dense) + len(shared)
        row_of, bundle_row = (
            np.full(len(uses), _NO_ROW, np.int32),
            np.full(len(bundle_uses), _NO_ROW, np.int32),
        )

        def compile_stage(slots: Array) -> _Stage:
            return _compile(attributes._replace(slots=slots), table, row_of, bundle_row)

        self._dense = compile_stage(dense.reshape(-1, 1))
        row_of[dense] = np.arange(len(dense))
        self._shared = compile_stage(FIRST_BUNDLE - shared.reshape(-1, 1))
        bundle_row[shared] = np.arange(*self._bounds)
        self._tokens = compile_stage(attributes.slots)

    def start(self, weights: Array) -> "Pass":
        return Pass(self, weights)


class Pass:
    """One pass over a design: ask for scores, hand back their gradients, then `finish`."""

    def __init__(self, design: Design, weights: Array) -> None:
        self._design, self._weights = design, weights
        dense, total = design._bounds
        self._rows, self._row_gradients = empty_rows(2, total, design.width)
        self._row_gradients.fill(0)
        _sum_stage(design._dense, 0, self._rows, weights, self._rows[:dense])
        _sum_stage(design._shared, 0, self._rows, weights, self._rows[dense:])

    def scores(self, first: int, stop: int) -> Array:
        """The rows of scores of tokens `first:stop`."""
        out = empty_rows(stop - first, self._design.width)
        _sum_stage(self._design._tokens, first, self._rows, self._weights, out)
        return to_columns(out, self._design._fan)

    def add(self, first: int, score_gradients: Array, gradient: Array) -> None:
        _spread_stage(
            self._design._tokens,
            first,
            self._row_gradients,
            gradient,
            to_outputs(score_gradients, self._design._fan, self._design.width),
        )

    def finish(self, gradient: Array) -> None:
        dense, rows = self._design._bounds[0], self._row_gradients
        _spread_stage(self._design._shared, 0, rows, gradient, rows[dense:])
        _spread_stage(self._design._dense, 0, rows, gradient, rows[:dense])


def _commonest_first(chosen: Array, uses: Array) -> Array:
    """So that the rows used most lie together in the cache."""
    return chosen[np.argsort(-uses[chosen], kind="stable")].astype(np.int32)


def _compile(attributes: Attributes, table: WeightTable, row_of: Array, bundle_row: Array) -> _Stage:
    row_starts, single_starts = np.zeros((2, len(attributes.slots) + 1), np.int64)

    def listed(rows: int, singles: int) -> _Stage:
        places, weights = np.empty((2, singles), np.uint32)
        row_factors, single_factors = np.empty(rows, np.float32), np.empty(singles, np.float32)
        stage = _Stage(
            row_starts, np.empty(rows, np.uint32), row_factors, single_starts, places, weights, single_factors
        )
        _list_terms(attributes, table.starts, table.outputs, table.width, row_of, bundle_row, stage)
        return stage

    listed(0, 0)  # With no room, it only counts.
    stage = listed(row_starts[-1], single_starts[-1])
    ones = [name for name in ("row_factors", "single_factors") if (getattr(stage, name) == 1).all()]
    return stage._replace(**dict.fromkeys(ones, np.empty(0, np.float32)))


@inline
def _list_row(stage: _Stage, target: int, row: int, factor: float) -> None:
    at = stage.row_starts[target + 1]
    stage.row_starts[target + 1] += 1
    if at < len(stage.rows):
        stage.rows[at], stage.row_factors[at] = row, factor


@kernel
def _list_terms(
    attributes: Attributes,
    starts: Array,
    outputs: Array,
    width: int,
    row_of: Array,
    bundle_row: Array,
    stage: _Stage,
) -> None:
    for target in range(len(attributes.slots)):
        stage.row_starts[target + 1] = stage.row_starts[target]
        at = stage.single_starts[target]
        for slot in attributes.slots[target]:
            first, stop = 0, np.int64(slot > EMPTY)
            if slot < EMPTY:
                bundle = FIRST_BUNDLE - slot
                if bundle_row[bundle] == _NO_ROW:
                    first, stop = attributes.starts[bundle], attributes.starts[bundle + 1]
                else:
                    _list_row(stage, target, bundle_row[bundle], 1.0)
            for member in range(first, stop):
                attribute = slot if slot > EMPTY else attributes.members[member]
                factor = 1.0 if slot > EMPTY else attributes.values[member]
                if factor == 0:
                    continue
                if row_of[attribute] != _NO_ROW:
                    _list_row(stage, target, row_of[attribute], factor)
                    continue
                for weight in range(starts[attribute], starts[attribute + 1]):
                    if at < len(stage.places):
                        stage.places[at] = target * width + outputs[weight]
                        stage.weights[at], stage.single_factors[at] = weight, factor
                    at += 1
        stage.single_starts[target + 1] = at


@kernel
def _sum_stage(stage: _Stage, first: int, table: Array, weights: Array, out: Array) -> None:
    starts, factors = stage.row_starts[first:], stage.single_factors
    for t in range(len(out)):
        sum_rows(out[t], table, stage.rows, stage.row_factors, starts[t], starts[t + 1])
    flat, base = out.flat, np.uint32(first * out.shape[1])
    for at in range(np.uint64(stage.single_starts[first]), np.uint64(stage.single_starts[first + len(out)])):
        weight = weights[stage.weights[at]]
        flat[np.uint32(stage.places[at] - base)] += weight * factors[at] if len(factors) else weight


@kernel
def _spread_stage(stage: _Stage, first: int, table: Array, gradient: Array, rows: Array) -> None:
    starts, factors = stage.row_starts[first:], stage.single_factors
    for t in range(len(rows)):
        spread_row(rows[t], table, stage.rows, stage.row_factors, starts[t], starts[t + 1])
    flat, base = rows.flat, np.uint32(first * rows.shape[1])
    for at in range(np.uint64(stage.single_starts[first]), np.uint64(stage.single_starts[first + len(rows)])):
        value = flat[np.uint32(stage.places[at] - base)]
        gradient[stage.weights[at]] += value * factors[at] if len(factors) else value
