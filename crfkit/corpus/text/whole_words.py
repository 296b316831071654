"""Listing the tokens of a corpus that its rules would split, such as "C++" or a rare abbreviation."""

from collections import Counter, defaultdict
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from crfkit.corpus.corpus import Corpus
from crfkit.corpus.text.styles import is_unspaced
from crfkit.corpus.text.tokenizer import Tokenizer


def with_whole_words(tokenizer: Tokenizer, corpora: Sequence[Corpus], counts: Counter[str]) -> Tokenizer:
    """Keep a token whole if it mostly is. One such as "No." that mostly is not stays whole before the same words."""
    candidates = (word for word in counts if not word.isalpha() and word.split() == [word] and not is_unspaced(word))
    pieces = {word: found for word in candidates if len(found := tokenizer.split(word).words) > 1}
    in_two = {word: found for word, found in pieces.items() if len(found) == 2}
    pairs = _count_pairs(corpora, {found[0] for found in in_two.values()} | in_two.keys())
    whole = {word for word, found in in_two.items() if counts[word] > pairs[found[0], found[1]]}
    whole |= {word for word in pieces.keys() - in_two.keys() if counts[word] > 1}

    whole_before = defaultdict(list)
    for word, following in sorted(pairs):
        is_name = word[0].isupper() and following[:1].isalnum() and not following[0].islower()
        if word in in_two and word not in whole and is_name and not word[-1].isalnum():
            whole_before[word].append(following)
    return replace(
        tokenizer, whole=tuple(sorted(whole)), whole_before={word: tuple(each) for word, each in whole_before.items()}
    )


def _count_pairs(corpora: Sequence[Corpus], firsts: set[str]) -> Counter[tuple[str, str]]:
    """How often each of these words has each other after it, in one sentence."""
    pairs: Counter[tuple[str, str]] = Counter()
    for corpus in corpora:
        words = corpus.words
        is_counted = np.append(np.array([word in firsts for word in words.values], bool)[words.ids], False)
        is_counted[corpus.sentence_starts - 1] = False
        tokens = np.flatnonzero(is_counted)
        strings = np.array(words.values, object)
        pairs.update(zip(strings[words.ids[tokens]].tolist(), strings[words.ids[tokens + 1]].tolist(), strict=True))
    return pairs
