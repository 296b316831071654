"""How a semi-Markov model's weights become lattices, losses and decodings."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from crfkit.corpus.corpus import ranges, starts_of
from crfkit.corpus.labels import Labels
from crfkit.inference.rows import as_rows, padded
from crfkit.inference.segments import Lattice, Segmentations
from crfkit.models.base import Batch, Decoder, Decoding, Loss, Model
from crfkit.models.chain.model import blocks_of
from crfkit.models.limits import check_length
from crfkit.models.semi_markov.segment_features import Matches, SegmentFeatures
from crfkit.models.weight_names import WeightNames
from crfkit.models.weights.design import Design
from crfkit.models.weights.score_rows import add_bias, add_rows_at, padded_bias, subtract_gold
from crfkit.models.weights.scorer import Scorer
from crfkit.models.weights.table import WeightTable
from crfkit.models.weights.transitions import TransitionWeights, allowed_everywhere, count_transitions
from crfkit.state import nest

Array = np.ndarray
_EXACT_LENGTHS = 8


def length_class(lengths: Array) -> Array:
    """Short lengths have a weight each. Longer ones, being rarer, share one with those within about 40%."""
    beyond = np.ceil(2 * np.log2(np.maximum(lengths, _EXACT_LENGTHS) / _EXACT_LENGTHS)).astype(np.int64)
    return np.minimum(lengths, _EXACT_LENGTHS) - 1 + beyond


class SegmentModel(Model):
    """The weights are the tokens', the segment features', the lengths', then the steps'.

    O, where the data has it, is one more kind, whose segments are one token long.
    """

    def __init__(self, labels: Labels, longest: Array, nodes: WeightTable, features: SegmentFeatures) -> None:
        self.labels, self.longest, self.nodes, self.features = labels, longest, nodes, features
        column = {
            (kind, prefix): at for at, (kind, prefix) in enumerate(zip(labels.kinds, labels.prefixes, strict=True))
        }
        roles = [[column[kind, prefix] for prefix in "UBIL"] for kind in range(len(longest))]
        self.roles = np.array(roles + [[at] * 4 for at in np.flatnonzero(labels.kinds < 0)], np.int64)
        reach = np.append(longest, 1)[: len(self.roles)]
        self.length_starts = starts_of(map(padded, reach.tolist()))
        self._places = ranges(self.length_starts[:-1], self.length_starts[:-1] + reach)
        self._class_starts = starts_of((length_class(reach) + 1).tolist())
        self._classes = np.repeat(self._class_starts[:-1], reach) + length_class(ranges(reach * 0, reach) + 1)
        self.transitions = TransitionWeights(*[allowed_everywhere(len(self.roles))] * 2)
        sizes = len(nodes), len(features.names) * len(longest), int(self._class_starts[-1]), len(self.transitions)
        *self._cuts, self.n_weights = starts_of(sizes).tolist()[1:]

    def split(self, vector: Array) -> list[Array]:
        nodes, features, lengths, steps = np.split(vector, self._cuts)
        return [nodes, features.reshape(-1, len(self.longest)), lengths, steps]

    def lattice(self, weights: Array) -> Lattice:
        """The parts that depend on no data. `with_tokens` adds the rest."""
        _, features, length_weights, transition_weights = self.split(weights)
        lengths = np.full(self.length_starts[-1], -np.inf, np.float32)
        lengths[self._places] = length_weights[self._classes]
        extras = np.zeros((len(features), len(self.roles)), np.float32)
        extras[:, : features.shape[1]] = features
        steps, none = as_rows(self.transitions.scores(transition_weights).T), np.empty(0)
        return Lattice(none, none, self.roles, steps, self.length_starts, lengths, none, none, extras)

    def add_counts(self, gradient: Array, lengths: Array, steps: Array) -> None:
        """Add counts in the form of a lattice's `lengths` and `steps`."""
        _, _, length_gradient, transition_gradient = self.split(gradient)
        length_gradient += np.bincount(self._classes, lengths[self._places])
        transition_gradient += steps[:, : len(steps)].T[self.transitions.weighted]

    def check_memory(self, batch: Batch) -> None:
        cells = int(self.length_starts[-1]) + len(self.roles) * padded(len(self.roles) + 1) + 3 * self.nodes.width
        check_length(batch.corpus, batch.corpus.sentence_starts, 4 * cells)

    def loss(self, batch: Batch) -> Loss:
        return _SegmentLoss(self, batch)

    def decoder(self, weights: Array) -> Decoder:
        nodes, shared = Scorer(self.nodes, self.split(weights)[0]), self.lattice(weights)

        def decode(batch: Batch) -> Decoding:
            self.check_memory(batch)
            scores = add_bias(nodes.scores(batch.attributes), padded_bias(batch.bias))
            matches = self.features.find(batch.corpus, int(self.longest.max()))
            return _SegmentDecoding(
                with_tokens(shared, scores, batch.corpus.sentence_starts, matches), len(self.labels)
            )

        return decode

    def save(self) -> dict[str, Array]:
        return {"longest": self.longest} | nest("nodes", self.nodes.save()) | nest("segments", self.features.save())

    def weight_names(self) -> WeightNames:
        kinds = [*self.labels.kind_names, "O"][: len(self.roles)]
        places = self._places[np.unique(self._classes, return_index=True)[1]]
        of_kind = np.searchsorted(self.length_starts, places, "right") - 1
        shortest = zip(of_kind.tolist(), (places - self.length_starts[of_kind] + 1).tolist(), strict=True)
        names = [f"{name} as {kind}" for name in self.features.names for kind in self.labels.kind_names]
        names += [f"length {length}{'+' * (length > _EXACT_LENGTHS)} as {kinds[kind]}" for kind, length in shortest]
        return WeightNames.join([self.nodes.names(), WeightNames.of(names), self.transitions.names(kinds)])


