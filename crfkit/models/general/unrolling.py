"""Unrolling templates over documents into a factor graph.

Every variable gets a factor of its own, which takes the templates of one variable, the bias and the
scheme's rules for a sentence's ends. Its expected counts are then the variable's marginals.
"""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from crfkit.corpus.corpus import Corpus, starts_of
from crfkit.corpus.labels import Labels
from crfkit.errors import ConfigError
from crfkit.inference.factor_graph import FactorGraph
from crfkit.inference.propagation import Schedule
from crfkit.models.general.templates import Template, offsets
from crfkit.models.limits import check_length

Array = np.ndarray
_LARGEST_TABLE = 2**16


class Part(NamedTuple):
    """One template in one graph."""

    cliques: Array
    tables: slice  # Among the scores. For a template of one variable, its layer's.
    forbidden: Array | float  # 0, or -inf for each joint label that the scheme rules out.


class Unrolled(NamedTuple):
    graph: FactorGraph
    parts: list[Part]
    fixed: Array  # float32: the scores that no weight changes
    layer_tables: list[slice]

    def of_layer(self, values: Array, layer: int, n_tokens: int) -> Array:
        """A view of the variables' own tables, as [tokens, labels]."""
        return values[self.layer_tables[layer]].reshape(n_tokens, -1)


class Unroller:
    def __init__(
        self,
        templates: Sequence[Template],
        layers: list[Labels],
        columns: tuple[str, ...],
        exact_up_to: int,
        schedule: Schedule,
    ) -> None:
        self.templates, self.layers, self.columns = list(templates), layers, columns
        self._exact_up_to, self._schedule = exact_up_to, schedule
        for template in self.templates:
            has_place = template.features_at is None or 0 <= template.features_at < len(template.layers)
            if not template.layers or not set(template.layers) <= set(range(len(layers))) or not has_place:
                raise ConfigError(f"[model] {template} names a layer or a place that is not there. Correct the plugin.")
        self.shapes = [tuple(len(layers[layer]) for layer in template.layers) for template in self.templates]
        self.sizes = list(map(math.prod, self.shapes))
        if max(self.sizes, default=0) > _LARGEST_TABLE:
            raise ConfigError(
                f"[model] a clique would have {max(self.sizes):,} joint labels, and the limit is {_LARGEST_TABLE:,}. "
                "Use linear_chain.v1."
            )

    def cliques(self, template: Template, corpus: Corpus) -> Array:
        """A template's cliques, checked, since kernels will trust them."""
        cliques, width = np.asarray(template.cliques(corpus), np.int64), len(template.layers)
        if (cliques.ndim > 1 and len(cliques) and cliques.shape[-1] != width) or cliques.size % width:
            raise ConfigError(
                f"[model] {template} has {width} layers, but its cliques have the shape {cliques.shape}. "
                "Give each clique a row, with one token for each layer."
            )
        cliques = cliques.reshape(-1, width)
        documents = np.searchsorted(corpus.document_token_starts, cliques, "right")
        variables = np.sort(cliques + np.array(template.layers) * len(corpus), axis=1)
        is_inside = (cliques >= 0).all() and (cliques < len(corpus)).all() and (documents == documents[:, :1]).all()
        if not is_inside or (np.diff(variables, axis=1) == 0).any():
            raise ConfigError(f"[model] a clique of {template} leaves its document or repeats a variable. Correct it.")
        return cliques

    def unroll(self, corpus: Corpus) -> Unrolled:
        cells = sum(map(len, self.layers)) + sum(
            size for size, t in zip(self.sizes, self.templates, strict=True) if t.features_at is not None
        )
        check_length(
            corpus,
            corpus.document_token_starts,
            80 * cells + 32 * min(self._exact_up_to, max(self.sizes, default=1) ** 2) + 2000 * len(self.layers),
        )
        n, tokens = len(corpus), np.arange(len(corpus))
        sizes = np.repeat(list(map(len, self.layers)), n)
        table_sizes, factors = [sizes], [(np.arange(len(sizes))[:, None], np.arange(len(sizes)))]
        bounds = starts_of(n * len(layer) for layer in self.layers).tolist()
        layer_tables = list(map(slice, bounds, bounds[1:]))
        steps, parts, used = offsets(-1, 0)(corpus), [], bounds[-1]
        unguarded = {number for number, layer in enumerate(self.layers) if layer.scheme != "plain"}

        def add_factors(layers: Sequence[int], cliques: Array, size: int, is_shared: bool) -> slice:
            nonlocal used
            first, count = sum(map(len, table_sizes)), 1 if is_shared else len(cliques)
            factors.append((cliques + np.array(layers) * n, first + np.arange(len(cliques)) * (not is_shared)))
            table_sizes.append(np.full(count, size))
            used += count * size
            return slice(used - count * size, used)

        for template, size in zip(self.templates, self.sizes, strict=True):
            cliques, layer = self.cliques(template, corpus), template.layers[0]
            if len(template.layers) == 1:
                parts.append(Part(cliques, layer_tables[layer], 0.0))
                continue
            # The scheme's rules join the factors on the steps, since two on the same variables make a loop.
            guards = layer in unguarded and template.layers == (layer, layer) and np.array_equal(cliques, steps)
            unguarded -= {layer} if guards else set()
            tables = add_factors(template.layers, cliques, size, template.features_at is None)
            parts.append(Part(cliques, tables, _log(self.layers[layer].allowed[0]).ravel() if guards else 0.0))
        rules = {
            layer: add_factors((layer, layer), steps, len(self.layers[layer]) ** 2, True) for layer in sorted(unguarded)
        }
        table_starts = np.append(0, np.cumsum(np.concatenate(table_sizes)))
        graph = FactorGraph(sizes, factors, table_starts, self._exact_up_to, self._schedule)
        unrolled = Unrolled(graph, parts, np.zeros(used, np.float32), layer_tables)
        for number, labels in enumerate(self.layers):
            allowed, start, stop = labels.allowed
            own = unrolled.of_layer(unrolled.fixed, number, n)
            own[np.isin(tokens, corpus.sentence_starts)] += _log(start)
            own[np.isin(tokens + 1, corpus.sentence_starts)] += _log(stop)
            if number in rules:
                unrolled.fixed[rules[number]] = _log(allowed).ravel()
        return unrolled


def _log(allowed: Array) -> Array:
    return np.where(allowed, np.float32(0), np.float32(-np.inf))
