"""The base of model types that are given as templates."""

from abc import abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Annotated, ClassVar, Literal

from pydantic import Field

from crfkit.capabilities import Capability
from crfkit.corpus.labels import Labels
from crfkit.models.approximate import Propagating
from crfkit.models.base import Batch, Model, ModelType, Task
from crfkit.models.general.layers import layer_of, restore_layer
from crfkit.models.general.template_model import TemplateModel
from crfkit.models.general.templates import Template
from crfkit.models.general.unrolling import Unroller
from crfkit.models.weights.outputs import AttributePairs, all_pairs_from, refuse_edge_features
from crfkit.state import State


@dataclass(frozen=True, kw_only=True)
class GeneralCrf(ModelType, Propagating):
    """A model type that is defined by its `templates` alone.

    Args:
        scheme: The scheme to train spans in. Steps that it forbids are impossible.
        pairs: Give a weight to the attribute-label pairs "seen" in training, or to "all". A number
            gives all pairs to the attributes that occur that often, and seen pairs to the rest.
        exact_up_to: Use a junction tree where no clique of it has more joint labels than this, and loopy
            belief propagation elsewhere.
    """

    can: ClassVar[frozenset[str]] = frozenset({Capability.EXPLANATIONS})
    scheme: Literal["iob2", "bilou"] = "iob2"
    pairs: AttributePairs = "seen"
    exact_up_to: Annotated[int, Field(ge=0, le=2**20)] = 512

    @abstractmethod
    def templates(self) -> Sequence[Template]: ...

    def build(self, task: Task, batches: Sequence[Batch]) -> Model:
        refuse_edge_features(task, "a model made of templates")
        layers = [task.labels, *(layer_of(batches, column) for column in self.other_columns)]
        return TemplateModel.build(self._unroller(layers), task, batches, all_pairs_from(self.pairs))

    def restore(self, task: Task, state: State) -> Model:
        layers = [task.labels, *(restore_layer(state, n) for n, _ in enumerate(self.other_columns, 1))]
        return TemplateModel.restore(self._unroller(layers), task, state)

    def _unroller(self, layers: list[Labels]) -> Unroller:
        return Unroller(self.templates(), layers, self.other_columns, self.exact_up_to, self.schedule)
