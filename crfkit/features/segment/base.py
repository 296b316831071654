"""The protocol of segment features, which describe a whole run of tokens to a semi-Markov model."""

from abc import ABC, abstractmethod
from collections.abc import Iterable

from crfkit.corpus.corpus import Column, Corpus
from crfkit.features.token.matches import Match


class SegmentExtractor(ABC):
    """Names runs of tokens. A name that a gold segment has in training gets a weight for each kind."""

    @abstractmethod
    def matches(self, words: Column, corpus: Corpus, longest: int) -> Iterable[Match]:
        """Yield (first token, stop token, name) for runs of up to `longest` tokens within a sentence."""

    def describe(self, words: Column, corpus: Corpus, segments: list[tuple[int, int]]) -> Iterable[Match]:
        """The matches among these gold segments. Override it if that is cheaper than finding all."""
        wanted = set(segments)
        longest = max((stop - first for first, stop in segments), default=0)
        return (match for match in self.matches(words, corpus, longest) if match[:2] in wanted)

    def restricted(self, names: list[str]) -> "SegmentExtractor":
        """An extractor that need find only these names. Override it where most runs have some name."""
        return self
