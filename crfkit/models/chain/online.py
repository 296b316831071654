"""Gathering a chain model's batches into the arrays that its per-example kernel works on."""

from collections.abc import Sequence

import numpy as np

from crfkit.corpus.corpus import starts_of
from crfkit.features.encoding.attributes import Attributes
from crfkit.inference.rows import as_rows, empty_rows, padded
from crfkit.models.base import Batch
from crfkit.models.chain.online_kernels import ChainExamples, Scratch, Table
from crfkit.models.weights.table import WeightTable
from crfkit.models.weights.transitions import TransitionWeights
from crfkit.per_example import Examples, Terms

Array = np.ndarray


def chain_examples(
    batches: Sequence[Batch],
    gold: Array,
    label_of: Array,
    nodes: WeightTable,
    edges: WeightTable,
    steps: TransitionWeights,
) -> Examples:
    attributes = Attributes.join([batch.attributes for batch in batches])
    lengths = np.concatenate([np.diff(batch.corpus.sentence_starts) for batch in batches])
    starts, states, width = starts_of(lengths.tolist()), len(label_of), padded(len(label_of))
    longest = int(lengths.max())
    matrices = longest if len(edges) else 1
    scratch = Scratch(
        empty_rows(longest, width),
        empty_rows(nodes.width),
        as_rows(np.zeros((4, matrices, states, states), np.float32)),
        as_rows(np.zeros((3, states))),
        np.empty(matrices, np.float32),
        as_rows(np.zeros((3, longest + 1, states), np.float32), 0.0),
        np.empty(longest, np.float32),
        np.empty(longest, np.int32),
        np.zeros(2, np.int64),
        np.empty(1),
        np.empty((matrices, states, width)),
        np.empty((longest, states)),
        np.empty((longest, width)),
    )
    biases = [batch.bias for batch in batches if batch.bias]  # All batches share their rows.
    transition_weights = np.full(steps.weighted.shape, -1)
    transition_weights[steps.weighted] = len(nodes) + len(edges) + np.arange(len(steps))
    fan = np.empty((0, 0), np.uint32) if nodes.fan is None else nodes.fan
    data = ChainExamples(
        np.empty(0, np.float32),
        attributes,
        starts,
        gold.astype(np.int32),
        np.concatenate(
            [np.ones(b.corpus.n_sentences, np.float32) if b.weights is None else b.weights for b in batches]
        ),
        as_rows(biases[0].rows[:, label_of] if biases else np.zeros((1, states)), 0.0),
        np.concatenate([bias.ids for bias in biases]) if biases else np.zeros(len(gold), np.int32),
        Table(0, nodes.starts, nodes.outputs),
        fan,
        Table(len(nodes), edges.starts, edges.outputs),
        transition_weights,
        steps.scores(np.zeros(len(steps))),
        scratch,
    )
    by_token = attributes.sum_rows(np.diff(nodes.starts).astype(np.int64) + np.diff(edges.starts))
    room = int(np.diff(np.append(0, np.cumsum(by_token))[starts]).max()) + len(steps) + 1
    terms = Terms(np.empty(room, np.uint32), np.empty(room, np.float32), np.empty(2))
    return Examples(data, len(lengths), terms, bool(attributes.values.min(initial=0) < 0), _thin)


def _thin(data: ChainExamples, share: float, rng: np.random.Generator) -> ChainExamples:
    return data._replace(attributes=data.attributes.thinned(share, rng)) if share else data
