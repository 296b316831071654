"""Spans that overlap, as layers of spans that do not. Each layer can then be written as one label a token.

The first layer has the longest spans. Each later one has the longest of those that are left. So a nested span's layer
is its depth, and of two spans that cross, the shorter is in the later layer. A span here is a row of (first token,
stop token, kind), as in `Labels.spans`.
"""

from collections.abc import Iterable

import numpy as np

from crfkit.corpus.corpus import concatenated_ranges
from crfkit.corpus.labels.schemes import Labels, spans_to_labels

Array = np.ndarray
MAX_DEPTH = 6  # How many layers are learnt by default. The deepest corpora in use have as many.


def in_reading_order(spans: Array) -> Array:
    """The spans by their first tokens, each before those inside it. Those on the same tokens keep their order."""
    return spans[np.lexsort((-spans[:, 1], spans[:, 0]))]


def assign_layers(spans: Array) -> Array:
    """Each span's layer, from 0. Of two that are equally long, the one that is listed first has the earlier."""
    layers = np.zeros(len(spans), np.int64)
    contested = np.flatnonzero(overlaps_another(spans))
    lengths = spans[contested, 1] - spans[contested, 0]
    longest_first = contested[np.argsort(-lengths, kind="stable")]
    taken: list[set[int]] = []  # Each layer's tokens.
    for number, (first, stop) in zip(longest_first.tolist(), spans[longest_first, :2].tolist(), strict=True):
        # The layer's spans are at least as long, so one that overlaps this span holds its first or its last token.
        layer = next((at for at, tokens in enumerate(taken) if tokens.isdisjoint((first, stop - 1))), len(taken))
        if layer == len(taken):
            taken.append(set())
        taken[layer].update(range(first, stop))
        layers[number] = layer
    return layers


def spans_to_layers(spans: Array, layers: Array, starts: Array, labels: Labels) -> Array:
    """int32 [layers, tokens]: a path for each layer, given each span's. The kinds are numbered as `labels` has them."""
    paths = np.empty((layers.max(initial=-1) + 1, starts[-1]), np.int32)
    for layer, path in enumerate(paths):
        own = in_reading_order(spans[layers == layer])
        path[:] = labels.numbers(spans_to_labels(own, starts, labels.kind_names, labels.scheme, labels.separator))
    return paths


def layers_to_spans(paths: Iterable[Array], starts: Array, labels: Labels) -> Array:
    """The spans that one or more layers spell, in reading order."""
    return in_reading_order(np.concatenate([labels.spans(path, starts) for path in paths]))


def overlaps_another(spans: Array) -> Array:
    """For each span, whether it shares a token with another."""
    counts = np.bincount(concatenated_ranges(spans[:, 0], spans[:, 1]))
    return ~covers_only(spans, counts == 1)


def covers_only(spans: Array, is_chosen: Array) -> Array:
    """For each span, whether `is_chosen` flags every one of its tokens."""
    n_others_before = np.append(0, np.cumsum(~is_chosen))
    return n_others_before[spans[:, 0]] == n_others_before[spans[:, 1]]


def is_inner(spans: Array) -> Array:
    """For each span, whether it lies within a longer one. Spans that only cross, or have the same tokens, are outer."""
    bounds, places = np.unique(np.column_stack([spans[:, 0], -spans[:, 1]]), axis=0, return_inverse=True)
    stops = -bounds[:, 1]
    furthest_before = np.maximum.accumulate(np.append(0, stops))[:-1]
    return (stops <= furthest_before)[places.ravel()]


def match_rows(rows: Array, others: Array) -> Array:
    """For each row of integers, whether `others` has exactly that row."""
    both = np.concatenate([others, rows])
    order = np.lexsort(both.T[::-1])  # It is stable, so each run of equal rows starts with any from `others`.
    starts_run = np.ones(len(both), bool)
    starts_run[1:] = (both[order[1:]] != both[order[:-1]]).any(axis=1)
    is_found = np.empty(len(both), bool)
    is_found[order] = (order[starts_run] < len(others))[np.cumsum(starts_run) - 1]
    return is_found[len(others) :]


def renumber_kinds(spans: Array, old_names: list[str], new_names: list[str]) -> Array:
    """The spans, with their kinds numbered among `new_names`. One that is not there becomes -1."""
    new_numbers = {name: number for number, name in enumerate(new_names)}
    numbers = np.array([new_numbers.get(name, -1) for name in old_names], np.int64)
    return np.column_stack([spans[:, :2], numbers[spans[:, 2]]])
