"""The protocol of feature plugins.

A plugin returns a function from a word to its description, or a `ContextExtractor`. Windows,
conjunctions and the cut-off are applied to either, and neither needs to know.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable, Hashable, Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, ClassVar

import numpy as np

from crfkit.corpus.corpus import Column, Corpus
from crfkit.state import State

# One name, several, names with real values, a dense vector, or nothing.
Description = str | Iterable[str] | Mapping[str, float] | np.ndarray | None
WordExtractor = Callable[[str], Description]


@dataclass(frozen=True)
class Observed:
    """Token `t` is described by `descriptions[types[t]]`. Tokens that share a type share the work.

    With `starts`, token `t` has all of the types `types[starts[t]:starts[t + 1]]`.
    """

    types: np.ndarray
    descriptions: Sequence[Description] | np.ndarray
    starts: np.ndarray | None = None

    @classmethod
    def of_tokens(cls, descriptions: Iterable[Any]) -> "Observed":
        """From one description for each token. Equal strings and tuples become one type."""
        numbers: dict[Hashable, int] = {}
        distinct: list[Description] = []
        types: list[int] = []
        for description in descriptions:
            key = description if description is None or isinstance(description, str | tuple) else len(types)
            types.append(numbers.setdefault(key, len(distinct)))
            if types[-1] == len(distinct):
                distinct.append(description)
        return cls(np.array(types, np.int32), distinct)


class ContextExtractor(ABC):
    """Describes tokens by more than their own word: by their sentence, their document or another column.

    A token's description may depend on its own document only, since documents are batched in any way.

    Attributes:
        takes_dicts: Whether its column holds feature dicts that a Python caller made, in place of strings.
    """

    takes_dicts: ClassVar[bool] = False

    @property
    def reads(self) -> tuple[str, ...]:
        """Other columns that `extract` looks up in the corpus, by name or as "#2" for the third."""
        return ()

    @abstractmethod
    def extract(self, words: Column, corpus: Corpus) -> Observed:
        """Describe every token of `corpus`. `words` is the column that the config chose."""


Extractor = WordExtractor | ContextExtractor


class TrainedExtractor(ABC):
    """An extractor that first learns from the training text. What it learns is saved in the model."""

    @abstractmethod
    def fit(self, shards: Iterable[tuple[Column, Corpus]]) -> dict[str, np.ndarray]:
        """Read the training data, a shard at a time, and return what `load` needs."""

    @abstractmethod
    def load(self, state: State) -> Extractor:
        """Make the extractor from the arrays that `fit` returned: after training, and whenever a model is loaded."""
