"""The linear-chain CRF."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import ClassVar

import numpy as np
from pydantic import NonNegativeFloat

from crfkit.capabilities import Capability
from crfkit.corpus.labels import Scheme
from crfkit.inference.rows import as_rows
from crfkit.models.base import Batch, Model, ModelType, Task
from crfkit.models.chain.model import ChainModel, States
from crfkit.models.weights.design import Design
from crfkit.models.weights.outputs import AttributePairs, Share, all_pairs_from, node_outputs
from crfkit.models.weights.score_rows import subtract_gold
from crfkit.models.weights.table import Outputs, WeightTable
from crfkit.models.weights.transitions import Pairs, TransitionWeights, allowed_transitions, count_transitions
from crfkit.state import State


@dataclass(frozen=True)
class LinearChain(ModelType):
    """A first-order chain over each sentence.

    Args:
        scheme: The scheme to train spans in, such as "bilou". By default, the data's own.
        constrained: Make the steps that the scheme forbids, such as B-PER to I-LOC, impossible.
        pairs: Give a weight to the attribute-label pairs "seen" in training, or to "all". A number
            gives all pairs to the attributes that occur that often, and seen pairs to the rest.
        share: Also give attributes a weight that all labels of a "kind" share (B-PER, I-PER), and one
            that all of a "prefix" share (B-PER, B-LOC).
        transitions: Give a weight to the steps between labels "seen" in training, or to "all". With
            "only_seen", the other steps are impossible.
        start_stop: Give weights to a sentence's first and last label.
        min_pair_count: Drop the weights of labels and steps whose values sum to less in training (CRFsuite's minfreq).
    """

    can: ClassVar[frozenset[str]] = frozenset(
        {Capability.PARTIAL_LABELS, Capability.EXAMPLE_WEIGHTS, Capability.ONLINE_TRAINING, Capability.EXPLANATIONS}
    )
    scheme: Scheme | None = None
    constrained: bool = True
    pairs: AttributePairs = "seen"
    share: Share = ()
    transitions: Pairs = "all"
    start_stop: bool = True
    min_pair_count: NonNegativeFloat = 0.0

    def build(self, task: Task, batches: Sequence[Batch]) -> Model:
        return self.build_chain(task, batches, self.label_states(task))

    def restore(self, task: Task, state: State) -> Model:
        return self.restore_chain(task, state, self.label_states(task))

    def label_states(self, task: Task) -> States:
        labels = task.labels
        return States(labels, labels.names, np.arange(len(labels)), allowed_transitions(labels, self.constrained))

    def outputs(self, task: Task, states: States) -> tuple[list[Outputs], list[Outputs]]:
        """Those of the nodes, and those of the edges."""
        return node_outputs(task, self.share, states.label_of), [states.edge_outputs(task.on_edges)]

    def build_chain(self, task: Task, batches: Sequence[Batch], states: States) -> ChainModel:
        (nodes, edges), all_from = self.outputs(task, states), all_pairs_from(self.pairs)
        paths = ((states.gold(batch), batch.corpus.sentence_starts) for batch in batches)
        model = ChainModel(
            states,
            WeightTable.build(
                nodes, ((b.attributes, path) for b in batches for path in states.seen(b)), all_from, task.wanted
            ),
            WeightTable.build(edges, ((b.attributes, states.gold_edges(b)) for b in batches), all_from, task.wanted),
            TransitionWeights.build(
                states.allowed,
                paths,
                "all" if task.wanted and self.transitions == "seen" else self.transitions,
                self.start_stop,
            ),
        )

        return self._without_rare_pairs(model, batches) if self.min_pair_count else model

    def _without_rare_pairs(self, model: ChainModel, batches: Sequence[Batch]) -> ChainModel:
        states, nodes, edges, steps = model.parts
        counts, taken = np.zeros(len(nodes), np.float32), np.zeros(steps.weighted.shape)
        for batch in batches:
            gold, sums = states.gold(batch), Design(batch.attributes, nodes).start(counts)
            sums.add(0, -subtract_gold(as_rows(np.zeros((len(gold), len(states))), 0.0), gold), counts)
            sums.finish(counts)
            taken += count_transitions(gold, batch.corpus.sentence_starts, len(states))
        kept = TransitionWeights(steps.allowed, steps.weighted & (taken >= self.min_pair_count))
        return ChainModel(states, nodes.keeping(counts >= self.min_pair_count), edges, kept)

    def restore_chain(self, task: Task, state: State, states: States) -> ChainModel:
        nodes, edges = self.outputs(task, states)
        return ChainModel(
            states,
            WeightTable.restore(nodes, state.part("nodes")),
            WeightTable.restore(edges, state.part("edges")),
            TransitionWeights.restore(states.allowed, state),
        )
