"""Tokens as interned columns, grouped into sentences and documents."""

import itertools
import unicodedata
from collections import Counter, defaultdict
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple

import numpy as np

Array = np.ndarray


def interner() -> defaultdict[Any, int]:
    """Make a dict that gives each new key the next number, from 0, when it is first looked up.

    `map(numbers.__getitem__, keys)` then numbers any run of keys without running Python code for each one.
    """
    return defaultdict(itertools.count().__next__)


def cumulative_starts(lengths: Iterable[int]) -> Array:
    """Where each of some consecutive runs starts, and then where the last one ends: [2, 3] gives [0, 2, 5]."""
    return np.fromiter(itertools.accumulate(lengths, initial=0), np.int64)


def join_words(words: Iterable[str]) -> tuple[str, list[tuple[int, int]]]:
    """Make a text for a document that has none: its words joined by spaces, and each word's (start, end) in it."""
    listed = list(words)
    starts = itertools.accumulate((len(word) + 1 for word in listed), initial=0)
    offsets = [(start, start + len(word)) for start, word in zip(starts, listed, strict=False)]
    return " ".join(listed), offsets


def concatenated_ranges(firsts: Array, stops: Array) -> Array:
    """Concatenate `range(first, stop)` for each pair: firsts [0, 7] and stops [2, 9] give [0, 1, 7, 8]."""
    lengths = stops - firsts
    shifts = stops - np.cumsum(lengths)  # From a range's place in the result to its values.
    return np.repeat(shifts, lengths) + np.arange(lengths.sum())


def batch_bounds(sizes: Sequence[int], n_tokens: int) -> list[slice]:
    """Split items of these sizes into consecutive batches of about `n_tokens` tokens."""
    bounds = []
    first = total = 0
    for stop, size in enumerate(sizes, 1):
        total += size + 1  # Items with no tokens fill a batch too.
        if total >= n_tokens or stop == len(sizes):
            bounds.append(slice(first, stop))
            first, total = stop, 0
    return bounds


@dataclass
class Column:
    """One string for each token, with each distinct string stored once: token `t` has `values[ids[t]]`.

    To work quickly, compute something once for each of `values`, put it in an array, and index that with `ids`.

    Attributes:
        ids: int32 [tokens]. Each token's index into `values`.
        values: The distinct strings.

    Example:
        >>> words = Column.of(["to", "be", "or", "not", "to", "be"])
        >>> words.values
        ['to', 'be', 'or', 'not']
        >>> words.ids.tolist()
        [0, 1, 2, 3, 0, 1]
        >>> words.take(slice(3, 5)).strings()
        ['not', 'to']
    """

    ids: Array
    values: list[str]

    @classmethod
    def of(cls, strings: Iterable[str], count: int = -1) -> "Column":
        """Make a column from one string for each token. Its values are in order of first appearance.

        Pass the number of tokens as `count` if it is known, so that the array is allocated once.
        """
        numbers = interner()
        ids = np.fromiter(map(numbers.__getitem__, strings), np.int32, count)  # The loop over tokens stays in C.
        return cls(ids, list(numbers))

    def strings(self) -> list[str]:
        """Each token's string, in a new list."""
        # An object array is quicker to index, but only repays its making when values repeat.
        if len(self.ids) < len(self.values) + 50:
            return [self.values[number] for number in self.ids.tolist()]
        return np.array(self.values, object)[self.ids].tolist()

    def take(self, tokens: Array | slice) -> "Column":
        """The column of some tokens. It keeps only the values that they use, so its ids are renumbered."""
        used, ids = np.unique(self.ids[tokens], return_inverse=True)
        return type(self)(ids.astype(np.int32), [self.values[old_id] for old_id in used.tolist()])

    def composed(self) -> "Column":
        """The column in Unicode NFC, so that an accent reads the same however it was typed.

        Values that become equal are merged. A column that is already in NFC is returned itself.
        """
        if unicodedata.is_normalized("NFC", "\n".join(self.values)):
            return self
        merged = Column.of(unicodedata.normalize("NFC", value) for value in self.values)
        return Column(merged.ids[self.ids], merged.values)

    def counts(self) -> Array:
        """How many tokens have each of `values`, in the same order."""
        return np.bincount(self.ids, minlength=len(self.values))


