"""Choosing a model's weights with the help of a partly trained one."""

import itertools
import logging
from collections.abc import Callable, Sequence
from dataclasses import replace

import numpy as np
import scipy.sparse

from crfkit.features.encoding.induced import with_conjunctions
from crfkit.models.base import Batch, Model, Task
from crfkit.models.weights.outputs import node_outputs
from crfkit.models.weights.table import WeightTable
from crfkit.pipelines.config.schema import Config
from crfkit.pipelines.storage.structure import Blueprint, task_of
from crfkit.pipelines.train.preparation import build_model
from crfkit.pipelines.train.warm_start import carry_over

Array = np.ndarray
Improve = Callable[[Model, Sequence[Batch], Array], Array]  # A few iterations of training.
Grown = tuple[Blueprint, list[Batch], Array]
_PARENTS = 400  # Conjunctions are grown from this many features on each side.
_LIKELIEST = 4

logger = logging.getLogger(__name__)


def grow(config: Config, grown: Grown, improve: Improve) -> Grown:
    options = config.training
    if options.likely_pairs:
        return add_likely_pairs(config, grown, options.likely_pairs, improve)
    return induce_features(config, grown, options.induce_rounds, options.induce_per_round, improve)


def add_likely_pairs(config: Config, grown: Grown, threshold: float, improve: Improve) -> Grown:
    """Add a weight for an attribute and a label wherever that label is likely (Sutton & McCallum, 4.4.6)."""
    blueprint, batches, weights = grown
    weights = improve(blueprint.model, batches, weights)
    task, decode = task_of(blueprint.labels, blueprint.index), blueprint.model.decoder(weights)

    def examples(batch: Batch) -> list:
        marginals = decode(batch).marginals()
        likeliest = np.argsort(-marginals, axis=1)[:, :_LIKELIEST]
        labels = np.where(np.take_along_axis(marginals, likeliest, 1) > threshold, likeliest, -1)
        return [(batch.attributes, column) for column in labels.T]

    likely = WeightTable.build(node_outputs(task, ()), itertools.chain.from_iterable(map(examples, batches))).names()
    own = blueprint.model.weight_names()
    return _rebuilt(config, (blueprint, batches, weights), replace(task, wanted=own.join([own, likely])))


def induce_features(config: Config, grown: Grown, rounds: int, per_round: int, improve: Improve) -> Grown:
    """Start with no attributes. Each round adds those, and the conjunctions, that promise most (Zhu, section 6)."""
    blueprint, batches, _ = grown
    index, atomic = blueprint.index, batches
    n_atomic, chosen = index.n_attributes, np.zeros(index.n_attributes, bool)
    is_candidate = index.attached_to("nodes")

    def task() -> Task:
        return replace(task_of(blueprint.labels, index), on_nodes=chosen)

    blueprint, batches, weights = _rebuilt(config, grown, task())
    for number in range(1, rounds + 1):
        weights = improve(blueprint.model, batches, weights)
        decode = blueprint.model.decoder(weights)
        marginals = np.concatenate([decode(batch).marginals() for batch in batches])
        residuals = (
            np.eye(marginals.shape[1], dtype=np.float32)[np.concatenate([b.labelling for b in batches])] - marginals
        )
        curvature = marginals * (1 - marginals)
        matrix = scipy.sparse.vstack([_as_matrix(batch, len(chosen)) for batch in batches], "csr")
        gains = _gain(matrix.T @ residuals, matrix.power(2).T @ curvature).max(axis=1)[:n_atomic] * is_candidate
        # Parents are the features that are most often present where the model goes wrong.
        blame = abs(matrix).T @ np.abs(residuals).sum(axis=1)
        left, right = _top(blame * chosen, _PARENTS), _top(blame[:n_atomic] * is_candidate, _PARENTS)
        joint = _conjunction_gains(matrix[:, left] != 0, matrix[:, right] != 0, residuals, curvature)
        known = {frozenset(pair) for pair in index.induced.tolist()}
        pairs = {}
        for cell in _top(joint.ravel(), 4 * per_round).tolist():
            pair = int(left[cell // len(right)]), int(right[cell % len(right)])
            if pair[0] != pair[1] and frozenset(pair) not in known:
                known.add(frozenset(pair))
                pairs[pair] = joint.flat[cell]
        best = _top(np.append(gains * ~chosen[:n_atomic], list(pairs.values())), per_round)
        if not len(best):
            break
        new = np.array(list(pairs), np.int64).reshape(-1, 2)[best[best >= n_atomic] - n_atomic]
        chosen = np.append(chosen, np.ones(len(new), bool))
        chosen[best[best < n_atomic]] = True
        index.add_induced(new)
        batches = [replace(b, attributes=with_conjunctions(b.attributes, index.induced, n_atomic)) for b in atomic]
        blueprint, batches, weights = _rebuilt(config, (blueprint, batches, weights), task())
        logger.info(
            "Induction round %d: %d attributes, %d of them conjunctions", number, chosen.sum(), len(index.induced)
        )
    return blueprint, batches, weights


def _rebuilt(config: Config, grown: Grown, task: Task) -> Grown:
    blueprint, batches, weights = grown
    model = build_model(config, task, batches)
    return replace(blueprint, model=model), batches, carry_over(blueprint.model.weight_names(), weights, model).weights


def _gain(slope: Array, curvature: Array) -> Array:
    """What one Newton step on a new weight would add to the likelihood, with the other tokens held still."""
    return slope.clip(min=0) ** 2 / (2 * (curvature + 1))


def _conjunction_gains(
    left: scipy.sparse.csr_array, right: scipy.sparse.csr_array, residuals: Array, curvature: Array
) -> Array:
    best = np.zeros((left.shape[1], right.shape[1]))
    for label in range(residuals.shape[1] if best.size else 0):
        tokens = np.flatnonzero(np.abs(residuals[:, label]) > 0.01)
        slope, curved = ((left[tokens] * by[tokens, label, None]).T @ right[tokens] for by in (residuals, curvature))
        best = np.maximum(best, _gain(slope.toarray(), curved.toarray()))
    return best


def _top(values: Array, count: int) -> Array:
    order = np.argsort(-values, kind="stable")[:count]
    return order[values[order] > 1e-6]


def _as_matrix(batch: Batch, n_attributes: int) -> scipy.sparse.csr_array:
    tokens, attributes, values = batch.attributes.entries()
    return scipy.sparse.csr_array((values, (tokens, attributes)), (len(batch.corpus), n_attributes))
