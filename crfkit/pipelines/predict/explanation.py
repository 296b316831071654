"""Why a model chose each label, and what it has learnt, in terms of the data's labels and the config's blocks."""

import re
from collections import defaultdict
from collections.abc import Iterable, Mapping
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from crfkit.corpus.labels.spelling import DEFAULT_KIND
from crfkit.errors import DataError
from crfkit.features.encoding.index import FeatureIndex
from crfkit.inference import NoPathError
from crfkit.models.base import Batch, Bias, Decoding
from crfkit.models.bias.partial_labels import allowing_only
from crfkit.models.weight_names import NO_ATTRIBUTE
from crfkit.pipelines.storage.structure import ModelStructure
from crfkit.pipelines.storage.trained_model import TrainedModel
from crfkit.plugin_support.capabilities import Capability

Array = np.ndarray
_PLACES = {"U": "alone", "S": "alone", "B": "first", "I": "inside", "M": "inside", "L": "last", "E": "last"}


class _Labelling(NamedTuple):
    layers: list[Array]  # Each layer's path, the outermost first. Most models have one.
    answers: list[list[str]]  # The same in the user's scheme.
    loss: float  # If it were the gold one.
    gradient: Array


def explain(model: TrainedModel, batch: Batch) -> list[dict[str, Any]]:
    """For each token, compare the best labelling with the best one that gives the token another label.

    Two labellings' losses differ by their scores, and the gradients by their feature counts. So this
    needs nothing from a model but its loss. Where a token is in inner spans, their labels are explained too, with the
    layers around them held as they are.
    """
    structure, weights = model.structure, model.scaled_weights
    structure.config.require(Capability.EXPLANATIONS, "Its scores are not a sum of weights.")
    decode = structure.model.decoder(weights)
    names = structure.model.weight_names()
    attribute_names = structure.index.names()
    output_names = OutputNames(structure)
    attribute_blocks = _attribute_blocks(structure.index)

    def examine(decoding: Decoding) -> _Labelling:
        path, inner = decoding.best_path(), decoding.inner_layers()
        corpus = replace(batch.corpus, columns=batch.corpus.columns | decoding.other_columns())
        gradient = np.zeros(len(weights), np.float32)
        labelled = Batch(corpus, batch.attributes, gold=path, inner_layers=inner)
        loss = structure.model.loss(labelled).add_gradient(weights, gradient)
        layers = [path] if inner is None else [path, *inner]
        answers = [structure.output_labels(layer, corpus.sentence_starts).strings() for layer in layers]
        return _Labelling(layers, answers, loss, gradient)

    def evidence(counts: Array) -> dict[str, list[dict[str, Any]]]:
        changed = np.flatnonzero((np.abs(counts) > 1e-4) & (weights != 0))
        rows = []
        by_block: defaultdict[str, defaultdict[str, float]] = defaultdict(lambda: defaultdict(float))
        for weight, score in zip(changed.tolist(), (counts[changed] * weights[changed]).tolist(), strict=True):
            attribute, output = names.attributes[weight], names.outputs[names.numbers[weight]]
            name = None if attribute == NO_ATTRIBUTE else attribute_names[attribute]
            rows.append({"attribute": name, "output": output, "score": score})
            if name is None:
                block = "transitions" if output in names.transitions else "the model"
                by_block[block][output_names.plain(output)] += score
            else:
                by_block[attribute_blocks[attribute]][name] += score
        blocks = [_block_row(block, scores) for block, scores in by_block.items()]
        return {"features": _strongest_first(rows), "blocks": _strongest_first(blocks)}

    best = examine(decode(batch))
    fits = structure.labels.fits(structure.data_labels)

    def compare(token: int, layer: int) -> dict[str, Any]:
        row = {"label": best.answers[layer][token]}
        try:
            other = examine(decode(_ruling_out(batch, best.layers, layer, token, fits)))
        except (NoPathError, DataError):  # No other label is possible here.
            return row | {"runner_up": None, "margin": None, "features": [], "blocks": []}
        margin, counts = other.loss - best.loss, other.gradient - best.gradient
        return row | {"runner_up": other.answers[layer][token], "margin": margin} | evidence(counts)

    explained = []
    for token, word in enumerate(batch.corpus.words.strings()):
        row = {"token": word} | compare(token, layer=0)
        if structure.finds_overlaps:
            in_spans = [layer for layer, path in enumerate(best.layers) if structure.labels.kinds[path[token]] >= 0]
            row["inner"] = [compare(token, layer) for layer in in_spans if layer > 0]
        explained.append(row)
    return explained


def _block_row(name: str, scores: Mapping[str, float]) -> dict[str, Any]:
    features = _strongest_first({"name": feature, "score": score} for feature, score in scores.items())
    return {"block": name, "score": sum(scores.values()), "features": features}