def count_values(columns: Iterable[Column]) -> Counter[str]:
    """How many tokens have each string, in all the columns together."""
    counts: Counter[str] = Counter()
    for column in columns:
        counts.update(dict(zip(column.values, column.counts().tolist(), strict=True)))
    return counts


@dataclass
class ObjectColumn(Column):
    """A column of vectors or feature dicts, which only Python callers can give."""

    values: list[Any]

    def composed(self) -> Column:
        """The column itself, since its values are not text to normalise."""
        return self


class SpanTable(NamedTuple):
    """Spans of tokens, which may overlap. They are in order of their first tokens.

    Attributes:
        bounds: int64 [spans, 2]. Each span's first token, and the token after its last.
        kinds: Each span's entity type.
    """

    bounds: Array
    kinds: Column

    def select(self, firsts: Array, stops: Array) -> "SpanTable":
        """The spans in some ranges of tokens, renumbered for a corpus of just those ranges."""
        first_spans, stop_spans = np.searchsorted(self.bounds[:, 0], [firsts, stops])
        chosen = concatenated_ranges(first_spans, stop_spans)
        shifts = np.repeat(np.cumsum(stops - firsts) - stops, stop_spans - first_spans)
        return SpanTable(self.bounds[chosen] + shifts[:, None], self.kinds.take(chosen))


class Provenance(NamedTuple):
    """How a corpus's file held it.

    Attributes:
        order: The columns' names, in the file's order.
        label_names: What the labels stood for, if they were numbers.
        from_spans: Whether the file gave spans, and the labels were made from those.
        key_column: The column that has the labels under a key, if they are kept so.
        marks_documents: Whether each document began at a mark such as -DOCSTART-, or was a file by itself.
        keeps_overlaps: Whether it was read for all its spans to be learnt and scored, and not only those of its labels.
    """

    order: tuple[str, ...] = ()
    label_names: tuple[str, ...] = ()
    from_spans: bool = False
    key_column: str | None = None
    marks_documents: bool = False
    keeps_overlaps: bool = False


