"""How the training text uses a word: how often, and in what case."""

from collections import Counter
from collections.abc import Iterable

import numpy as np

from crfkit.corpus.corpus import Column, Corpus
from crfkit.features.base import TrainedExtractor, WordExtractor
from crfkit.features.token.orthography import case
from crfkit.state import State, pack_counts, pack_strings

# A word seen less often is described like an unseen one, so that training learns what to do with those.
_FEWEST = 3


def usage() -> TrainedExtractor:
    """Whether a word is rare in the training text, and how often it has a capital inside a sentence there."""
    return _Usage()


class _Usage(TrainedExtractor):
    def fit(self, shards: Iterable[tuple[Column, Corpus]]) -> dict[str, np.ndarray]:
        seen: Counter[str] = Counter()
        inside: Counter[str] = Counter()
        lower: Counter[str] = Counter()
        for words, corpus in shards:
            firsts = words.ids[corpus.sentence_starts[:-1][np.diff(corpus.sentence_starts) > 0]]
            opening = np.bincount(firsts, minlength=len(words.values)).tolist()
            for word, count, first in zip(words.values, words.counts().tolist(), opening, strict=True):
                key = word.casefold()
                seen[key] += count
                inside[key] += count if word.islower() else count - first
                lower[key] += count * word.islower()
        keys = [key for key, count in seen.items() if count >= _FEWEST]
        counts = np.array([(seen[key], inside[key], lower[key]) for key in keys], np.int64).reshape(-1, 3)
        return {"words": pack_strings(keys), "counts": pack_counts(counts)}

    def load(self, state: State) -> WordExtractor:
        words = state.strings("words")
        counts = dict(zip(words, state.integers("counts", 2**62, (len(words), 3)).tolist(), strict=True))

        def describe(word: str) -> str:
            seen, inside, lower = counts.get(word.casefold(), (0, 0, 0))
            if not seen:
                return f"{case(word)},rare"
            habit = "unclear" if not inside else "capital" if not lower else "lower" if lower > inside / 2 else "both"
            return f"{case(word)},{habit}{',common' * (seen >= 30)}"

        return describe
