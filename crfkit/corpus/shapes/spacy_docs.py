"""Reading spaCy's Docs."""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from spacy.tokens import Doc, Span

from crfkit.corpus.corpus import Column, Corpus, ObjectColumn, cumulative_starts
from crfkit.corpus.documents import CharSpan, Document
from crfkit.corpus.findings import OVERLAPS
from crfkit.corpus.labels.spelling import DEFAULT_KIND
from crfkit.corpus.shapes.alignment import Alignment, Misaligned, SpanAligner, align_spans
from crfkit.corpus.sources.source import Source

Array = np.ndarray
ANNOTATIONS = {"tag": "TAG", "pos": "POS", "lemma": "LEMMA", "morph": "MORPH", "dep": "DEP"}
DENSE = ("vector", "tensor")  # A token's word vector, and its row of `doc.tensor`.
# The values of ENT_IOB. It is 0 where the annotation is missing.
INSIDE = 1
OUTSIDE = 2
BEGINS = 3
# The token attributes that are always read, and their indices in the table that `read_docs` makes.
_ALWAYS_READ = ["IS_SPACE", "SENT_START", "IDX", "ENT_IOB", "ENT_TYPE"]
_IS_SPACE, _SENT_START, _IDX, _ENT_IOB, _ENT_TYPE = range(len(_ALWAYS_READ))


class DocTokens(NamedTuple):
    """The tokens of some Docs that are not whitespace, and what is needed to find them in the Docs again.

    Attributes:
        corpus: The tokens, with one document for each Doc.
        places: [tokens]. Each token's index in its Doc.
        characters: [tokens]. The offset of each token's first character in its Doc's text.
        entities: [tokens, 2]. Each token's ENT_IOB and ENT_TYPE.
        is_recut: Whether the tokens are not the Docs' own. They then have offsets in the corpus, and no `places`.
    """

    corpus: Corpus
    places: Array
    characters: Array
    entities: Array
    is_recut: bool = False


def read_docs(docs: Sequence[Doc], attributes: dict[str, str], sentences: bool = True) -> DocTokens:
    """Read Docs into a corpus, leaving out their whitespace tokens.

    Args:
        docs: Docs that share one vocabulary.
        attributes: For each column to make, a spaCy token attribute such as "ORTH", or else one of `DENSE`.
        sentences: Whether to split at the Docs' sentence marks. Otherwise, or with none, a Doc is one sequence.
    """
    # A word vector is looked up by its word.
    column_attributes = ["ORTH" if attribute in DENSE else attribute for attribute in attributes.values()]
    wanted: list[int | str] = [*_ALWAYS_READ, *column_attributes]
    no_rows = np.empty((0, len(wanted)), np.uint64)  # So that there is something to concatenate with no Docs.
    doc_tables = [doc.to_array(wanted) for doc in docs]
    table = np.concatenate([no_rows, *doc_tables])
    kept = np.flatnonzero(table[:, _IS_SPACE] == 0)
    doc_starts = cumulative_starts(map(len, docs))
    doc_of_token = np.searchsorted(doc_starts, kept, "right") - 1

    opens_sentence = np.diff(doc_of_token, prepend=-1) > 0
    if sentences:
        opens_sentence |= _follows_sentence_mark(table, kept)
    first_tokens = np.flatnonzero(opens_sentence)
    sentence_starts = np.append(first_tokens, len(kept))
    document_starts = np.searchsorted(doc_of_token[first_tokens], np.arange(len(docs) + 1))

    columns = {
        name: _tensor_column(docs, kept) if attribute == "tensor" else _column(docs[0], attribute, table[kept, index])
        for index, (name, attribute) in enumerate(attributes.items(), len(_ALWAYS_READ))
    }
    return DocTokens(
        corpus=Corpus(columns, sentence_starts, document_starts),
        places=kept - doc_starts[doc_of_token],
        characters=table[kept, _IDX].astype(np.int64),
        entities=table[kept, _ENT_IOB : _ENT_TYPE + 1],
    )


def _follows_sentence_mark(table: Array, kept: Array) -> Array:
    """Whether each kept token has a sentence mark, on itself or on the whitespace just before it."""
    is_mark = (table[:, _SENT_START] == 1) & (table[:, _ENT_IOB] != INSIDE)  # An entity is never split.
    marks_so_far = np.cumsum(is_mark)[kept]
    return np.diff(marks_so_far, prepend=-1) > 0


def _column(doc: Doc, attribute: str, hashes: Array) -> Column:
    """Look up each token's hash in the vocabulary of `doc`. A missing annotation becomes _."""
    distinct, ids = np.unique(hashes, return_inverse=True)
    vocab = doc.vocab
    if attribute == "vector":
        return ObjectColumn(ids.astype(np.int32), [vocab.get_vector(key) for key in distinct.tolist()])
    return Column(ids.astype(np.int32), [vocab.strings[key] or "_" for key in distinct.tolist()])


def _tensor_column(docs: Sequence[Doc], kept: Array) -> Column:
    """Each token's row of `doc.tensor`. A Doc that has none yet gives None."""
    rows = [row for doc in docs for row in (np.array(doc.tensor) if has_tensor(doc) else [None] * len(doc))]
    return ObjectColumn(np.arange(len(kept), dtype=np.int32), [rows[token] for token in kept.tolist()])


def has_tensor(doc: Doc) -> bool:
    """Whether some component has given each token a row of `doc.tensor`."""
    return doc.tensor is not None and doc.tensor.ndim == 2 and doc.tensor.shape[0] == len(doc) and doc.tensor.size > 0


