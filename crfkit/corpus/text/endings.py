"""Learning the cuts that fall between two letters: "do|n't", "gon|na", a Korean particle, or "del" as "de el"."""

import itertools
from collections import Counter, defaultdict
from collections.abc import Iterable, Mapping
from typing import NamedTuple

from crfkit.corpus.text.styles import is_word_edge
from crfkit.corpus.text.tokenizer import Tokenizer

_FEWEST_STEMS = 2


class Run(NamedTuple):
    """Tokens that touch each other in their text: as they are written there, and as the corpus has them."""

    written: tuple[str, ...]
    words: tuple[str, ...]

    def is_cut_inside_a_word(self) -> bool:
        """Whether one token ends and the next starts with a letter, in a script that has spaces."""
        pairs = itertools.pairwise(self.written)
        return any((edge := left[-1:] + right[:1]).isalpha() and not is_word_edge(edge, 1) for left, right in pairs)


# For each token in lower case, how often the corpus has it as each row of words.
Readings = dict[str, Counter[tuple[str, ...]]]


def readings_of(runs: Mapping[Run, int], tokenizer: Tokenizer) -> Readings:
    """What the corpus makes of each of the tokenizer's tokens that starts and ends where one of its own does."""
    readings: Readings = defaultdict(Counter)
    for run, count in runs.items():
        if not run.is_cut_inside_a_word():
            for word in map(str.lower, run.written):
                readings[word][(word,)] += count
            continue
        text = "".join(run.written)
        number_at = {edge: number for number, edge in enumerate(itertools.accumulate(map(len, run.written), initial=0))}
        for start, end in tokenizer.tokens(text):
            if start in number_at and end in number_at:
                words = run.words[number_at[start] : number_at[end]]
                readings[text[start:end].lower()][tuple(map(str.lower, words))] += count
    return readings


def splits_among(readings: Readings) -> dict[str, tuple[str, ...]]:
    """The tokens that are several words more often than not."""
    usual = {token: counts.most_common(1)[0][0] for token, counts in readings.items()}
    return {token: words for token, words in sorted(usual.items()) if len(words) > 1}


def endings_among(cut: Iterable[tuple[str, str]], uncut: Iterable[str]) -> tuple[str, ...]:
    """The endings that are cut off more different words than they stay on, the longest first.

    Args:
        cut: Each stem, with the ending that was cut off it.
        uncut: The words that stayed whole.
    """
    n_stems = Counter(ending for _, ending in set(cut))
    endings = [ending for ending, count in n_stems.items() if count >= _FEWEST_STEMS]
    lengths = set(map(len, endings))
    n_whole = Counter(word[-length:] for word in set(uncut) for length in lengths if len(word) > length)
    return tuple(
        sorted((each for each in endings if n_stems[each] > n_whole[each]), key=lambda each: (-len(each), each))
    )
