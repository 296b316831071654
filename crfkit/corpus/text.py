"""Cutting running text into sentences and tokens, in the way that the training data was cut."""

import itertools
import re
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import regex

from crfkit.corpus.corpus import Corpus
from crfkit.corpus.documents import Document

Offsets = list[tuple[int, int]]

# Scripts that put no spaces between words. Each of their characters is a token.
_UNSPACED = r"\p{Han}\p{Hiragana}\p{Katakana}\p{Thai}\p{Lao}\p{Khmer}\p{Myanmar}"
_LETTER = rf"[[\p{{L}}\p{{M}}]--[{_UNSPACED}]]"
_WORD = rf"[\w--[{_UNSPACED}]]+"
_ADDRESS = r"(?:https?://|www\.)\S*[\w/]|[\w.+-]{1,64}@[\w-]+(?:\.[\w-]+)+"
# The pattern of one token in each style, from the finest style to the coarsest.
STYLES = {
    "characters": r"(?=\S)\X",
    "letters": rf"{_LETTER}+|\d+|(?=\S)\X",
    "words": rf"{_ADDRESS}|[@#]?{_WORD}(?:(?:[-'’&]|(?<=\d)[.,:/](?=\d)){_WORD})*|\.\.+|--+|(?=\S)\X",
    "spaces": r"\S+",
}
_TWO_OF_A_WORD = regex.compile(rf"[\w--[{_UNSPACED}]]{{2}}", regex.VERSION1)
_CLITICS = ("n't", "'s", "'m", "'d", "'re", "'ve", "'ll")
_SENTENCE_ENDS = frozenset(".!?。！？।؟")
_MAY_END_SENTENCE = re.compile("[\n" + "".join(_SENTENCE_ENDS) + "]")
_CLOSERS = frozenset("\"'’”»)]")
_BLANK_LINE = re.compile(r"\n[ \t\r]*\n")
_MOST_STRETCHES = 2**16
_LONGEST_STRETCH = 40
_MOST_PIECES = 8  # The most tokens that are joined again to make one of `Tokenizer.whole`.


@dataclass(frozen=True)
class Tokenizer:
    """Cuts text into tokens and sentences. `Tokenizer.like(corpus)` finds the settings that a corpus was cut with.

    Attributes:
        style: A key of `STYLES`, or a regular expression that matches one token.
        sentences: Whether to cut a text into sentences. Otherwise all of it is one sequence.
        whole: Tokens such as "Mr." that stay whole, though the style would split them.
        clitics: Endings such as "n't" that are tokens of their own.
    """

    style: str = "words"
    sentences: bool = True
    whole: tuple[str, ...] = ()
    clitics: tuple[str, ...] = ()

    @classmethod
    def like(cls, corpus: Corpus, style: str | None = None, sentences: bool | None = None) -> "Tokenizer":
        """Make a tokenizer that cuts new text as the corpus was cut. Give `style` or `sentences` to fix that choice."""
        words = corpus.words.values
        counts = corpus.words.counts()
        if not style:
            style = next((name for name in STYLES if _style_fits(name, words, counts)), "words")
        if sentences is None:
            sentences = _holds_sentences(corpus)
        return cls(
            style=style,
            sentences=sentences,
            whole=_words_to_keep_whole(style, words, counts),
            clitics=_clitics_among(words) if style == "words" else (),
        )

    def document(self, text: str) -> Document:
        """Cut `text` into a document whose only column is the words. It keeps the text and their offsets."""
        tokens = self.tokens(text)
        sentences = [[(text[start:end],) for start, end in sentence] for sentence in self.cut(text, tokens)]
        lines = lines_of(text, tokens, first_line=1)
        return Document(sentences, columns=("word",), lines=lines, text=text, offsets=tokens)

    def tokens(self, text: str) -> Offsets:
        """The (start, end) of each token in `text`, in order."""
        if self.style not in STYLES:
            return self._search(text)
        # In our own styles no token holds a space, so each stretch between spaces can be cut once, and remembered.
        tokens: Offsets = []
        known, at = self._cut_before, 0
        for stretch in text.split(" "):
            pieces = known.get(stretch)
            if pieces is None:
                pieces = self._search(stretch)
                if len(known) >= _MOST_STRETCHES:
                    known.clear()
                if len(stretch) <= _LONGEST_STRETCH:
                    known[stretch] = pieces
            for start, end in pieces:
                tokens.append((at + start, at + end))
            at += len(stretch) + 1
        return tokens

    def _search(self, text: str) -> Offsets:
        tokens = [match.span() for match in self._pattern.finditer(text) if match[0]]
        if self.whole:
            tokens = list(self._rejoin(text, tokens))
        if self.clitics:
            tokens = list(self._split_clitics(text, tokens))
        return tokens

    def cut(self, text: str, tokens: Offsets, uncut: frozenset[int] = frozenset()) -> list[Offsets]:
        """Group tokens into sentences. No sentence starts at a token whose number is in `uncut`.

        A sentence starts after a blank line, or after a full stop or the like if the next word is not in lower case.
        """
        if not tokens:
            return []
        if not self.sentences or not _MAY_END_SENTENCE.search(text, 0, tokens[-1][0]):
            return [tokens]
        firsts = _sentence_firsts(text, tokens, uncut)
        return [tokens[first:stop] for first, stop in itertools.pairwise([*firsts, len(tokens)])]

    @cached_property
    def _pattern(self) -> regex.Pattern:
        return compile_style(self.style)

    @cached_property
    def _cut_before(self) -> dict[str, Offsets]:
        return {}

    @cached_property
    def _whole(self) -> frozenset[str]:
        return frozenset(self.whole)

    def _rejoin(self, text: str, tokens: Offsets) -> Iterator[tuple[int, int]]:
        """Join each longest run of touching tokens that spells one of `whole`."""
        first = 0
        while first < len(tokens):
            start, end = tokens[first]
            last = first
            for following in range(first + 1, min(first + _MOST_PIECES, len(tokens))):
                following_start, following_end = tokens[following]
                if following_start != end:
                    break
                end = following_end
                if text[start:end] in self._whole:
                    last = following
            yield start, tokens[last][1]
            first = last + 1

    def _split_clitics(self, text: str, tokens: Offsets) -> Iterator[tuple[int, int]]:
        for start, end in tokens:
            word = text[start:end].replace("’", "'").lower()
            if word.endswith(self.clitics) and word not in self.clitics:
                ending = next(clitic for clitic in self.clitics if word.endswith(clitic))
                yield start, end - len(ending)
                yield end - len(ending), end
            else:
                yield start, end


