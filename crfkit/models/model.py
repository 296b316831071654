"""The protocol of model plugins.

A `ModelType` holds a config's options. It builds a `Model`, which knows which weights exist but not
their values. Given weights, a model gives a `Loss` on labelled data and a `Decoding` of any data.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from crfkit.corpus.corpus import Corpus
from crfkit.corpus.labels import Labels, Scheme
from crfkit.features.attributes import Attributes
from crfkit.state import State

Array = np.ndarray


@dataclass(frozen=True)
class Task:
    """What a model is to predict, and from what."""

    labels: Labels
    on_nodes: Array  # bool [attributes]: which attributes the config attaches to labels
    on_edges: Array  # ... and which to steps between labels


@dataclass(frozen=True)
class Batch:
    """Whole documents, ready for a model."""

    corpus: Corpus
    attributes: Attributes
    gold: Array | None = None  # int32 [tokens]: numbers in the task's labels

    @property
    def labelling(self) -> Array:
        """`gold`, which training data always has."""
        if self.gold is None:
            raise LookupError("this batch has no gold labels")
        return self.gold


class Loss(ABC):
    """A model's loss on one batch. Different batches' losses run in different threads."""

    @abstractmethod
    def add_gradient(self, weights: Array, gradient: Array) -> float:
        """Add the loss's gradient to `gradient`, and return the loss. Both arrays are float32."""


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


Decoder = Callable[[Batch], Decoding]


class Model(ABC):
    n_weights: int

    @abstractmethod
    def loss(self, batch: Batch) -> Loss: ...

    @abstractmethod
    def decoder(self, weights: Array) -> Decoder:
        """A function that decodes batches with these weights. Several threads may call it at once."""

    @abstractmethod
    def save(self) -> dict[str, Array]:
        """What `ModelType.restore` needs, apart from the task and the config."""


class ModelType(ABC):
    # The scheme to train spans in. None keeps the data's. Either way the user is answered in the data's.
    scheme: Scheme | None = None

    @abstractmethod
    def build(self, task: Task, batches: Sequence[Batch]) -> Model:
        """Decide from the training data which weights exist."""

    @abstractmethod
    def restore(self, task: Task, state: State) -> Model: ...
