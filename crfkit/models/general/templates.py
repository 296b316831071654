"""Clique templates: what a plugin writes to define a new structure."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from crfkit.corpus.corpus import Corpus

Array = np.ndarray


@dataclass(frozen=True)
class Template:
    """Cliques that share one set of weights.

    A variable is one token's label in one layer. Layer 0 is the labels, and the next ones are the
    model type's `other_columns`.

    Attributes:
        layers: The layer of each variable of a clique.
        cliques: Gives the tokens of every clique in a corpus, as [cliques, len(layers)]. A clique must
            stay inside one document.
        features_at: The place in the clique of the token whose features get weights for each joint label.
            Without it there is only one weight for each joint label.
    """

    layers: tuple[int, ...]
    cliques: Callable[[Corpus], Array]
    features_at: int | None = None


def offsets(*steps: int) -> Callable[[Corpus], Array]:
    """Cliques of the tokens at these offsets from each token, wherever all are in its sentence."""

    def cliques(corpus: Corpus) -> Array:
        starts, tokens = corpus.sentence_starts, np.arange(len(corpus))
        first, stop = np.repeat(starts[:-1], np.diff(starts)), np.repeat(starts[1:], np.diff(starts))
        return tokens[(tokens + min(steps) >= first) & (tokens + max(steps) < stop), None] + np.array(steps)

    return cliques