def _strongest_first(rows: Iterable[dict[str, Any]]) -> list[dict[str, Any]]:
    return sorted(rows, key=lambda row: -abs(row["score"]))


def _ruling_out(batch: Batch, layers: list[Array], layer: int, token: int, fits: Array) -> Batch:
    """The batch, with biases that hold the layers before `layer`, and that rule out its label at one token.

    So is every label that the user would read as the same. `fits` is [the user's labels, the model's].
    """
    label = layers[layer][token]
    is_alike = fits[fits[:, label]].any(axis=0)
    is_alike[label] = True
    scores = np.zeros((len(layers), len(batch.corpus), len(is_alike)))
    scores[layer, token, is_alike] = -np.inf
    for held, path in zip(scores[:layer], layers, strict=False):
        held[:] = allowing_only(path, len(is_alike)).scores()
    return replace(batch, bias=Bias.of(scores[0]), inner_bias=Bias.of(np.hstack(list(scores[1:]))) if layer else None)


def strongest_weights(model: TrainedModel, top: int) -> dict[str, Any]:
    """Each output's `top` attributes, then the transitions' weights, and the other weights with no attribute.

    No weight that is 0 is among them.
    """
    weights = model.scaled_weights
    names = model.structure.model.weight_names()
    attribute_names = model.structure.index.names()
    by_strength = np.argsort(-weights, kind="stable")
    has_attribute = names.attributes[by_strength] != NO_ATTRIBUTE

    positive = by_strength[has_attribute & (weights[by_strength] > 0)]
    # The sort is stable, so each output's weights stay strongest first, and a rank is the distance from its first.
    by_output = positive[np.argsort(names.numbers[positive], kind="stable")]
    ranks = np.arange(len(by_output)) - np.searchsorted(names.numbers[by_output], names.numbers[by_output])
    features: dict[str, dict[str, float]] = {}
    for weight in by_output[ranks < top].tolist():
        output, attribute = names.outputs[names.numbers[weight]], attribute_names[names.attributes[weight]]
        features.setdefault(output, {})[attribute] = float(weights[weight])

    transitions: dict[str, float] = {}
    others: dict[str, float] = {}
    for weight in by_strength[~has_attribute & (weights[by_strength] != 0)].tolist():
        output = names.outputs[names.numbers[weight]]
        group = transitions if output in names.transitions else others
        group[output] = float(weights[weight])
    return {"features": features, "transitions": transitions, "other": others}


class OutputNames:
    """Rewrites the names of outputs, such as `U-LOC → O` and `*-LOC`, which hold the labels that a model trains in."""

    def __init__(self, structure: ModelStructure) -> None:
        labels, data_labels = structure.labels, structure.data_labels
        self._plain = dict(zip(labels.names, labels.names, strict=True))
        self._precise = dict(self._plain)
        if structure.converts_labels:
            fits = labels.fits(data_labels)
            for number, name in enumerate(labels.names):
                kind = int(labels.kinds[number])
                fitting = [data_labels.names[label] for label in np.flatnonzero(fits[:, number])]
                fallback = labels.kind_names[kind] if kind >= 0 else name
                self._plain[name] = self._precise[name] = "|".join(fitting) or fallback
                if kind >= 0 and labels.scheme != data_labels.scheme:
                    self._precise[name] += f" ({_PLACES[labels.prefixes[number]]})"
        if labels.scheme != "plain":
            shared = {f"*-{kind}": f"any {kind or DEFAULT_KIND} token" for kind in labels.kind_names}
            shared |= {f"{prefix}-*": f"any span ({place})" for prefix, place in _PLACES.items()}
            self._plain |= shared
            self._precise |= shared
        # A label is matched only as a whole word, the longest first. With no labels, nothing is matched.
        names = sorted(filter(None, self._plain), key=len, reverse=True) or ["\0"]
        self._label = re.compile(rf"(?<![^\s(])(?:{'|'.join(map(re.escape, names))})(?![^\s,)])")

    def plain(self, output: str) -> str:
        """With the data's labels. Two outputs may then read alike."""
        return self._label.sub(lambda match: self._plain[match[0]], output)

    def precise(self, output: str) -> str:
        """With the data's labels, and a token's place in its span where the model knows more of that than they say."""
        return self._label.sub(lambda match: self._precise[match[0]], output)


def _attribute_blocks(index: FeatureIndex) -> list[str]:
    """For each attribute, its block's name. A conjunction of several blocks has all their names."""
    blocks: list[str] = []
    for window in index.windows:
        names = dict.fromkeys(block.partition(".")[0] for _, block in window.parts)
        blocks += [" + ".join(sorted(names))] * int(np.count_nonzero(window.table >= 0))
    return blocks + ["induced"] * len(index.induced)
