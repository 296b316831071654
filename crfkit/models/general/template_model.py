"""How the weights of templates become factor scores, losses and decodings."""

import itertools
from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace

import numpy as np

from crfkit.corpus.corpus import starts_of
from crfkit.features.encoding.attributes import Attributes
from crfkit.inference.rows import as_rows
from crfkit.models.base import Batch, Decoder, Decoding, Loss, Model, Task
from crfkit.models.general.decoding import GraphDecoding, check_possible, count_unconverged
from crfkit.models.general.layers import save_layer
from crfkit.models.general.unrolling import Unrolled, Unroller
from crfkit.models.weight_names import WeightNames
from crfkit.models.weights.design import Design
from crfkit.models.weights.score_rows import subtract_gold
from crfkit.models.weights.scorer import Scorer
from crfkit.models.weights.table import Outputs, WeightTable
from crfkit.state import State, nest

Array = np.ndarray
_TOKENS_PER_GRAPH = 2000


class TemplateModel(Model):
    """For each template, the weights are its attributes', then one for each joint label."""

    def __init__(self, unroller: Unroller, tables: list[WeightTable]) -> None:
        self.unroller, self.tables = unroller, tables
        sizes = (size for table, joint in zip(tables, unroller.sizes, strict=True) for size in (len(table), joint))
        bounds = starts_of(sizes).tolist()
        self._cuts, self.n_weights = bounds[1:-1], bounds[-1]

    @classmethod
    def build(cls, unroller: Unroller, task: Task, batches: Sequence[Batch], all_from: int | None) -> "TemplateModel":
        def examples(number: int) -> Iterator[tuple[Attributes, Array]]:
            for batch in batches:
                cliques = unroller.cliques(unroller.templates[number], batch.corpus)
                yield _observed(unroller, number, batch, cliques), _gold(unroller, number, batch, cliques)

        numbers = range(len(unroller.templates))
        return cls(
            unroller,
            [WeightTable.build([_outputs(unroller, task, n)], examples(n), all_from, task.wanted) for n in numbers],
        )

    @classmethod
    def restore(cls, unroller: Unroller, task: Task, state: State) -> "TemplateModel":
        numbers = range(len(unroller.templates))
        return cls(unroller, [WeightTable.restore([_outputs(unroller, task, n)], state.part(str(n))) for n in numbers])

    def split(self, vector: Array) -> tuple[list[Array], list[Array]]:
        parts = np.split(vector, self._cuts)
        return parts[0::2], parts[1::2]

    def scores(self, batch: Batch, unrolled: Unrolled, joint: list[Array], observed: Callable[[int], Array]) -> Array:
        """The graph's scores. `observed(n)` gives template n's attributes' scores for each of its cliques."""
        scores = unrolled.fixed.copy()
        if batch.bias:
            unrolled.of_layer(scores, 0, len(batch.corpus))[:] += batch.bias.rows[batch.bias.ids]
        for number, (template, part) in enumerate(zip(self.unroller.templates, unrolled.parts, strict=True)):
            size, own = len(joint[number]), joint[number] + part.forbidden
            own = own if template.features_at is None else own + observed(number)[:, :size]
            tables = scores[part.tables].reshape(-1, size)
            if len(template.layers) > 1 or np.array_equal(part.cliques[:, 0], np.arange(len(tables))):
                tables += own
            else:
                np.add.at(tables, part.cliques[:, 0], own)
        return scores

    def loss(self, batch: Batch) -> Loss:
        return _TemplateLoss(self, batch)

    def decoder(self, weights: Array) -> Decoder:
        by_attribute, joint = self.split(weights)
        scorers = list(map(Scorer, self.tables, by_attribute))

        def score(piece: Batch) -> tuple[Batch, Unrolled, Array]:
            unrolled = self.unroller.unroll(piece.corpus)

            def observed(number: int) -> Array:
                return scorers[number].scores(_observed(self.unroller, number, piece, unrolled.parts[number].cliques))

            return piece, unrolled, self.scores(piece, unrolled, joint, observed)

        def decode(batch: Batch) -> Decoding:
            return GraphDecoding(self.unroller, list(map(score, _pieces(batch))))

        return decode

    def save(self) -> dict[str, Array]:
        parts = [nest(str(number), table.save()) for number, table in enumerate(self.tables)]
        parts += [save_layer(labels, number) for number, labels in enumerate(self.unroller.layers) if number]
        return {name: array for part in parts for name, array in part.items()}

    def weight_names(self) -> WeightNames:
        parts = []
        for number, (table, size) in enumerate(zip(self.tables, self.unroller.sizes, strict=True)):
            parts += [table.names(), WeightNames.of([_name(self.unroller, number, joint) for joint in range(size)])]
        return WeightNames.join(parts)


