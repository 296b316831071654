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
    return _Position(reach, parts)


@dataclass(frozen=True)
class _Position(ContextExtractor):
    reach: int
    parts: int

    def extract(self, words: Column, corpus: Corpus) -> Observed:
        lengths = np.diff(corpus.sentence_starts)
        length = np.repeat(lengths, lengths)
        before = np.arange(len(corpus)) - np.repeat(corpus.sentence_starts[:-1], lengths)
        shape = self.reach + 1, self.reach + 1, max(self.parts, 1)
        place = (
            np.minimum(before, self.reach),
            np.minimum(length - 1 - before, self.reach),
            before * self.parts // length,
        )
        used, types = np.unique(np.ravel_multi_index(place, shape), return_inverse=True)
        return Observed(
            types, [self._describe(*place) for place in np.transpose(np.unravel_index(used, shape)).tolist()]
        )

    def _describe(self, before: int, after: int, part: int) -> list[str]:
        names = {
            f"first+{before}": before < self.reach,
            f"last-{after}": after < self.reach,
            f"part={part}": self.parts,
        }
        return ["bias", *(name for name, applies in names.items() if applies)]
