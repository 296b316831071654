"""Clique templates: what a plugin writes to define a new structure."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from crfkit.corpus.corpus import Corpus
from crfkit.errors import ConfigError

Array = np.ndarray


@dataclass(frozen=True)
class Template:
    """Cliques that share one set of weights. A `GeneralCrf` is a list of these.

    A variable is one token's label in one layer. Layer 0 is the labels, and the next ones are the model type's
    `other_columns`. A clique is a few variables that are scored together, and a joint label is one choice of
    labels for all of them. A linear chain is two templates:

    >>> labels = Template(layers=(0,), cliques=offsets(0), features_at=0)
    >>> transitions = Template(layers=(0, 0), cliques=offsets(-1, 0))

    Attributes:
        layers: The layer of each variable of a clique.
        cliques: A function from a corpus to an integer array, [cliques, len(layers)]. A row is one clique, with
            the number in the corpus of each variable's token. A clique must stay inside one document, and have
            no variable twice. `offsets` makes the usual ones.
        features_at: The place in the clique of the token whose features get weights for each joint label.
            Without it there is only one weight for each joint label.
    """

    layers: tuple[int, ...]
    cliques: Callable[[Corpus], Array]
    features_at: int | None = None

    def __post_init__(self) -> None:
        if isinstance(self.cliques, _Offsets) and len(self.cliques.distances) != len(self.layers):
            raise ConfigError(
                f"[model] a template has {len(self.layers)} layers, {self.layers}, but {len(self.cliques.distances)} "
                f"offsets, {self.cliques}. Give one offset for each layer."
            )


@dataclass(frozen=True, repr=False)
class _Offsets:
    """A class and not a closure, so that a template can check its length and errors can show it."""

    distances: tuple[int, ...]

    def __repr__(self) -> str:
        return f"offsets({', '.join(map(str, self.distances))})"

    def __call__(self, corpus: Corpus) -> Array:
        starts = corpus.sentence_starts
        lengths = np.diff(starts)
        sentence_first = np.repeat(starts[:-1], lengths)
        sentence_stop = np.repeat(starts[1:], lengths)
        tokens = np.arange(len(corpus))
        fits = (tokens + min(self.distances) >= sentence_first) & (tokens + max(self.distances) < sentence_stop)
        return tokens[fits, None] + np.array(self.distances)


def offsets(*distances: int) -> Callable[[Corpus], Array]:
    """Cliques of the tokens at these offsets from each token, wherever all of them are in its sentence.

    Pass the result as a `Template`'s `cliques`, with one offset for each of its layers. `offsets(-1, 0)` gives
    each token with the one before it, and `offsets(0, 0)` each token twice, for two layers. In two sentences of
    three and two tokens, no clique crosses from token 2 to token 3:

    >>> from crfkit.plugins import Column, Corpus
    >>> words = Column.of(["Ada", "Li", "spoke", "We", "left"])
    >>> corpus = Corpus({"word": words}, sentence_starts=np.array([0, 3, 5]), document_starts=np.array([0, 2]))
    >>> offsets(-1, 0)(corpus).tolist()
    [[0, 1], [1, 2], [3, 4]]
    """
    if not distances:
        raise ConfigError("[model] offsets() has no offsets. Give one for each layer of the template.")
    return _Offsets(distances)
