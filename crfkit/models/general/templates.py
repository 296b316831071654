"""Clique templates: what a plugin writes to define a new structure."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from crfkit.corpus.corpus import Corpus
from crfkit.errors import ConfigError

Array = np.ndarray


@dataclass(frozen=True)
class Template:
    """Cliques that share one set of weights.

    A variable is one token's label in one layer. Layer 0 is the labels, and the next ones are the
    model type's `other_columns`.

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
    distances: tuple[int, ...]

    def __repr__(self) -> str:
        return f"offsets({', '.join(map(str, self.distances))})"

    def __call__(self, corpus: Corpus) -> Array:
        starts, tokens = corpus.sentence_starts, np.arange(len(corpus))
        first, stop = np.repeat(starts[:-1], np.diff(starts)), np.repeat(starts[1:], np.diff(starts))
        fits = (tokens + min(self.distances) >= first) & (tokens + max(self.distances) < stop)
        return tokens[fits, None] + np.array(self.distances)


def offsets(*steps: int) -> Callable[[Corpus], Array]:
    """Cliques of the tokens at these offsets from each token, wherever all of them are in its sentence.

    `offsets(-1, 0)` gives each token with the one before it, and `offsets(0, 0)` each token twice, for two layers.
    """
    if not steps:
        raise ConfigError("[model] offsets() has no offsets. Give one for each layer of the template.")
    return _Offsets(steps)
