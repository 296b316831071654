"""Where a token stands in its sentence."""

from dataclasses import dataclass
from typing import Annotated

import numpy as np
from pydantic import Field

from crfkit.corpus.corpus import Column, Corpus
from crfkit.features.base import ContextExtractor, Observed

Count = Annotated[int, Field(ge=0, le=20)]


def position(reach: Count = 1, parts: Count = 0) -> ContextExtractor:
    """A bias that every token has, its distance from each end of the sentence, and the part it is in.

    Args:
        reach: How many tokens at each end are told their distance from it.
        parts: Cut the sentence into this many equal parts, and tell each token its own.
    """
    return _Position(reach=reach, parts=parts)


@dataclass(frozen=True)
class _Position(ContextExtractor):
    reach: int
    parts: int

    def extract(self, words: Column, corpus: Corpus) -> Observed:
        lengths = np.diff(corpus.sentence_starts)
        sentence_length = np.repeat(lengths, lengths)
        before = np.arange(len(corpus)) - np.repeat(corpus.sentence_starts[:-1], lengths)
        after = sentence_length - 1 - before
        part = before * self.parts // sentence_length
        # A position is these three numbers. They are packed into one, so that each that occurs is described once.
        positions = (np.minimum(before, self.reach), np.minimum(after, self.reach), part)
        shape = (self.reach + 1, self.reach + 1, max(self.parts, 1))
        codes, types = np.unique(np.ravel_multi_index(positions, shape), return_inverse=True)
        distinct = np.transpose(np.unravel_index(codes, shape)).tolist()
        return Observed(types, [self._describe(*position) for position in distinct])

    def _describe(self, before: int, after: int, part: int) -> list[str]:
        names = ["bias"]
        if before < self.reach:
            names.append(f"first+{before}")
        if after < self.reach:
            names.append(f"last-{after}")
        if self.parts > 0:
            names.append(f"part={part}")
        return names
