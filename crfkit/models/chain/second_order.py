"""The second-order chain: a first-order chain whose states are pairs of labels."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from crfkit.capabilities import Capability
from crfkit.errors import ConfigError
from crfkit.models.base import Batch, Model, Task
from crfkit.models.chain.linear import LinearChain
from crfkit.models.chain.model import ChainModel, States
from crfkit.models.weights.outputs import node_outputs
from crfkit.models.weights.table import Outputs
from crfkit.models.weights.transitions import count_transitions, previous_labels
from crfkit.state import State

Array = np.ndarray
_FEW_PAIRS = 128
_MOST_PAIRS = 2048


@dataclass(frozen=True)
class SecondOrder(LinearChain):
    """A chain in which a label depends on the two before it.

    Its states are the label pairs that the scheme allows or, where those are over 128, the pairs seen in
    training. Features with `attach = "edges"` get a weight for each such pair.
    """

    can: ClassVar[frozenset[str]] = LinearChain.can - {Capability.PARTIAL_LABELS}

    def build(self, task: Task, batches: Sequence[Batch]) -> Model:
        labels = task.labels
        pairs = self.label_states(task).allowed[:, :-1]
        if pairs.sum() > _FEW_PAIRS:
            seen = sum(
                count_transitions(batch.labelling, batch.corpus.sentence_starts, len(labels)) for batch in batches
            )
            # With these too, a sentence of any length has a labelling.
            needed = np.eye(len(labels) + 1, len(labels), dtype=bool) | (labels.kinds < 0)
            needed[-1] = True
            pairs = pairs & ((np.asarray(seen)[:, :-1] > 0) | needed)
        return _PairModel(self.build_chain(task, batches, self._pair_states(task, pairs)), pairs)

    def restore(self, task: Task, state: State) -> Model:
        pairs = state.flags("pairs", (len(task.labels) + 1, len(task.labels)))
        state.require(bool(pairs.any()), "pairs")
        return _PairModel(self.restore_chain(task, state, self._pair_states(task, pairs)), pairs)

    def outputs(self, task: Task, states: States) -> tuple[list[Outputs], list[Outputs]]:
        nodes = node_outputs(task, self.share, states.label_of)
        if task.on_edges.any():
            nodes.append(Outputs(np.arange(len(states)), task.on_edges, states.names.__getitem__))
        return nodes, [states.edge_outputs(np.zeros_like(task.on_edges))]

    def _pair_states(self, task: Task, pairs: Array) -> "_PairStates":
        if pairs.sum() > _MOST_PAIRS:
            raise ConfigError(
                f"[model] a second-order chain would have {pairs.sum():,} label pairs, and its cost is the square of "
                f"that. The limit is {_MOST_PAIRS:,}. Use linear_chain.v1."
            )
        before, after = np.nonzero(pairs)
        names = [*task.labels.names, "(start)"]
        allowed = np.zeros((len(after) + 1,) * 2, bool)
        allowed[:-1, :-1] = after[:, None] == before
        allowed[-1, :-1] = before == len(task.labels)
        allowed[:-1, -1] = self.label_states(task).allowed[after, -1]
        numbers = np.where(pairs, np.cumsum(pairs).reshape(pairs.shape) - 1, -1).astype(np.int32)
        pair_names = [f"{names[i]}, {names[j]}" for i, j in zip(before.tolist(), after.tolist(), strict=True)]
        return _PairStates(task.labels, pair_names, after, allowed, numbers)


@dataclass(frozen=True)
class _PairStates(States):
    numbers: Array  # [labels + 1, labels]: each pair's state

    def of_path(self, path: Array, starts: Array) -> Array:
        return self.numbers[previous_labels(path, starts, len(self.labels)), path]


class _PairModel(ChainModel):
    def __init__(self, chain: ChainModel, pairs: Array) -> None:
        super().__init__(*chain.parts)
        self._pairs = pairs

    def save(self) -> dict[str, Array]:
        return super().save() | {"pairs": self._pairs}