def with_tokens(shared: Lattice, scores: Array, starts: Array, matches: Matches) -> Lattice:
    extra_starts = np.searchsorted(matches.stops, np.arange(len(scores) + 1), "right")
    extras = shared.extras.take(matches.names, axis=0)
    return shared._replace(
        scores=scores, starts=starts, extra_starts=extra_starts, extra_lengths=matches.lengths, extras=extras
    )


@dataclass
class _SegmentDecoding(Decoding):
    lattice: Lattice
    n_labels: int

    @cached_property
    def _all(self) -> Segmentations:
        return Segmentations(self.lattice)

    def best_path(self) -> Array:
        return Segmentations(self.lattice, maximise=True).expected.scores.argmax(axis=1).astype(np.int32)

    def marginals(self) -> Array:
        return self._all.expected.scores[:, : self.n_labels].clip(0, 1)

    def span_probabilities(self, spans: Array) -> Array:
        return self._all.probabilities(spans)

    def log_z(self) -> Array:
        return self._all.log_z


class _SegmentLoss(Loss):
    def __init__(self, model: SegmentModel, batch: Batch) -> None:
        model.check_memory(batch)
        self._model, self._gold, self._bias = model, batch.labelling, padded_bias(batch.bias)
        self._nodes, starts = Design(batch.attributes, model.nodes), batch.corpus.sentence_starts
        matches = model.features.find(batch.corpus, int(model.longest.max()))
        self._observed = self._count_gold(starts, matches)
        self._blocks = []
        for first, stop, own_starts in blocks_of(
            starts, starts, (int(model.length_starts[-1]) + len(model.roles) ** 2) // 2
        ):
            some = slice(*np.searchsorted(matches.stops, [first, stop], "right"))
            own = Matches(matches.stops[some] - first, matches.lengths[some], matches.names[some])
            self._blocks.append((first, stop, own_starts, own))

    def _count_gold(self, starts: Array, matches: Matches) -> Array:
        """The gold counts of all weights but the tokens'."""
        model, n_kinds = self._model, len(self._model.longest)
        stops = np.flatnonzero(np.isin(self._gold, model.roles[:, [0, 3]])) + 1
        lengths, kinds = np.diff(stops, prepend=0), model.labels.kinds[self._gold[stops - 1]] % (n_kinds + 1)
        counts = np.zeros(model.n_weights, np.float32)
        by_length = np.bincount(model.length_starts[kinds] + lengths - 1, minlength=model.length_starts[-1])
        model.add_counts(
            counts, by_length, count_transitions(kinds, np.searchsorted(stops, starts, "right"), len(model.roles)).T
        )
        at = np.searchsorted(stops, matches.stops)
        is_gold = (stops[at] == matches.stops) & (lengths[at] == matches.lengths) & (kinds[at] < n_kinds)
        np.add.at(model.split(counts)[1], (matches.names[is_gold], kinds[at][is_gold]), 1)
        return counts[len(model.nodes) :].astype(np.float64)

    def add_gradient(self, weights: Array, gradient: Array) -> float:
        model, rest = self._model, slice(len(self._model.nodes), None)
        nodes, shared = self._nodes.start(weights), model.lattice(weights)
        lengths, steps, features = (
            np.zeros(shared.lengths.shape),
            np.zeros(shared.steps.shape),
            np.zeros(shared.extras.shape),
        )
        loss = -float((self._observed * weights[rest]).sum())
        for first, stop, starts, matches in self._blocks:
            scores, gold = add_bias(nodes.scores(first, stop), self._bias, first), self._gold[first:stop]
            every = Segmentations(with_tokens(shared, scores, starts, matches))
            loss += every.log_z.sum() - scores[np.arange(len(gold)), gold].sum(dtype=float)
            nodes.add(first, subtract_gold(every.expected.scores, gold), gradient)
            lengths += every.expected.lengths
            steps += every.expected.steps
            add_rows_at(features, matches.names, every.expected.extras)
        nodes.finish(gradient)
        gradient[rest] -= self._observed
        model.split(gradient)[1] += features[:, : len(model.longest)]
        model.add_counts(gradient, lengths, steps)
        return float(loss)