@dataclass
class Corpus:
    """Documents of sentences of tokens, stored as one `Column` for each thing that is known of a token.

    Tokens are numbered from 0 through the whole corpus, and so are sentences. `len(corpus)` counts the tokens.

    Attributes:
        columns: The columns by name. The first holds the words.
        sentence_starts: int64 [sentences + 1]. Sentence `s` is the tokens from `sentence_starts[s]` up to
            `sentence_starts[s + 1]`.
        document_starts: int64 [documents + 1]. The same for documents, but counted in sentences.
        label: The name of the column of gold labels, if there is one.
        texts: Each document as it was written, if that is known.
        offsets: int64 [tokens, 2]. Each token's start and end in its document's text, if there are texts.
        files: Each document's file, or else its place, such as data[3]. It is empty for a caller's list of tokens.
        lines: int32 [tokens]. Each token's line in that file, or 0 where it is not known.
        first_sentence: How many sentences came before, if this is one batch of a caller's list. Errors count from it.
        provenance: How the file held it.
        originals: Each document's `Document.original`, if a writer is to have them.
        spans: All the spans that were given as such, or in several layers of labels. `labels` has only the outermost.

    Example:
        >>> words = Column.of(["Ada", "spoke", "We", "all", "listened"])
        >>> corpus = Corpus({"word": words}, sentence_starts=np.array([0, 2, 5]), document_starts=np.array([0, 2]))
        >>> len(corpus), corpus.n_sentences, corpus.n_documents
        (5, 2, 1)
        >>> corpus.by_sentence(corpus.words.strings())
        [['Ada', 'spoke'], ['We', 'all', 'listened']]
        >>> corpus.locate(3)
        'sequence 1, token 1'
    """

    columns: dict[str, Column]
    sentence_starts: Array
    document_starts: Array
    label: str | None = None
    texts: list[str] | None = None
    offsets: Array | None = None
    files: list[str] = field(default_factory=list)
    lines: Array | None = None
    first_sentence: int = 0
    provenance: Provenance = field(default_factory=Provenance)
    originals: list[Any] | None = None
    spans: SpanTable | None = None

    def __len__(self) -> int:
        """The number of tokens."""
        return int(self.sentence_starts[-1])

    @property
    def n_sentences(self) -> int:
        """The number of sentences, empty ones included."""
        return len(self.sentence_starts) - 1

    @property
    def n_documents(self) -> int:
        """The number of documents, empty ones included."""
        return len(self.document_starts) - 1

    @property
    def document_token_starts(self) -> Array:
        """int64 [documents + 1]. Like `document_starts`, but counted in tokens."""
        return self.sentence_starts[self.document_starts]

    @property
    def words(self) -> Column:
        """The first column, whatever its name is."""
        return next(iter(self.columns.values()))

    @property
    def labels(self) -> Column:
        """The gold labels as they were read. Raises LookupError if `label` is None."""
        if self.label is None:
            raise LookupError("this corpus has no labels")
        return self.columns[self.label]

    def by_sentence(self, values: list) -> list[list]:
        """Split a list with one value for each token into one list for each sentence."""
        return [values[first:stop] for first, stop in itertools.pairwise(self.sentence_starts.tolist())]

    def with_text(self) -> "Corpus":
        """The corpus with `texts` and `offsets` set. If it has none, they are made by joining its words with spaces."""
        if self.texts is not None:
            return self
        words = self.words.strings()
        texts = []
        offsets = []
        for first, stop in itertools.pairwise(self.document_token_starts.tolist()):
            text, word_offsets = join_words(words[first:stop])
            texts.append(text)
            offsets += word_offsets
        return replace(self, texts=texts, offsets=np.array(offsets, np.int64).reshape(-1, 2))

    def locate(self, token: int) -> str:
        """Say where a token came from, to begin a message with: "train.conll:12", or "sequence 3, token 0"."""
        sentence = int(np.searchsorted(self.sentence_starts, token, "right")) - 1
        if not self.files:
            return f"sequence {self.first_sentence + sentence}, token {token - self.sentence_starts[sentence]}"
        document = self._find_document(sentence)
        if self.lines is None or not self.lines[token]:
            return f"{self.files[document]}, token {token - self.document_token_starts[document]}"
        return f"{self.files[document]}:{self.lines[token]}"

    def select(self, documents: Sequence[int] | Array) -> "Corpus":
        """A new corpus of the documents with these numbers, in the order given."""
        chosen = np.asarray(documents, np.int64)
        sentences = concatenated_ranges(self.document_starts[chosen], self.document_starts[chosen + 1])
        tokens = concatenated_ranges(self.sentence_starts[sentences], self.sentence_starts[sentences + 1])
        sentence_lengths = np.diff(self.sentence_starts)[sentences]
        document_lengths = np.diff(self.document_starts)[chosen]
        spans = self.spans and self.spans.select(*self.sentence_starts[self.document_starts[[chosen, chosen + 1]]])
        return replace(
            self,
            columns={name: column.take(tokens) for name, column in self.columns.items()},
            sentence_starts=cumulative_starts(sentence_lengths.tolist()),
            document_starts=cumulative_starts(document_lengths.tolist()),
            texts=None if self.texts is None else [self.texts[document] for document in chosen.tolist()],
            offsets=None if self.offsets is None else self.offsets[tokens],
            files=[self.files[document] for document in chosen.tolist()] if self.files else [],
            lines=None if self.lines is None else self.lines[tokens],
            originals=[self.originals[document] for document in chosen.tolist()] if self.originals else None,
            spans=spans,
        )

    def sentence(self, number: int) -> "Corpus":
        """A new corpus whose only document is this one sentence. It has no `texts` or `offsets`."""
        first, stop = self.sentence_starts[number : number + 2].tolist()
        tokens = slice(first, stop)
        document = self._find_document(number)
        return Corpus(
            columns={name: column.take(tokens) for name, column in self.columns.items()},
            sentence_starts=np.array([0, stop - first]),
            document_starts=np.array([0, 1]),
            label=self.label,
            files=self.files[document : document + 1],
            lines=None if self.lines is None else self.lines[tokens],
            first_sentence=self.first_sentence + number,
        )

    def split(self, parts: int) -> list["Corpus"]:
        """Split the corpus into at most `parts` runs of whole documents, with about as many tokens in each."""
        even_token_cuts = np.arange(1, parts) * len(self) / parts
        document_cuts = np.searchsorted(self.document_token_starts, even_token_cuts)
        bounds = np.unique([0, *document_cuts, self.n_documents]).tolist()
        if len(bounds) <= 2:
            return [self]
        pieces = []
        for first, stop in itertools.pairwise(bounds):
            first_sentence = self.first_sentence + int(self.document_starts[first])
            pieces.append(replace(self.select(range(first, stop)), first_sentence=first_sentence))
        return pieces

    def _find_document(self, sentence: int) -> int:
        return int(np.searchsorted(self.document_starts, sentence, "right")) - 1


