"""The protocol of model plugins.

A `ModelType` holds a config's options. It builds a `Model`, which knows which weights exist but not
their values. Given weights, a model gives a `Loss` on labelled data and a `Decoding` of any data.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import ClassVar, NamedTuple

import numpy as np

from crfkit.corpus.corpus import Column, Corpus
from crfkit.corpus.labels.layers import MAX_DEPTH
from crfkit.corpus.labels.schemes import Labels, Scheme
from crfkit.features.encoding.attributes import Attributes
from crfkit.models.weight_names import WeightNames
from crfkit.plugin_support.online_examples import OnlineExamples
from crfkit.plugin_support.state import State

Array = np.ndarray


@dataclass(frozen=True)
class Task:
    """What a model is to predict, and from what.

    Attributes:
        labels: The labels. Everywhere else a label is its number in this set.
        on_nodes: For each attribute, whether the config attaches it to labels.
        on_edges: For each attribute, whether the config attaches it to transitions between labels.
        wanted: Weights to have if possible, even if the training data does not show them. They are those of a
            model that this one starts from. A model that gives every pair a weight can ignore them.
    """

    labels: Labels
    on_nodes: Array
    on_edges: Array
    wanted: WeightNames | None = None

    @property
    def n_attributes(self) -> int:
        """How many attributes there are. They are numbered from 0."""
        return len(self.on_nodes)


class Bias(NamedTuple):
    """Scores to add to a model's own, for each token and label. -inf rules a label out.

    Constraints, margins, partial labels and the n-best search all reach a model in this form. Most tokens share
    a row, so token `t` and label `j` get `rows[ids[t], j]`.
    """

    rows: Array  # float32 [rows, labels]
    ids: Array  # int32 [tokens]

    @classmethod
    def of(cls, scores: Array) -> "Bias":
        """The bias that adds `scores`, which has a row for each token."""
        return cls(np.asarray(scores, np.float32), np.arange(len(scores), dtype=np.int32))

    def scores(self) -> Array:
        """The scores as a new array, [tokens, labels]."""
        return self.rows[self.ids]

    def take(self, tokens: slice) -> "Bias":
        """The bias of some of the tokens."""
        return Bias(self.rows, self.ids[tokens])


@dataclass
class Batch:
    """Whole documents, ready for a model. A model must not change any of its arrays.

    Attributes:
        corpus: The tokens. `corpus.sentence_starts` splits them into sentences, of which some may be empty.
        attributes: Each token's attributes.
        gold: Each token's right label, as int32. It is None in data to tag.
        bias: If it is not None, both the loss and the decoder must add it to every labelling's score, the gold
            one's too.
        allowed: With partial labels, a bias that is 0 for each label that a token may have. Only a model with
            hidden states reads it.
        weights: Each sentence's weight, as float32. Only a model type that lists `Capability.EXAMPLE_WEIGHTS`
            is given any.
        holds_other_columns: Whether a model that predicts other columns too must allow only their gold values. With
            partial labels, one of the two losses that are subtracted has this. It holds for `inner_layers` too.
        inner_layers: The gold spans that overlap those of `gold`, as more labellings: int32 [layers, tokens]. Each
            layer has the longest spans that the layers before it could not hold. Only a model type that lists
            `Capability.OVERLAPPING_SPANS` is given any.
        inner_bias: For the decoder of such a model, a bias on the inner layers, by which `explain` finds their
            runners-up. It has a column for each label of the first inner layer, then of the second, and so on.
        margins: If `bias` stands for margins: that of a wrong label, and how much more a wrong O has. A model with
            inner layers may use them to give those margins too.
    """

    corpus: Corpus
    attributes: Attributes
    gold: Array | None = None
    bias: Bias | None = None
    allowed: Bias | None = None
    weights: Array | None = None
    holds_other_columns: bool = False
    inner_layers: Array | None = None
    inner_bias: Bias | None = None
    margins: tuple[float, float] | None = None

    @property
    def labelling(self) -> Array:
        """`gold`, which training data always has."""
        if self.gold is None:
            raise LookupError("this batch has no gold labels")
        return self.gold

    def sentence(self, number: int) -> "Batch":
        """One sentence, as a batch of its own."""
        tokens = slice(*self.corpus.sentence_starts[number : number + 2].tolist())
        return Batch(
            self.corpus.sentence(number),
            self.attributes.take(tokens),
            gold=None if self.gold is None else self.gold[tokens],
            bias=None if self.bias is None else self.bias.take(tokens),
            allowed=None if self.allowed is None else self.allowed.take(tokens),
            weights=None if self.weights is None else self.weights[number : number + 1],
            inner_layers=None if self.inner_layers is None else self.inner_layers[:, tokens],
            inner_bias=None if self.inner_bias is None else self.inner_bias.take(tokens),
            margins=self.margins,
        )


class Loss(ABC):
    """A model's loss on one batch: the negative log probability of its gold labels.

    It is made once and asked in every pass, so prepare in its constructor what does not depend on the weights.
    Different batches' losses run in different threads.

    Attributes:
        unconverged: How many documents' approximate inference did not converge in the last pass.
    """

    unconverged = 0

    @abstractmethod
    def add_gradient(self, weights: Array, gradient: Array) -> float:
        """Add the loss's gradient to what `gradient` holds, and return the loss. Both arrays are float32."""


