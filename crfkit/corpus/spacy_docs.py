"""Reading spaCy's Docs."""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from spacy.tokens import Doc, Span

from crfkit.corpus.alignment import Cutter, Marked
from crfkit.corpus.corpus import Column, Corpus, ObjectColumn, starts_of
from crfkit.corpus.documents import Document
from crfkit.corpus.source import Source

Array = np.ndarray
ANNOTATIONS = {"tag": "TAG", "pos": "POS", "lemma": "LEMMA", "morph": "MORPH", "dep": "DEP"}
INSIDE, OUTSIDE, BEGINS = 1, 2, 3  # ENT_IOB, where 0 is missing.
_ALWAYS = ["IS_SPACE", "SENT_START", "IDX", "ENT_IOB", "ENT_TYPE"]


class Tokens(NamedTuple):
    """The tokens of some Docs that are not whitespace."""

    corpus: Corpus
    places: Array  # Each one's index in its Doc.
    characters: Array  # Its offset there.
    entities: Array  # [tokens, 2]: its ENT_IOB and ENT_TYPE


def read_docs(docs: Sequence[Doc], attributes: dict[str, str], sentences: bool = True) -> Tokens:
    """`attributes` gives each column's token attribute, or "vector". A Doc with no sentence marks is one sequence."""
    names = [attribute.replace("vector", "ORTH") for attribute in attributes.values()]
    table = np.concatenate(
        [np.empty((0, len(_ALWAYS) + len(names)), np.uint64), *(doc.to_array([*_ALWAYS, *names]) for doc in docs)]
    )
    doc_starts = starts_of(map(len, docs))
    kept = np.flatnonzero(table[:, 0] == 0)
    owners = np.searchsorted(doc_starts, kept, "right") - 1
    # An entity is never cut, and a mark on whitespace goes to the next token.
    marks = np.cumsum((table[:, 1] == 1) & (table[:, 3] != INSIDE))[kept] * sentences
    sentence_starts = np.append(
        np.flatnonzero((np.diff(marks, prepend=-1) > 0) | (np.diff(owners, prepend=-1) > 0)), len(kept)
    )
    document_starts = np.searchsorted(owners[sentence_starts[:-1]], np.arange(len(docs) + 1))
    columns: dict[str, Column] = {}
    for at, (name, attribute) in enumerate(attributes.items(), len(_ALWAYS)):
        keys, ids = np.unique(table[kept, at], return_inverse=True)
        vocab = docs[0].vocab
        if attribute == "vector":
            columns[name] = ObjectColumn(ids.astype(np.int32), [vocab.get_vector(key) for key in keys.tolist()])
        else:
            columns[name] = Column(ids.astype(np.int32), [vocab.strings[key] or "_" for key in keys.tolist()])
    corpus = Corpus(columns, sentence_starts, document_starts)
    return Tokens(corpus, kept - doc_starts[owners], table[kept, 2].astype(np.int64), table[kept, 3:5])


def span_labels(
    doc: Doc, spans: Iterable[Span], tokens: Tokens, source: Source, cutter: Cutter, line: int = 1
) -> list[str]:
    """IOB2 labels for one Doc's tokens, from spans that may overlap or come from another tokenization."""
    words = tokens.corpus.words.strings()
    offsets = [(start, start + len(word)) for start, word in zip(tokens.characters.tolist(), words, strict=True)]
    marked = [Marked(span.start_char, span.end_char, span.label_ or "SPAN", line) for span in spans]
    policy = cutter.misaligned if cutter.misaligned not in (None, "split") else "expand"
    return cutter.label(source, doc.text, offsets, marked, policy or "expand")[1]


@dataclass(frozen=True)
class DocColumns:
    """Which annotations of some Docs are their columns, and which one is their labels."""

    attributes: dict[str, str]  # Each column's token attribute.
    label: str | None  # "ents" for spans, or else one of the columns.
    spans_key: str | None  # The span group that "ents" stands for. Without one it is `doc.ents`.

    @classmethod
    def of(cls, docs: Sequence[Doc], spans_key: str | None = None) -> "DocColumns":
        """The labels are the entities, or else the span group "sc", the tags or the parts of speech."""
        attributes = {"word": "ORTH"}
        for name, attribute in ANNOTATIONS.items():
            if any(doc.has_annotation(attribute) for doc in docs):
                attributes[name] = attribute
        has_entities = any(doc.has_annotation("ENT_IOB") for doc in docs)
        groups = [doc.spans["sc"] for doc in docs if "sc" in doc.spans]
        if not spans_key and groups and not any(doc.ents for doc in docs) and (any(groups) or not has_entities):
            spans_key = "sc"
        if spans_key or has_entities:
            return cls(attributes, "ents", spans_key)
        return cls(attributes, next((name for name in ("tag", "pos") if name in attributes), None), None)

    def document(self, doc: Doc, source: Source, cutter: Cutter, line: int) -> Document:
        """`line` stands for the Doc in messages. A missing annotation is an unknown label, not O."""
        tokens = read_docs([doc], self.attributes)
        columns = {name: column.strings() for name, column in tokens.corpus.columns.items()}
        if self.label == "ents":
            spans = doc.spans.get(self.spans_key, ()) if self.spans_key else doc.ents
            labels = span_labels(doc, spans, tokens, source, cutter, line)
            if self.spans_key:
                known = [self.spans_key in doc.spans] * len(labels)
            else:
                known = (tokens.entities[:, 0] > 0).tolist()
            columns["ents"] = [name if is_known else "" for name, is_known in zip(labels, known, strict=True)]
        elif self.label:
            columns[self.label] = ["" if name == "_" else name for name in columns[self.label]]
        rows = list(zip(*columns.values(), strict=True))
        offsets = [(start, start + len(row[0])) for start, row in zip(tokens.characters.tolist(), rows, strict=True)]
        sentences = tokens.corpus.by_sentence(rows)
        return Document(sentences, tuple(columns), self.label, [line] * len(rows), doc.text, offsets)


def documents_of(docs: Iterable[Doc], source: Source, cutter: Cutter, spans_key: str | None) -> Iterator[Document]:
    """The first Doc decides the columns. A token's "line" is its Doc's number."""
    columns = None
    for number, doc in enumerate(filter(len, docs), 1):
        columns = columns or DocColumns.of([doc], spans_key)
        yield columns.document(doc, source, cutter, number)