def concatenate(corpora: Sequence[Corpus]) -> Corpus:
    """One corpus of all their documents, with the columns that they share. It has texts if they all do."""
    first = corpora[0]
    names = [name for name in first.columns if all(name in corpus.columns for corpus in corpora)]
    columns = {name: _concatenate_columns([corpus.columns[name] for corpus in corpora]) for name in names}
    lines = [np.zeros(len(corpus), np.int32) if corpus.lines is None else corpus.lines for corpus in corpora]
    offsets = [corpus.offsets for corpus in corpora if corpus.offsets is not None]
    has_texts = len(offsets) == len(corpora)
    return Corpus(
        columns,
        sentence_starts=cumulative_starts(
            length for corpus in corpora for length in np.diff(corpus.sentence_starts).tolist()
        ),
        document_starts=cumulative_starts(
            length for corpus in corpora for length in np.diff(corpus.document_starts).tolist()
        ),
        label=first.label,
        texts=[text for corpus in corpora for text in corpus.texts or ()] if has_texts else None,
        offsets=np.concatenate(offsets) if has_texts else None,
        files=[file for corpus in corpora for file in corpus.files],
        lines=np.concatenate(lines),
        provenance=first.provenance,
        spans=_concatenate_spans(corpora),
    )


def _concatenate_spans(corpora: Sequence[Corpus]) -> SpanTable | None:
    shifts = cumulative_starts(len(corpus) for corpus in corpora)[:-1]
    tables = [(corpus.spans, shift) for corpus, shift in zip(corpora, shifts, strict=True) if corpus.spans is not None]
    if not tables:
        return None
    bounds = np.concatenate([table.bounds + shift for table, shift in tables])
    return SpanTable(bounds, _concatenate_columns([table.kinds for table, _ in tables]))


def _concatenate_columns(parts: Sequence[Column]) -> Column:
    values = [value for part in parts for value in part.strings()]
    if isinstance(parts[0], ObjectColumn):
        return ObjectColumn(np.arange(len(values), dtype=np.int32), values)
    return Column.of(values)


def split_by_document(corpus: Corpus, sentences: list) -> list[list]:
    """Split a list with one value for each sentence into one list for each document."""
    return [sentences[first:stop] for first, stop in itertools.pairwise(corpus.document_starts.tolist())]


def texts_with_offsets(corpus: Corpus) -> Iterator[tuple[str, list[list[tuple[int, int]]]]]:
    """Each document's text, and its sentences as their tokens' offsets. Words with no text are joined by spaces."""
    corpus = corpus.with_text()
    assert corpus.texts is not None
    assert corpus.offsets is not None
    sentences = corpus.by_sentence([(start, end) for start, end in corpus.offsets.tolist()])
    return zip(corpus.texts, split_by_document(corpus, sentences), strict=True)
