"""What one column looks like, in a sample of a file."""

import itertools
import re
from collections.abc import Callable, Sequence
from functools import cached_property
from operator import itemgetter

import numpy as np

from crfkit.corpus.corpus import Column, concatenated_ranges, cumulative_starts
from crfkit.corpus.labels.detection import PLAIN, LabelHints, interpret_labels
from crfkit.corpus.labels.schemes import Labels, Notation
from crfkit.corpus.labels.spelling import OUTSIDE

Array = np.ndarray
Sentences = Sequence[Sequence[Sequence[str]]]
_MAX_SPAN_LABELS = 2000
_FIRST_TOKENS = 200  # The share of distinct words falls as a text goes on, so it is taken over this many.
_PLACEHOLDER = re.compile(r"[-_*?]*")
_FRACTION = re.compile(r"-?\d*\.\d+(?:e-?\d+)?")
_DIGIT = re.compile(r"[0-9]")
# Noun phrases, as chunkers for several languages name them. Spans with no kind are words or phrases too.
_SYNTACTIC_KINDS = frozenset({"NP", "NC", "NX", "SN", "W", ""})


class ColumnProfile:
    """The facts about a column from which its role is judged.

    Attributes:
        position: Its index in a row.
        column: Its values.
        starts: Where each sentence starts.
    """

    def __init__(self, position: int, column: Column, starts: Array, outside: str | None = None) -> None:
        self.position = position
        self.column = column
        self.starts = starts
        self._outside = outside

    def __len__(self) -> int:
        """The number of tokens."""
        return len(self.column.ids)

    @property
    def n_distinct(self) -> int:
        """The number of different values."""
        return len(self.column.values)

    def share(self, test: Callable[[str], object]) -> float:
        """The share of the tokens whose value passes a test."""
        passes = np.array([bool(test(value)) for value in self.column.values], bool)
        return float(self._counts[passes].sum() / max(len(self), 1))

    @property
    def labels(self) -> Labels:
        """Its labels, if they mark spans."""
        labels, _ = self._as_labels
        return labels

    @property
    def is_in_doubt(self) -> Array:
        """For a column that marks spans: whether each token's label is unknown, or one of several."""
        _, path = self._as_labels
        return path < 0

    @property
    def notation(self) -> Notation:
        """How the column would be read as labels."""
        return self.labels.notation

    @property
    def has_spans(self) -> bool:
        """Whether it marks spans, with or without prefixes."""
        return self.notation.scheme != "plain"

    @property
    def has_prefixes(self) -> bool:
        """Whether it marks spans with prefixes, which nothing but labels has."""
        return self.has_spans and self.notation.spelling.style != "bare"

    @property
    def is_all_outside(self) -> bool:
        """Whether it is a column for spans that has none."""
        return self.column.values == [self._outside or OUTSIDE]

    @property
    def is_syntactic(self) -> bool:
        """Whether its spans are chunks, which hold entities without being a layer above them."""
        return not _SYNTACTIC_KINDS.isdisjoint(name.upper() for name in self.labels.kind_names)

    @property
    def is_mostly_empty(self) -> bool:
        """Whether many tokens have only a placeholder, as in a column of notes or of annotators' names."""
        return self.share(_PLACEHOLDER.fullmatch) >= 0.4

    @property
    def is_fixed_in_sentences(self) -> bool:
        """Whether the value never changes within a sentence, as an id's or a topic's does not."""
        continues = np.ones(len(self) + 1, bool)
        continues[self.starts] = False
        inner = np.flatnonzero(continues)
        return len(inner) >= 3 and bool((self.column.ids[inner] == self.column.ids[inner - 1]).all())

    @property
    def is_numbering(self) -> bool:
        """Whether nearly every value has a digit, as ids and offsets do."""
        return self.share(_DIGIT.search) >= 0.9

    @property
    def counts_tokens(self) -> bool:
        """Whether the values only count up, from 0 or 1, perhaps starting again in each sentence."""
        return counts_up(self.column.strings(), most_breaks=0)

    @property
    def is_like_words(self) -> bool:
        """Whether the values are as varied as running text, and are neither numbers nor tags in capitals."""
        first = self.column.ids[:_FIRST_TOKENS]
        is_varied = len(set(first.tolist())) >= max(0.35 * len(first), 2)
        return is_varied and self.share(_DIGIT.search) < 0.5 and self.share(str.isupper) < 0.5

    def is_as_open_as(self, words: "ColumnProfile") -> bool:
        """Whether it has about a value for each word, as lemmas, ids and scores do, and so cannot be labels."""
        if self.share(_FRACTION.fullmatch) > 0.9 and self.n_distinct > len(self) / 2:
            return True
        is_mostly_rare = (self._counts == 1).sum() >= self.n_distinct / 2
        return bool(self.n_distinct >= max(0.7 * words.n_distinct, 20) and is_mostly_rare) or self._repeats(words)

    def is_tag_set_for(self, words: "ColumnProfile") -> bool:
        """Whether it is a small set of tags, beside a column that is plainly the words."""
        if not words.is_like_words or self.n_distinct > 150:
            return False
        if self.share(lambda value: not any(map(str.islower, value))) == 1 and self.share(str.isupper) >= 0.5:
            return words.n_distinct > 1.3 * self.n_distinct
        are_characters = self.share(lambda value: len(value) == 1) > 0.9
        return not are_characters and len(self) >= 30 and words.n_distinct >= 3 * self.n_distinct

    def is_nested_in(self, outer: "ColumnProfile") -> bool:
        """Whether its spans only say more about those of another column: what is nested in them, or what they name."""
        if not outer.has_prefixes or outer.is_syntactic:
            return False
        inside_own, inside_outer = self._is_in_span, outer._is_in_span
        if (inside_own & inside_outer).sum() < 0.8 * inside_own.sum():
            return False
        if not self.has_prefixes:
            return True
        # A second opinion on the same spans, such as a tagger's, is no inner layer.
        n_same = len(self.named_spans & outer.named_spans)
        return bool(inside_own.sum() < 0.75 * inside_outer.sum()) and n_same <= len(self.named_spans) / 2

    def examples(self) -> list[str]:
        """A few values to show, the commonest first if there are few."""
        values = self.column.values
        if self.n_distinct < len(self) / 20:
            values = [values[number] for number in np.argsort(-self._counts, kind="stable").tolist()]
        return [value[:20] for value in values if value][:3]

    def _repeats(self, words: "ColumnProfile") -> bool:
        own, theirs = self.column.strings()[:_FIRST_TOKENS], words.column.strings()[:_FIRST_TOKENS]
        pairs = [(value, word) for value, word in zip(own, theirs, strict=True) if len(word) > 1 and word.isalpha()]
        return len(pairs) >= 3 and sum(value.lower() == word.lower() for value, word in pairs) > len(pairs) / 2

    @cached_property
    def _counts(self) -> Array:
        return self.column.counts()

    @cached_property
    def _as_labels(self) -> tuple[Labels, Array]:
        """The column's labels, with O last, and their path. A label in doubt is -1, and so reads as O."""
        if self.n_distinct > _MAX_SPAN_LABELS:
            return Labels([], *PLAIN), np.empty(0, int)
        found = interpret_labels(self.column, self.starts, LabelHints(outside=self._outside))
        if found.notation == PLAIN:
            return Labels([], *PLAIN), np.empty(0, int)
        certain = found.read(self.column).certain()
        return Labels([*certain.values, found.notation.spelling.outside], *found.notation), certain.ids

    @cached_property
    def _spans(self) -> Array:
        labels, path = self._as_labels
        return labels.spans(path, self.starts)

    @cached_property
    def named_spans(self) -> set[tuple[int, int, str]]:
        """The spans that it marks, as (first token, stop token, kind)."""
        if not self.has_spans:
            return set()
        return {(first, stop, self.labels.kind_names[kind]) for first, stop, kind in self._spans.tolist()}

    @cached_property
    def _is_in_span(self) -> Array:
        inside = np.zeros(len(self), bool)
        inside[concatenated_ranges(self._spans[:, 0], self._spans[:, 1])] = True
        return inside


def profile_columns(sentences: Sentences, width: int, outside: str | None = None) -> list[ColumnProfile]:
    """A profile of each of the first `width` columns. Rows that are shorter are left out."""
    whole = [[row for row in sentence if len(row) >= width] for sentence in sentences]
    rows = [row for sentence in whole for row in sentence]
    starts = cumulative_starts(map(len, whole))
    columns = (Column.of(map(itemgetter(position), rows), len(rows)) for position in range(width))
    return [ColumnProfile(position, column, starts, outside) for position, column in enumerate(columns)]


def counts_up(values: Sequence[str], most_breaks: int) -> bool:
    """Whether values count from 0 or 1, perhaps starting again, with at most so many steps that do neither."""
    if len(set(values)) < 3 or values[0] not in ("0", "1"):
        return False
    n_breaks = sum(
        current != values[0] and not _is_next_number(previous, current)
        for previous, current in itertools.pairwise(values)
    )
    return n_breaks <= most_breaks


def _is_next_number(previous: str, current: str) -> bool:
    # Only nine digits are read, since int() refuses a very long number.
    return previous.isdecimal() and current == str(int(previous[:9]) + 1)