class Decoding(ABC):
    """A model's beliefs about one batch, with the batch's bias added.

    Where the bias leaves a sentence no labelling, `best_path` and `log_z` raise `NoPathError(sentence)`.

    Attributes:
        unconverged: How many documents' approximate inference has not converged.
    """

    unconverged = 0

    @abstractmethod
    def best_path(self) -> Array:
        """The likeliest labelling, as int32 [tokens]."""

    @abstractmethod
    def marginals(self) -> Array:
        """Each label's probability at each token, as [tokens, labels]."""

    @abstractmethod
    def span_probabilities(self, spans: Array) -> Array:
        """For each row of (first token, stop token, kind), the probability that exactly those tokens are a span."""

    def log_z(self) -> Array | None:
        """Each sentence's log partition function, or None where sentences are not independent and exact.

        Without it a tagger has no `probability`, `n_best` or `once`.
        """
        return None

    def other_columns(self) -> dict[str, Column]:
        """The best labels for each of the model type's `other_columns`."""
        return {}

    def inner_layers(self) -> Array | None:
        """The spans that overlap those of `best_path`, in the same labelling, as int32 [layers, tokens] of labels.

        The bias and `marginals` are about the outermost layer, and `span_probabilities` about a span in any layer.
        """
        return None


Decoder = Callable[[Batch], Decoding]


class Model(ABC):
    """Which weights exist, and what they mean. The weights themselves are one flat vector, which crfkit keeps.

    Attributes:
        n_weights: The length of that vector.
        closed_form: Weights that `build` has worked out by itself. If they are set, no trainer runs.
        has_hidden_states: Whether several paths of states spell one labelling. If so, the loss sums over them,
            and takes care of a batch's `allowed` itself.
    """

    n_weights: int
    closed_form: Array | None = None
    has_hidden_states = False

    def initial_weights(self, rng: "np.random.Generator") -> Array:
        """Where training starts. By default, at 0."""
        return np.zeros(self.n_weights, np.float32)

    @abstractmethod
    def loss(self, batch: Batch) -> Loss:
        """The loss on a batch of training data."""

    @abstractmethod
    def decoder(self, weights: Array) -> Decoder:
        """A function that decodes batches with these weights. Several threads may call it at once."""

    @abstractmethod
    def save(self) -> dict[str, Array]:
        """What `ModelType.restore` needs, apart from the task and the config. The weights are not part of it."""

    def weight_names(self) -> WeightNames:
        """What each weight means.

        `inspect` and `explain` show the names, and `start_from` matches two models' weights by them. By default
        weights are only numbered, and `start_from` is refused.
        """
        return WeightNames.numbered(self.n_weights)

    def examples(self, batches: Sequence[Batch]) -> OnlineExamples | None:
        """The batches in a form that compiled online trainers run on, if the model has one.

        It is only an optimisation. Without it, online trainers use `loss` and `decoder` on each sentence.
        """
        return None


class ModelType(ABC):
    """What a model plugin returns. Make it a dataclass, and its fields are the options of [model].

    Attributes:
        can: Its capabilities, as a frozenset of `Capability`.
        scheme: The scheme to train spans in. None keeps the data's. Either way, users are answered in the data's.
    """

    can: ClassVar[frozenset[str]] = frozenset()
    scheme: Scheme | None = None

    @property
    def other_columns(self) -> tuple[str, ...]:
        """Columns that the model predicts beside the labels. Features may not read them."""
        return ()

    @property
    def max_layers(self) -> int:
        """With `Capability.OVERLAPPING_SPANS`, how many layers a batch may have, counting that of `gold`."""
        return MAX_DEPTH

    @abstractmethod
    def build(self, task: Task, batches: Sequence[Batch]) -> Model:
        """Decide from the training data which weights exist."""

    @abstractmethod
    def restore(self, task: Task, state: State) -> Model:
        """Make the model again from the arrays that its `save` returned."""