def _offsets(tokens: DocTokens, words: list[str]) -> list[tuple[int, int]]:
    return [(start, start + len(word)) for start, word in zip(tokens.characters.tolist(), words, strict=True)]


def align_doc_spans(
    doc: Doc, spans: Iterable[Span], tokens: DocTokens, source: Source, aligner: SpanAligner, line: int = 1
) -> Alignment:
    """Align spans, which may overlap or come from another tokenization, to one Doc's `tokens`.

    Spans that do not fit are reported to `source` at `line`, and dealt with by the policies of `aligner`.
    """
    offsets = _offsets(tokens, tokens.corpus.words.strings())
    char_spans = [CharSpan(span.start_char, span.end_char, span.label_ or DEFAULT_KIND, line) for span in spans]
    policy: Misaligned = aligner.misaligned or "expand"
    if policy == "split":  # A Doc's tokens are fixed.
        policy = "expand"
    return align_spans(aligner, source, doc.text, offsets, char_spans, policy)


@dataclass(frozen=True)
class DocColumns:
    """Which annotations of some Docs are their columns, and which one is their labels.

    Attributes:
        attributes: Each column's token attribute.
        label: "ents" if the labels come from spans, or else one of the columns. None if there are no labels.
        spans_key: The span group that "ents" stands for. Without one it stands for `doc.ents`.
    """

    attributes: dict[str, str]
    label: str | None
    spans_key: str | None

    @classmethod
    def detect(cls, docs: Sequence[Doc], spans_key: str | None = None, keeps_overlaps: bool = False) -> "DocColumns":
        """Make a column of every annotation that any of the Docs has, and choose the labels.

        They are the span group `spans_key` if that is given. Otherwise they are the entities, or else the span
        group "sc", the tags or the parts of speech. If it `keeps_overlaps`, which entities cannot, that group is first.
        """
        attributes = {"word": "ORTH"}
        for name, attribute in ANNOTATIONS.items():
            if any(doc.has_annotation(attribute) for doc in docs):
                attributes[name] = attribute
        has_entity_annotation = any(doc.has_annotation("ENT_IOB") for doc in docs)
        if not spans_key and _prefers_span_group(docs, has_entity_annotation, keeps_overlaps):
            spans_key = "sc"
        if spans_key or has_entity_annotation:
            return cls(attributes, label="ents", spans_key=spans_key)
        label = next((name for name in ("tag", "pos") if name in attributes), None)
        return cls(attributes, label=label, spans_key=None)

    def document(self, doc: Doc, source: Source, aligner: SpanAligner, line: int) -> Document:
        """Read one Doc. A missing annotation is an unknown label, not O. `line` stands for the Doc in messages."""
        tokens = read_docs([doc], self.attributes)
        columns = {name: column.strings() for name, column in tokens.corpus.columns.items()}
        token_spans = None
        if self.label == "ents":
            if self.spans_key:
                spans = doc.spans.get(self.spans_key, ())
                is_known = [self.spans_key in doc.spans] * len(tokens.corpus)
            else:
                spans = doc.ents
                is_known = (tokens.entities[:, 0] > 0).tolist()
                _report_unread_group(doc, source, line)
            _, token_spans, labels = align_doc_spans(doc, spans, tokens, source, aligner, line)
            columns["ents"] = [label if known else "" for label, known in zip(labels, is_known, strict=True)]
        elif self.label:
            columns[self.label] = ["" if name == "_" else name for name in columns[self.label]]
        rows = list(zip(*columns.values(), strict=True))
        words = next(iter(columns.values()))
        return Document(
            tokens.corpus.by_sentence(rows),
            columns=tuple(columns),
            label=self.label,
            lines=[line] * len(rows),
            text=doc.text,
            offsets=_offsets(tokens, words),
            from_spans=self.label == "ents",
            spans=token_spans,
        )


def _report_unread_group(doc: Doc, source: Source, line: int) -> None:
    """Where the entities are read, say which spans of the group "sc" overlap them, and so are lost."""
    if "sc" not in doc.spans:
        return
    entities = {(entity.start, entity.end, entity.label) for entity in doc.ents}
    for span in doc.spans["sc"]:
        if (span.start, span.end, span.label) not in entities and any(token.ent_type for token in span):
            source.report(OVERLAPS, line, f'the {span.label_} {span.text!r:.50} of the group "sc" overlaps an entity.')


def _prefers_span_group(docs: Sequence[Doc], has_entity_annotation: bool, keeps_overlaps: bool) -> bool:
    """Whether the span group "sc" is a better source of labels than the entities."""
    groups = [doc.spans["sc"] for doc in docs if "sc" in doc.spans]
    has_spans = any(len(group) > 0 for group in groups)
    has_entities = any(doc.ents for doc in docs)
    if groups and keeps_overlaps:
        return has_spans or not has_entities
    return bool(groups) and not has_entities and (has_spans or not has_entity_annotation)


def read_documents(
    docs: Iterable[Doc], source: Source, aligner: SpanAligner, spans_key: str | None
) -> Iterator[Document]:
    """Yield a document for each Doc that is not empty. The first decides the columns of all.

    In messages, a token's "line" is the number of its document.
    """
    columns = None
    for number, doc in enumerate(filter(len, docs), 1):
        if columns is None:
            columns = DocColumns.detect([doc], spans_key, keeps_overlaps=aligner.overlapping == "keep")
        yield columns.document(doc, source, aligner, line=number)