class _TemplateLoss(Loss):
    def __init__(self, model: TemplateModel, batch: Batch) -> None:
        self._model, unroller = model, model.unroller
        self._pieces = [(piece, unroller.unroll(piece.corpus)) for piece in _pieces(batch)]
        self._designs, self._gold, self._firsts = [], [], []
        for number, table in enumerate(model.tables):
            own = [unrolled.parts[number].cliques for _, unrolled in self._pieces]
            shifts = starts_of(len(piece.corpus) for piece, _ in self._pieces)
            none = np.empty((0, len(unroller.templates[number].layers)), np.int64)
            cliques = np.concatenate([none, *(some + shift for some, shift in zip(own, shifts, strict=False))])
            self._designs.append(Design(_observed(unroller, number, batch, cliques), table))
            self._gold.append(_gold(unroller, number, batch, cliques))
            self._firsts.append(starts_of(map(len, own)).tolist())

    def add_gradient(self, weights: Array, gradient: Array) -> float:
        model = self._model
        (by_attribute, joint), (attribute_gradients, joint_gradients) = model.split(weights), model.split(gradient)
        passes = [design.start(some) for design, some in zip(self._designs, by_attribute, strict=True)]
        loss, self.unconverged = 0.0, 0
        for at, (piece, unrolled) in enumerate(self._pieces):
            observed = [one.scores(*firsts[at : at + 2]) for one, firsts in zip(passes, self._firsts, strict=True)]
            beliefs = unrolled.graph.infer(model.scores(piece, unrolled, joint, observed.__getitem__))
            check_possible(piece, unrolled, beliefs)
            loss += beliefs.log_z.sum()
            self.unconverged += count_unconverged(piece, unrolled, beliefs)
            if piece.bias:
                loss -= piece.bias.rows[piece.bias.ids, piece.labelling].sum(dtype=float)
            for number, (template, part) in enumerate(zip(model.unroller.templates, unrolled.parts, strict=True)):
                first, size = self._firsts[number][at], len(joint[number])
                gold = self._gold[number][first : first + len(part.cliques)]
                expected = beliefs.expected[part.tables].reshape(-1, size)
                expected = expected if len(template.layers) > 1 else expected[part.cliques[:, 0]]
                loss -= joint[number][gold].sum(dtype=float)
                joint_gradients[number] += expected.sum(axis=0) - np.bincount(gold, minlength=size)
                if template.features_at is not None:
                    loss -= observed[number][np.arange(len(gold)), gold].sum(dtype=float)
                    passes[number].add(first, subtract_gold(as_rows(expected, 0.0), gold), attribute_gradients[number])
        for one, some in zip(passes, attribute_gradients, strict=True):
            one.finish(some)
        return float(loss)


def _pieces(batch: Batch) -> Iterator[Batch]:
    """Runs of whole documents, each small enough for one graph's tables."""
    parts = batch.corpus.split(len(batch.corpus) // _TOKENS_PER_GRAPH + 1)
    for corpus, (first, stop) in zip(parts, itertools.pairwise(starts_of(map(len, parts)).tolist()), strict=True):
        if first < stop:
            yield replace(
                batch,
                corpus=corpus,
                attributes=batch.attributes.take(slice(first, stop)),
                gold=None if batch.gold is None else batch.gold[first:stop],
                bias=batch.bias and batch.bias._replace(ids=batch.bias.ids[first:stop]),
            )


def _observed(unroller: Unroller, number: int, batch: Batch, cliques: Array) -> Attributes:
    place, slots = unroller.templates[number].features_at, batch.attributes.slots
    return batch.attributes._replace(
        slots=np.empty((len(cliques), 0), np.int32) if place is None else slots[cliques[:, place]]
    )


def _gold(unroller: Unroller, number: int, batch: Batch, cliques: Array) -> Array:
    """Each clique's gold joint label."""
    others = zip(unroller.layers[1:], unroller.columns, strict=True)
    layers = [batch.labelling, *(labels.numbers(batch.corpus.columns[name].composed()) for labels, name in others)]
    members = [
        layers[layer][tokens] for layer, tokens in zip(unroller.templates[number].layers, cliques.T, strict=True)
    ]
    return np.asarray(np.ravel_multi_index(members, unroller.shapes[number]), np.int32)


def _outputs(unroller: Unroller, task: Task, number: int) -> Outputs:
    usable = task.on_nodes & (unroller.templates[number].features_at is not None)
    return Outputs(np.arange(unroller.sizes[number]), usable, lambda joint: _name(unroller, number, joint))


def _name(unroller: Unroller, number: int, joint: int) -> str:
    labels = zip(unroller.templates[number].layers, np.unravel_index(joint, unroller.shapes[number]), strict=True)
    return f"{', '.join(unroller.layers[layer].names[label] for layer, label in labels)} (template {number})"
