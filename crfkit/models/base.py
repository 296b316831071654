"""The protocol of model plugins.

A `ModelType` holds a config's options. It builds a `Model`, which knows which weights exist but not
their values. Given weights, a model gives a `Loss` on labelled data and a `Decoding` of any data.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import ClassVar, NamedTuple

import numpy as np

from crfkit.corpus.corpus import Column, Corpus, starts_of
from crfkit.corpus.labels import Labels, Scheme
from crfkit.features.encoding.attributes import Attributes
from crfkit.per_example import Examples
from crfkit.state import State

Array = np.ndarray


@dataclass(frozen=True)
class Task:
    """What a model is to predict, and from what."""

    labels: Labels
    on_nodes: Array  # bool [attributes]: which attributes the config attaches to labels
    on_edges: Array  # ... and which to steps between labels
    wanted: "WeightNames | None" = None  # Weights to have if possible, even if the data does not show them.


class Bias(NamedTuple):
    """Scores to add to a model's own: token `t` and label `j` get `rows[ids[t], j]`. -inf rules a label out.

    Constraints, margins and partial labels all take this form.
    """

    rows: Array
    ids: Array  # int32 [tokens]


@dataclass
class Batch:
    """Whole documents, ready for a model."""

    corpus: Corpus
    attributes: Attributes
    gold: Array | None = None  # int32 [tokens]: numbers in the task's labels
    bias: Bias | None = None  # Both the loss and the decoder must add it.
    # Only for model types that list "partial labels" or "example weights" in `can`:
    allowed: Bias | None = None  # 0 for each label that a token may have. `gold` is then one such path.
    weights: Array | None = None  # float32 [sentences]

    @property
    def labelling(self) -> Array:
        """`gold`, which training data always has."""
        if self.gold is None:
            raise LookupError("this batch has no gold labels")
        return self.gold


class WeightNames(NamedTuple):
    """Weight `k` joins the attribute `attributes[k]`, or none if that is -1, to `outputs[numbers[k]]`."""

    attributes: Array
    numbers: Array
    outputs: list[str]

    @classmethod
    def of(cls, names: list[str]) -> "WeightNames":
        """For weights that have no attribute."""
        return cls(np.full(len(names), -1), np.arange(len(names)), names)

    @classmethod
    def join(cls, parts: Sequence["WeightNames"]) -> "WeightNames":
        firsts = starts_of(len(part.outputs) for part in parts)
        return cls(
            np.concatenate([part.attributes for part in parts]),
            np.concatenate([part.numbers + first for part, first in zip(parts, firsts, strict=False)]),
            [name for part in parts for name in part.outputs],
        )


class Loss(ABC):
    """A model's loss on one batch. Different batches' losses run in different threads."""

    @abstractmethod
    def add_gradient(self, weights: Array, gradient: Array) -> float:
        """Add the loss's gradient to `gradient`, and return the loss. Both arrays are float32."""

    # How many documents' approximate inference did not converge in the last pass.
    unconverged = 0


class Decoding(ABC):
    """A model's beliefs about one batch."""

    @abstractmethod
    def best_path(self) -> Array:
        """The likeliest labelling, as int32 [tokens]."""

    @abstractmethod
    def marginals(self) -> Array:
        """Each label's probability at each token, as [tokens, labels]."""

    @abstractmethod
    def span_probabilities(self, spans: Array) -> Array:
        """The probability that each row of (first token, stop token, kind) is exactly a span."""

    def log_z(self) -> Array | None:
        """Each sentence's log partition function, or None where sentences are not independent and exact."""
        return None

    def other_columns(self) -> dict[str, Column]:
        """The best labels for each of the model type's `other_columns`."""
        return {}

    # How many documents' approximate inference has not converged.
    unconverged = 0


Decoder = Callable[[Batch], Decoding]


class Model(ABC):
    n_weights: int
    closed_form: Array | None = None  # Weights that need no trainer.
    has_hidden_states = False  # If so, its loss takes care of a batch's `allowed` itself.

    def initial_weights(self, rng: np.random.Generator) -> Array:
        return np.zeros(self.n_weights, np.float32)

    def examples(self, batches: Sequence[Batch]) -> Examples:
        """For the built-in model types that list "online training" in `can`."""
        raise NotImplementedError

    @abstractmethod
    def loss(self, batch: Batch) -> Loss: ...

    @abstractmethod
    def decoder(self, weights: Array) -> Decoder:
        """A function that decodes batches with these weights. Several threads may call it at once."""

    @abstractmethod
    def save(self) -> dict[str, Array]:
        """What `ModelType.restore` needs, apart from the task and the config."""

    def weight_names(self) -> WeightNames:
        """What each weight means, for `inspect`, `explain` and starting from another model."""
        return WeightNames.of([f"weight {number}" for number in range(self.n_weights)])


class ModelType(ABC):
    # Any of "partial labels" (`build` then meets gold labels of -1), "example weights", "online training",
    # and "explanations" (the loss is log Z less a gold score that is linear in the weights).
    can: ClassVar[frozenset[str]] = frozenset()
    # The scheme to train spans in. None keeps the data's. Either way the user is answered in the data's.
    scheme: Scheme | None = None

    @property
    def other_columns(self) -> tuple[str, ...]:
        """Columns that the model predicts beside the labels. Features may not read them."""
        return ()

    @abstractmethod
    def build(self, task: Task, batches: Sequence[Batch]) -> Model:
        """Decide from the training data which weights exist."""

    @abstractmethod
    def restore(self, task: Task, state: State) -> Model: ...
