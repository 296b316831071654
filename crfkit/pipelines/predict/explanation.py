"""Why a model chose each label, and what it has learnt."""

from dataclasses import replace
from typing import Any

import numpy as np

from crfkit.capabilities import Capability
from crfkit.errors import DataError
from crfkit.inference.chain import NoPathError
from crfkit.models.base import Batch, Bias, Decoding
from crfkit.pipelines.storage.structure import Blueprint

Array = np.ndarray


def explain(blueprint: Blueprint, weights: Array, batch: Batch) -> list[dict[str, Any]]:
    """For each token, compare the best labelling with the best one that gives the token another label.

    Two labellings' losses differ by their scores, and the gradients by their feature counts. So this
    needs nothing from a model but its loss.
    """
    blueprint.config.require(Capability.EXPLANATIONS, "Its scores are not a sum of weights.")
    model, labels, starts = blueprint.model, blueprint.labels, batch.corpus.sentence_starts
    decode, names, attributes = model.decoder(weights), model.weight_names(), [*blueprint.index.names(), None]

    def examine(decoding: Decoding) -> tuple[Array, list[str], float, Array]:
        path, gradient = decoding.best_path(), np.zeros(len(weights), np.float32)
        corpus = replace(batch.corpus, columns=batch.corpus.columns | decoding.other_columns())
        loss = model.loss(Batch(corpus, batch.attributes, path)).add_gradient(weights, gradient)
        return path, blueprint.answer(path, starts).strings(), loss, gradient

    path, answer, loss, gradient = examine(decode(batch))
    fits, rows = labels.fits(blueprint.data_labels), []
    for token, word in enumerate(batch.corpus.words.strings()):
        alike = (fits[fits[:, path[token]]].any(axis=0)) | (np.arange(len(labels)) == path[token])
        forbid = np.where([np.zeros_like(alike), alike], -np.inf, 0).astype(np.float32)
        row: dict[str, Any] = {"token": word, "label": answer[token], "runner_up": None, "margin": None, "features": []}
        rows.append(row)
        try:
            other = decode(replace(batch, bias=Bias(forbid, (np.arange(len(path)) == token).astype(np.int32))))
            _, other_answer, other_loss, other_gradient = examine(other)
        except (NoPathError, DataError):  # No other label is possible here.
            continue
        counts = other_gradient - gradient
        changed = np.flatnonzero((np.abs(counts) > 1e-4) & (weights != 0))
        shares = counts[changed] * weights[changed]
        row["runner_up"], row["margin"] = other_answer[token], other_loss - loss
        row["features"] = [
            {"attribute": attributes[names.attributes[k]], "output": names.outputs[names.numbers[k]], "score": share}
            for share, k in sorted(zip(shares.tolist(), changed.tolist(), strict=True), key=lambda pair: -abs(pair[0]))
        ]
    return rows


def strongest_weights(blueprint: Blueprint, weights: Array, top: int) -> dict[str, Any]:
    """Each output's `top` attributes, and the weights that have no attribute, such as the transitions'."""
    names, attributes = blueprint.model.weight_names(), blueprint.index.names()
    order = np.argsort(-weights, kind="stable")
    features: dict[str, dict[str, float]] = {}
    bare = order[names.attributes[order] < 0]
    order = order[(names.attributes[order] >= 0) & (weights[order] > 0)]
    order = order[np.argsort(names.numbers[order], kind="stable")]
    ranks = np.arange(len(order)) - np.searchsorted(names.numbers[order], names.numbers[order])
    for k in order[ranks < top].tolist():
        features.setdefault(names.outputs[names.numbers[k]], {})[attributes[names.attributes[k]]] = float(weights[k])
    others = {names.outputs[names.numbers[k]]: float(weights[k]) for k in bare.tolist()}
    transitions = {name: weight for name, weight in others.items() if " → " in name}
    return {
        "features": features,
        "transitions": transitions,
        "other": {n: w for n, w in others.items() if n not in transitions},
    }
