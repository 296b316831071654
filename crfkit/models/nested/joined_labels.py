"""Joined labels (Alex, Haddow & Grover), and the automaton whose paths are their legal sequences.

A token's joined label is its BILOU label in every layer, such as I-ORG + U-LOC. Between two tokens, all that matters is
which spans are open. That is the automaton's state, and each joined label is an arc from one state to the next.
"""

import itertools
from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from crfkit.corpus.labels.schemes import Labels
from crfkit.inference.automaton import make_automaton

Array = np.ndarray
PREFIXES = "UBIL"
SEPARATOR = " + "
_NONE = -1
# The prefixes that a span and one inside it may have on the same token.
_NESTED_PREFIXES = ("UU", "BU", "BB", "IU", "IB", "II", "IL", "LU", "LL")


class _State(NamedTuple):
    kinds: tuple[int, ...]  # Of the span that is open in each layer, or _NONE.
    # Pairs of layers whose spans are of one kind and began together. Ending together would make them one span twice.
    twins: frozenset[tuple[int, int]] = frozenset()


class JoinedLabels:
    """The joined labels that a model may give. Its length is their number.

    A token has a score for each label, and one for each prefix that a span around the innermost may have. A joined
    label adds up several of those, in two parts: its innermost label, and its context, which is the spans around.

    Attributes:
        labels: The task's labels, in BILOU.
        rows: int32 [joined labels, layers]. Each one's label in each layer, from the outermost.
        innermost: Each one's label in the last layer that has a span there, or else O.
        is_around: bool [joined labels, layers]. Whether each layer has a span, and is before that last one.
        n_scores: How many scores a token has.
        counts: float32 [joined labels, scores]. How often each adds each score.
        parts: float32 [scores, parts]. Multiplying a token's scores by it gives the automaton's columns.
        automaton: Its arcs are joined labels. A few are arcs from several states.
        label_of_arc: Each arc's joined label.
    """

    def __init__(self, labels: Labels, rows: Array) -> None:
        self.labels = labels
        self.rows = rows
        n_labels = len(labels)
        in_span = labels.kinds[rows] >= 0
        last_layers = np.where(in_span, np.arange(self.depth), 0).max(axis=1)
        self.innermost = rows[np.arange(len(rows)), last_layers]
        self.is_around = in_span & (np.arange(self.depth) < last_layers[:, None])

        self.n_scores = n_labels + (len(PREFIXES) if self.depth > 1 else 0)
        contexts = np.zeros((len(rows), self.n_scores), np.float32)
        for number, layer in np.argwhere(self.is_around).tolist():
            label = rows[number, layer]
            prefix = labels.prefixes[label]
            contexts[number, n_labels + PREFIXES.index(prefix)] += 1
            # Two spans with the same edge may have all their words in common, so this token speaks for both kinds.
            if prefix != "I" and prefix == labels.prefixes[self.innermost[number]]:
                contexts[number, label] += 1
        self.counts = contexts + np.eye(self.n_scores, dtype=np.float32)[self.innermost]
        distinct, context_of = np.unique(contexts, axis=0, return_inverse=True)
        self.parts = np.ascontiguousarray(np.vstack([np.eye(n_labels, self.n_scores, dtype=np.float32), distinct]).T)

        sources, targets, self.label_of_arc = _list_arcs(labels, rows).T
        columns = np.column_stack([self.innermost, n_labels + context_of.ravel()])[self.label_of_arc]
        self.automaton = make_automaton(sources, targets, columns, self.parts.shape[1])

    def __len__(self) -> int:
        return len(self.rows)

    @property
    def depth(self) -> int:
        """The number of layers."""
        return self.rows.shape[1]

    def names(self) -> list[str]:
        """Each joined label as its layers' labels, down to the innermost."""
        names = []
        for row in self.rows.tolist():
            n_layers = max((layer + 1 for layer, label in enumerate(row) if self.labels.kinds[label] >= 0), default=1)
            names.append(SEPARATOR.join(self.labels.names[label] for label in row[:n_layers]))
        return names

    def numbers(self, layers: Array) -> Array:
        """Each token's joined label, from its labels in [layers, tokens]. One that is not among these is -1."""
        distinct, ids = distinct_columns(layers)
        outside = int(self.labels.kinds.argmin())
        own = {pad(row, len(layers), outside): number for number, row in enumerate(self.rows.tolist())}
        return np.array([own.get(pad(row, self.depth, outside), -1) for row in distinct], np.int32)[ids]


