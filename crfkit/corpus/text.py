"""Cutting running text into sentences and tokens, in the way that the training data was cut."""

import re
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import regex

from crfkit.corpus.corpus import Corpus
from crfkit.corpus.documents import Document

Offsets = list[tuple[int, int]]

_UNSPACED = r"\p{Han}\p{Hiragana}\p{Katakana}\p{Thai}\p{Lao}\p{Khmer}\p{Myanmar}"
_LETTER = rf"[[\p{{L}}\p{{M}}]--[{_UNSPACED}]]"
_WORD = rf"[\w--[{_UNSPACED}]]+"
_ADDRESS = r"(?:https?://|www\.)\S*[\w/]|[\w.+-]{1,64}@[\w-]+(?:\.[\w-]+)+"
# From the finest to the coarsest.
STYLES = {
    "characters": r"(?=\S)\X",
    "letters": rf"{_LETTER}+|\d+|(?=\S)\X",
    "words": rf"{_ADDRESS}|[@#]?{_WORD}(?:(?:[-'’&]|(?<=\d)[.,:/](?=\d)){_WORD})*|\.\.+|--+|(?=\S)\X",
    "spaces": r"\S+",
}
_CLITICS = ("n't", "'s", "'m", "'d", "'re", "'ve", "'ll")
_SENTENCE_ENDS = frozenset(".!?。！？।؟")
_CLOSERS = frozenset("\"'’”»)]")
_BLANK_LINE = re.compile(r"\n[ \t\r]*\n")
_MOST_PIECES = 8


@dataclass(frozen=True)
class Tokenizer:
    """Cuts text. `Tokenizer.like(corpus)` finds the settings that a corpus was cut with."""

    style: str = "words"  # A key of STYLES, or a regular expression that matches one token.
    sentences: bool = True
    whole: tuple[str, ...] = ()  # Tokens such as "Mr." that the style would split.
    clitics: tuple[str, ...] = ()  # Endings such as "n't" that are tokens of their own.

    @classmethod
    def like(cls, corpus: Corpus, style: str | None = None, sentences: bool | None = None) -> "Tokenizer":
        words, counts = corpus.words.values, corpus.words.counts()
        style = style or next((name for name in STYLES if _fits(name, words, counts)), "words")
        pattern = compile_style(style)
        whole = [
            word
            for word, count in zip(words, counts.tolist(), strict=True)
            if count > 1 and len(word) > 1 and not pattern.fullmatch(word)
        ]
        known = {word.replace("’", "'") for word in words}
        return cls(
            style,
            _holds_sentences(corpus) if sentences is None else sentences,
            tuple(sorted(whole)),
            tuple(clitic for clitic in _CLITICS if clitic in known and style == "words"),
        )

    def document(self, text: str) -> Document:
        """`text` as a document with one column."""
        tokens = self.tokens(text)
        sentences = [[(text[start:end],) for start, end in sentence] for sentence in self.cut(text, tokens)]
        return Document(sentences, ("word",), lines=lines_of(text, tokens, 1), text=text, offsets=tokens)

    def tokens(self, text: str) -> Offsets:
        tokens = [match.span() for match in self._pattern.finditer(text) if match[0]]
        if self.whole:
            tokens = list(self._rejoin(text, tokens))
        return list(self._split_clitics(text, tokens)) if self.clitics else tokens

    def cut(self, text: str, tokens: Offsets, uncut: frozenset[int] = frozenset()) -> list[Offsets]:
        """Group tokens into sentences. None starts at a token whose number is in `uncut`."""
        firsts, has_ended = [0], False
        for number, (start, end) in enumerate(tokens if self.sentences else []):
            word, gap = text[start:end], text[tokens[number - 1][1] : start] if number else ""
            trails = word in _SENTENCE_ENDS or (word in _CLOSERS and not gap)
            follows_end = has_ended and not trails and not word[0].islower() and (gap or not word.isascii())
            if (follows_end or (len(gap) > 1 and _BLANK_LINE.search(gap))) and number not in uncut:
                firsts.append(number)
            is_initial = word == "." and number > 0 and _is_initial(text, tokens[number - 1])
            has_ended = (word in _SENTENCE_ENDS and not is_initial) or (has_ended and trails)
        return [tokens[first:stop] for first, stop in zip(firsts, [*firsts[1:], len(tokens)], strict=True) if tokens]

    @cached_property
    def _pattern(self) -> regex.Pattern:
        return compile_style(self.style)

    @cached_property
    def _whole(self) -> frozenset[str]:
        return frozenset(self.whole)

    def _rejoin(self, text: str, tokens: Offsets) -> Iterator[tuple[int, int]]:
        first = 0
        while first < len(tokens):
            last = first
            for other in range(first + 1, min(first + _MOST_PIECES, len(tokens))):
                if tokens[other][0] != tokens[other - 1][1]:
                    break
                if text[tokens[first][0] : tokens[other][1]] in self._whole:
                    last = other
            yield tokens[first][0], tokens[last][1]
            first = last + 1

    def _split_clitics(self, text: str, tokens: Offsets) -> Iterator[tuple[int, int]]:
        for start, end in tokens:
            word = text[start:end].replace("’", "'").lower()
            if word.endswith(self.clitics) and word not in self.clitics:
                cut = end - next(len(clitic) for clitic in self.clitics if word.endswith(clitic))
                yield from [(start, cut), (cut, end)]
            else:
                yield start, end


def compile_style(style: str) -> regex.Pattern:
    return regex.compile(STYLES.get(style, style), regex.VERSION1)


def lines_of(text: str, tokens: Offsets, first_line: int) -> list[int]:
    if "\n" not in text:
        return [first_line] * len(tokens)
    breaks = [match.start() for match in re.finditer("\n", text)]
    return (first_line + np.searchsorted(breaks, [start for start, _ in tokens])).tolist()


def _is_initial(text: str, token: tuple[int, int]) -> bool:
    return token[1] - token[0] == 1 and text[token[0]].isupper()


def _fits(style: str, words: list[str], counts: np.ndarray) -> bool:
    """Whether the style leaves these words whole, but for a few that `whole` can list."""
    pattern = compile_style(style)
    if style == "words":  # What marks a cut at spaces alone is the punctuation left on words.
        broken = [len(word) > 1 and word[-1] in ",;" and word[-2].isalnum() for word in words]
    else:
        broken = [not pattern.fullmatch(word) for word in words]
    return counts[broken].sum() <= counts.sum() * (0.005 if style == "words" else 0.0005)


def _holds_sentences(corpus: Corpus) -> bool:
    """Whether sequences are sentences, not whole messages or records with stops inside them."""
    if corpus.n_sentences > corpus.n_documents:
        return True
    words = corpus.words
    is_end = np.array([word in _SENTENCE_ENDS for word in words.values], bool)[words.ids]
    is_capital = np.array([word[:1].isupper() for word in words.values], bool)[words.ids]
    is_first = np.zeros(len(corpus) + 1, bool)
    is_first[corpus.sentence_starts] = True
    inside = (is_end[:-1] & is_capital[1:] & ~is_first[1:-1]).sum()
    return bool((is_end & is_first[1:]).sum() > inside)