def is_word_edge(text: str, offset: int) -> bool:
    """Whether an offset is anywhere but between two letters or digits of one word."""
    return not 0 < offset < len(text) or not _TWO_OF_A_WORD.match(text, offset - 1)


def compile_style(style: str) -> regex.Pattern:
    """The pattern of one token, for a key of `STYLES` or for a user's own regular expression."""
    return regex.compile(STYLES.get(style, style), regex.VERSION1)


def lines_of(text: str, tokens: Offsets, first_line: int) -> list[int]:
    """The number of the line that each token starts on, given the number of the text's first line."""
    if "\n" not in text:
        return [first_line] * len(tokens)
    breaks = [match.start() for match in re.finditer("\n", text)]
    breaks_before = np.searchsorted(breaks, [start for start, _ in tokens])
    return (first_line + breaks_before).tolist()


def _sentence_firsts(text: str, tokens: Offsets, uncut: frozenset[int]) -> list[int]:
    """The number of the first token of each sentence. It runs for every token, so its tests are written inline."""
    firsts = [0]
    has_ended = False  # Whether the tokens so far end with a stop, and perhaps some closing quotes or brackets.
    previous_end = tokens[0][0]
    for number, (start, end) in enumerate(tokens):
        if not has_ended and end - start > 1 and start - previous_end < 2:  # Most tokens neither start nor end one.
            previous_end = end
            continue
        word = text[start:end]
        gap = text[previous_end:start]
        previous_end = end
        is_stop = word in _SENTENCE_ENDS
        stays_with_stop = is_stop or (word in _CLOSERS and not gap)

        follows_stop = has_ended and not stays_with_stop and not word[0].islower()
        # Scripts such as Chinese leave no space after a stop.
        starts_after_stop = follows_stop and (gap != "" or not word.isascii())
        starts_paragraph = len(gap) > 1 and _BLANK_LINE.search(gap) is not None
        if (starts_after_stop or starts_paragraph) and number not in uncut:
            firsts.append(number)

        ends_initial = word == "." and number > 0 and _is_initial(text, tokens[number - 1])
        has_ended = (is_stop and not ends_initial) or (has_ended and stays_with_stop)
    return firsts


def _is_initial(text: str, token: tuple[int, int]) -> bool:
    """Whether a token is one capital letter, like the J of "J. Smith"."""
    start, end = token
    return end - start == 1 and text[start].isupper()


def _style_fits(style: str, words: list[str], counts: np.ndarray) -> bool:
    """Whether the style would leave these words whole, but for a few that `Tokenizer.whole` can list."""
    if style == "words":
        # The sign of text that was cut only at spaces is punctuation left on the ends of words.
        is_misfit = [len(word) > 1 and word[-1] in ",;" and word[-2].isalnum() for word in words]
        tolerated_share = 0.005
    else:
        pattern = compile_style(style)
        is_misfit = [not pattern.fullmatch(word) for word in words]
        tolerated_share = 0.0005
    return counts[is_misfit].sum() <= counts.sum() * tolerated_share


def _words_to_keep_whole(style: str, words: list[str], counts: np.ndarray) -> tuple[str, ...]:
    """The words that occur more than once and that the style would split, sorted."""
    pattern = compile_style(style)
    repeated = [word for word, count in zip(words, counts.tolist(), strict=True) if count > 1]
    return tuple(sorted(word for word in repeated if len(word) > 1 and not pattern.fullmatch(word)))


def _clitics_among(words: list[str]) -> tuple[str, ...]:
    known = {word.replace("’", "'") for word in words}
    return tuple(clitic for clitic in _CLITICS if clitic in known)


def _holds_sentences(corpus: Corpus) -> bool:
    """Whether the sequences are sentences, and not whole messages or records with stops inside them."""
    if corpus.n_sentences > corpus.n_documents:
        return True
    words = corpus.words
    is_stop = np.array([word in _SENTENCE_ENDS for word in words.values], bool)[words.ids]
    is_capitalised = np.array([word[:1].isupper() for word in words.values], bool)[words.ids]
    is_first = np.zeros(len(corpus) + 1, bool)
    is_first[corpus.sentence_starts] = True
    is_last = is_first[1:]
    n_final_stops = (is_stop & is_last).sum()
    n_inner_stops = (is_stop[:-1] & ~is_last[:-1] & is_capitalised[1:]).sum()
    return bool(n_final_stops > n_inner_stops)