def distinct_columns(layers: Array) -> tuple[list[list[int]], Array]:
    """The distinct columns of labels in [layers, tokens], and each token's place among them."""
    ids = np.zeros(layers.shape[1], np.int64)
    firsts = ids[:1]
    for labels in layers:  # A layer at a time is many times quicker than np.unique along an axis.
        _, firsts, ids = np.unique(ids * (labels.max(initial=0) + 2) + labels, return_index=True, return_inverse=True)
    return layers[:, firsts].T.tolist(), ids


def pad(row: Iterable[int], depth: int, outside: int) -> tuple[int, ...]:
    """A joined label with O added, until it has at least `depth` layers."""
    labels = tuple(row)
    return labels + (outside,) * (depth - len(labels))


def choose_joined_labels(labels: Labels, seen: set[tuple[int, ...]]) -> Array:
    """The rows of a model's joined labels, given those `seen` in training.

    Every label stands by itself. If one kind is ever directly inside another, it may be anywhere inside that kind, with
    any length. Other overlaps are possible only in the ways that were seen, since all their ways would be too many.
    """
    kinds, outside = labels.kinds.tolist(), int(labels.kinds.argmin())
    label_of = dict(zip(zip(labels.prefixes.tolist(), kinds, strict=True), range(len(labels)), strict=True))
    chosen = {*seen, *((label,) for label in range(len(labels)))}
    for outer, inner in {(kinds[row[0]], kinds[row[1]]) for row in seen if len(row) > 1}:
        if outer >= 0 and inner >= 0:
            chosen |= {
                (label_of[around, outer], label_of[inside, inner]) for around, inside in map(tuple, _NESTED_PREFIXES)
            }
    depth = max(layer for row in chosen for layer, label in enumerate(row) if kinds[label] >= 0 or not layer) + 1
    return np.array(sorted({pad(row[:depth], depth, outside) for row in chosen}), np.int32)


def _list_arcs(labels: Labels, rows: Array) -> Array:
    """Rows of (source, target, joined label), sorted by target, for every arc that can be reached from state 0."""
    kinds, prefixes = labels.kinds[rows], labels.prefixes[rows]
    open_before = np.where(np.isin(prefixes, ["I", "L"]), kinds, _NONE).tolist()
    open_after = np.where(np.isin(prefixes, ["B", "I"]), kinds, _NONE).tolist()
    beginning = np.where(np.isin(prefixes, ["B", "U"]), kinds, _NONE).tolist()
    leaving: dict[tuple[int, ...], list[int]] = {}
    for number, before in enumerate(open_before):
        leaving.setdefault(tuple(before), []).append(number)

    states = [_State((_NONE,) * rows.shape[1])]
    numbers = {states[0]: 0}
    arcs = []
    for source, state in enumerate(states):  # The list grows as states are reached.
        for label in leaving.get(state.kinds, ()):
            after = open_after[label]
            twins = state.twins | _pairs_of_one_kind(beginning[label])
            if any(after[upper] == after[lower] == _NONE for upper, lower in twins):
                continue
            still_open = frozenset(pair for pair in twins if _NONE not in (after[pair[0]], after[pair[1]]))
            target = _State(tuple(after), still_open)
            if target not in numbers:
                numbers[target] = len(states)
                states.append(target)
            arcs.append((numbers[target], source, label))
    return np.array(sorted(arcs), np.int64).reshape(-1, 3)[:, [1, 0, 2]]


def _pairs_of_one_kind(kinds: list[int]) -> set[tuple[int, int]]:
    layers = [layer for layer, kind in enumerate(kinds) if kind != _NONE]
    return {(upper, lower) for upper, lower in itertools.combinations(layers, 2) if kinds[upper] == kinds[lower]}
