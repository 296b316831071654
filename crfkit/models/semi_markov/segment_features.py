"""The weights of a semi-Markov model's segment features: one for each known name and kind."""

from collections import Counter
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from crfkit.corpus.corpus import Corpus
from crfkit.errors import CrfkitError
from crfkit.features.segment.base import SegmentExtractor
from crfkit.state import State, pack_strings

Array = np.ndarray


class Matches(NamedTuple):
    """Runs of tokens with a known name, in order of their last token."""

    stops: Array
    lengths: Array
    names: Array


class SegmentFeatures:
    def __init__(self, extractors: dict[str, SegmentExtractor], names: dict[str, list[str]]) -> None:
        self._names = names
        self._extractors = {
            block: extractor.restricted(names[block]) for block, extractor in sorted(extractors.items())
        }
        self.names = [f"{block}:{name}" for block in self._extractors for name in names[block]]
        numbers = iter(range(len(self.names)))
        self._numbers = {block: dict(zip(names[block], numbers, strict=False)) for block in self._extractors}

    @classmethod
    def build(
        cls, extractors: dict[str, SegmentExtractor], gold: Sequence[tuple[Corpus, Array]], min_count: int
    ) -> "SegmentFeatures":
        """Keep the names that `min_count` of the gold segments have."""
        counts: dict[str, Counter[str]] = {block: Counter() for block in extractors}
        for corpus, segments in gold:
            words, runs = corpus.words.composed(), [(first, stop) for first, stop, _ in segments.tolist()]
            for block, extractor in extractors.items():
                counts[block].update(name for _, _, name in extractor.describe(words, corpus, runs))
        kept = {block: sorted(name for name, n in some.items() if n >= min_count) for block, some in counts.items()}
        return cls(extractors, kept)

    @classmethod
    def restore(cls, extractors: dict[str, SegmentExtractor], state: State) -> "SegmentFeatures":
        return cls(extractors, {block: state.strings(block) for block in extractors})

    def save(self) -> dict[str, Array]:
        return {block: pack_strings(names) for block, names in self._names.items()}

    def find(self, corpus: Corpus, longest: int) -> Matches:
        words = corpus.words.composed()
        found = [
            (stop, stop - first, self._numbers[block][name])
            for block, extractor in self._extractors.items()
            for first, stop, name in extractor.matches(words, corpus, longest)
            if name in self._numbers[block]
        ]
        rows = np.array(found, np.int64).reshape(-1, 3)
        stops, lengths, names = np.ascontiguousarray(rows[np.argsort(rows[:, 0], kind="stable")].T)
        if ((lengths < 1) | (lengths > stops) | (stops > len(corpus))).any():
            raise CrfkitError(
                "a segment extractor gave a run that is empty or outside the corpus. Correct its `matches`."
            )
        return Matches(stops, lengths, names)
