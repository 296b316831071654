"""The protocol of segment features, which describe a whole run of tokens to a semi-Markov model."""

from abc import ABC, abstractmethod
from collections.abc import Iterable

from crfkit.corpus.corpus import Column, Corpus
from crfkit.features.base import Match


class SegmentExtractor(ABC):
    """Describes whole runs of tokens to a semi-Markov model, by giving them names.

    A config uses it in a block such as [model.segments.phrase]. Each name that enough gold segments have in
    training gets a weight for each kind, which adds to the score of any segment with that name.

    Only `matches` is required. If nearly every run has some name, as when the name is the run's own text, override
    `describe` and `restricted` too, so that not all runs need be listed.
    """

    @abstractmethod
    def matches(self, words: Column, corpus: Corpus, longest: int) -> Iterable[Match]:
        """Yield (first token, stop token, name) for the runs that have a name, in any order.

        Tokens are numbered through the whole corpus, and the stop token is the one after the run. A run must not be
        empty or leave its sentence, and it may have several names. Runs of over `longest` tokens can be skipped,
        since no segment is that long. `words` is the corpus's words in Unicode NFC.
        """

    def describe(self, words: Column, corpus: Corpus, segments: list[tuple[int, int]]) -> Iterable[Match]:
        """The matches among the gold `segments`, each (first token, stop token). Training counts their names.

        By default it filters `matches`. Override it if naming a given run is cheaper than finding all.
        """
        wanted = set(segments)
        longest = max((stop - first for first, stop in segments), default=0)
        return (match for match in self.matches(words, corpus, longest) if match[:2] in wanted)

    def restricted(self, names: list[str]) -> "SegmentExtractor":
        """The extractor whose `matches` the model uses, once it knows that only these names have weights.

        Any other name that it finds is ignored, so by default it is this one.
        """
        return self
