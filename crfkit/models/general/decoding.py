"""Labels and probabilities from unrolled factor graphs."""

from collections import defaultdict
from functools import cached_property

import numpy as np

from crfkit.corpus.corpus import Column, starts_of
from crfkit.errors import DataError
from crfkit.inference.factor_graph import Beliefs
from crfkit.models.base import Batch, Decoding
from crfkit.models.general.unrolling import Unrolled, Unroller
from crfkit.models.weights.transitions import best_legal_path

Array = np.ndarray
_MOST_TOKEN_ROUNDS = 10**8
Piece = tuple[Batch, Unrolled, Array]  # With its scores.


def check_possible(piece: Batch, unrolled: Unrolled, beliefs: Beliefs) -> None:
    impossible = ~np.isfinite(beliefs.log_z)[unrolled.graph.component_of]
    if impossible.any():
        where = piece.corpus.locate(int(impossible.argmax()) % len(piece.corpus))
        raise DataError(f"{where}: no labelling meets the scheme and the constraints here. Allow more labels.")


def count_unconverged(piece: Batch, unrolled: Unrolled, beliefs: Beliefs) -> int:
    tokens = np.flatnonzero(beliefs.unconverged[unrolled.graph.component_of]) % len(piece.corpus)
    return len(np.unique(np.searchsorted(piece.corpus.document_token_starts, tokens, "right")))


class GraphDecoding(Decoding):
    def __init__(self, unroller: Unroller, pieces: list[Piece]) -> None:
        self._layers, self._columns, self._pieces = unroller.layers, unroller.columns, pieces

    def best_path(self) -> Array:
        return self._best_path(0)

    def other_columns(self) -> dict[str, Column]:
        return {name: Column(self._best_path(n), self._layers[n].names) for n, name in enumerate(self._columns, 1)}

    def marginals(self) -> Array:
        return self._of_layer(self._summed, 0)

    def span_probabilities(self, spans: Array) -> Array:
        """Z with the span held in place, over Z. A run of inference holds one span in each component."""
        if self._layers[0].scheme == "plain":
            return self.marginals()[spans[:, 0], (spans[:, 2:] == self._layers[0].kinds).argmax(axis=1)]
        out, firsts = np.zeros(len(spans)), starts_of(len(piece.corpus) for piece, _, _ in self._pieces)
        for (piece, unrolled, scores), free, first in zip(self._pieces, self._summed, firsts.tolist(), strict=False):
            waiting: defaultdict[int, list[int]] = defaultdict(list)
            for span in np.flatnonzero((spans[:, 0] >= first) & (spans[:, 0] < first + len(piece.corpus))).tolist():
                waiting[unrolled.graph.component_of[spans[span, 0] - first]].append(span)
            if (rounds := max(map(len, waiting.values()), default=0)) * len(piece.corpus) > _MOST_TOKEN_ROUNDS:
                raise DataError(
                    f"{piece.corpus.locate(0)}: a model made of templates solves the graph again for each span's "
                    f"confidence, and here that is {rounds:,} times {len(piece.corpus):,} tokens. Cut the document up."
                )
            while held := {component: some.pop() for component, some in waiting.items() if some}:
                clamped = scores.copy()
                for span in held.values():
                    self._layers[0].hold(
                        unrolled.of_layer(clamped, 0, len(piece.corpus)), *(spans[span] - [first, first, 0])
                    )
                log_z = unrolled.graph.infer(clamped, components=held).log_z
                out[list(held.values())] = np.exp((log_z - free.log_z)[list(held)])
        return np.nan_to_num(out).clip(0, 1)

    @cached_property
    def _summed(self) -> list[Beliefs]:
        return self._infer(maximise=False)

    @cached_property
    def _maximised(self) -> list[Beliefs]:
        return self._infer(maximise=True)

    def _infer(self, maximise: bool) -> list[Beliefs]:
        every, unconverged = [], 0
        for piece, unrolled, scores in self._pieces:
            every.append(unrolled.graph.infer(scores, maximise))
            check_possible(piece, unrolled, every[-1])
            unconverged += count_unconverged(piece, unrolled, every[-1])
        self.unconverged = max(self.unconverged, unconverged)
        return every

    def _of_layer(self, every: list[Beliefs], layer: int) -> Array:
        parts = zip(self._pieces, every, strict=True)
        tables = [
            unrolled.of_layer(beliefs.expected, layer, len(piece.corpus)) for (piece, unrolled, _), beliefs in parts
        ]
        return np.concatenate([np.empty((0, len(self._layers[layer]))), *tables])

    def _best_path(self, layer: int) -> Array:
        """Each variable's best label, but legal: on a loopy graph the variables' own bests may not fit together."""
        lengths = [length for piece, _, _ in self._pieces for length in np.diff(piece.corpus.sentence_starts).tolist()]
        with np.errstate(divide="ignore"):
            scores = np.log(self._of_layer(self._maximised, layer)).clip(min=-1e4)
        return best_legal_path(scores, starts_of(lengths), self._layers[layer])
