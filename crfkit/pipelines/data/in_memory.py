"""Reading labelled examples that a Python caller holds: tokens with labels, text with spans, and spaCy's Docs."""

import operator
import os
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import replace
from functools import partial
from numbers import Integral
from typing import Any, NamedTuple

from crfkit.corpus.batches import BatchBuilder, SourceDocument
from crfkit.corpus.columns.sample import FindColumns, Sample
from crfkit.corpus.corpus import Column, Corpus, join_words
from crfkit.corpus.documents import CharSpan, Document
from crfkit.corpus.findings import Findings
from crfkit.corpus.overlaps import keep_overlaps
from crfkit.corpus.records.frames import is_instance
from crfkit.corpus.shapes.alignment import Alignment, SpanAligner, align_spans, fit_tokenizer_to_spans
from crfkit.corpus.sources.source import Source
from crfkit.errors import DataError
from crfkit.features.token.dicts import corpus_from_dicts

_FORMS = "Give each example as (tokens, labels) or as (text, [(start, end, label)]), or give only spaCy Docs."


class Fields(NamedTuple):
    """What a token and its label may be.

    Attributes:
        names: Gives the names of a token's fields, the label last, from how many it has before the label.
        takes_numbers: Whether a label may be a number, since there are names for those.
    """

    names: Callable[[int], tuple[str, ...]]
    takes_numbers: bool = False


class _Examples(Source):
    """Stands in for a file in messages. Its "lines" are the examples' indexes."""

    def __init__(self, name: str) -> None:
        super().__init__(os.devnull, findings=Findings())
        self.name = name

    def locate(self, line: int) -> str:
        return f"{self.name}[{line}]"


def listed_examples(data: Any) -> list[Any] | None:
    """`data` as a list of examples or of paths, or None if it is no collection of them."""
    if _is_spacy(data, "Doc"):
        return [data]
    if _is_spacy(data, "DocBin"):
        from spacy.vocab import Vocab

        return list(data.get_docs(Vocab()))
    if not _is_collection(data):
        return None
    return [example.reference if _is_spacy(example, "Example") else example for example in data]


def read_examples(
    examples: Sequence[Any],
    name: str,
    fields: Fields,
    find_columns: FindColumns,
    aligner: SpanAligner,
    size: int | None = None,
) -> Iterator[Corpus]:
    """Each example is a document. They come in batches of about `size` tokens, or else all in one.

    Args:
        name: What the caller calls the list, for messages.
        find_columns: Finds the columns to keep, as for a file.
        aligner: Tokenizes the examples that are text.
    """
    source = _Examples(name)
    builder: BatchBuilder | None = None
    names = None

    def finish(builder: BatchBuilder) -> Corpus:
        return keep_overlaps(builder.build()) if aligner.overlapping == "keep" else builder.build()

    for number, document in enumerate(_documents(examples, source, fields, aligner)):
        if not any(document.sentences):
            continue
        where = source.locate(number)
        if names is None:
            names = document.columns
            columns = find_columns(Sample([document], where))
        elif document.columns != names:
            raise DataError(
                f"{where}: its tokens have the columns {', '.join(document.columns or ())}, but those before have "
                f"{', '.join(names)}. Give all the examples the same columns."
            )
        if builder is None:
            builder = BatchBuilder(columns, document)
        builder.add(SourceDocument(replace(document, lines=None), where, where), columns)
        if size is not None and len(builder) >= size:
            yield finish(builder)
            builder = None
    source.findings.summarise()
    if builder is not None:
        yield finish(builder)


def fit_tokenizer_to_examples(examples: Sequence[Any], fields: Fields, aligner: SpanAligner) -> SpanAligner:
    """The aligner, with tokens that end where the examples' spans do."""
    source = Source.named("the examples", Findings(quiet=True))
    return fit_tokenizer_to_spans(aligner, partial(_documents, examples, source, fields), warns=True)


def read_dict_examples(examples: Sequence[Any], name: str) -> Corpus:
    """For a model whose tokens are feature dicts."""
    source = _Examples(name)
    sentences, labels = [], []
    for number, example in enumerate(examples):
        tokens, given = _pair(example, source, number)
        sentences.append(list(tokens))
        labels += _labels(given, len(sentences[-1]), source, number)
    corpus = corpus_from_dicts(sentences)
    files = [source.locate(number) for number in range(len(examples))]
    return replace(corpus, columns=corpus.columns | {"label": Column.of(labels)}, label="label", files=files)


def _documents(examples: Sequence[Any], source: Source, fields: Fields, aligner: SpanAligner) -> Iterator[Document]:
    if examples and all(_is_spacy(example, "Doc") for example in examples):
        from crfkit.corpus.shapes.spacy_docs import DocColumns

        columns = DocColumns.detect(examples, keeps_overlaps=aligner.overlapping == "keep")
        for number, doc in enumerate(examples):
            yield columns.document(doc, source, aligner, number)
        return
    for number, example in enumerate(examples):
        first, second = _pair(example, source, number)
        if isinstance(first, str):
            yield aligner.document(source, first, _spans(second, source, number), line=number)
        else:
            rows = _rows(first, source, number)
            given, spans = second if isinstance(second, Mapping) else list(second), None
            if aligner.overlapping == "keep" and (isinstance(given, Mapping) or not any(map(_is_label, given))):
                _, spans, labels = _align_token_spans(rows, _spans(given, source, number), source, aligner)
            else:
                labels = _labels(given, len(rows), source, number, fields.takes_numbers)
            names = fields.names(len(rows[0]) if rows else 1)
            sentence = [(*row, label) for row, label in zip(rows, labels, strict=True)]
            yield Document([sentence], names, names[-1], spans=spans)


def _is_label(value: Any) -> bool:
    return not _is_collection(value) and not isinstance(value, Mapping)


def _align_token_spans(
    rows: list[tuple[str, ...]], spans: list[CharSpan], source: Source, aligner: SpanAligner
) -> Alignment:
    """For spans whose offsets count tokens."""
    text, tokens = join_words(row[0] for row in rows)
    by_character = []
    for span in spans:
        if not 0 <= span.start < span.end <= len(rows):
            problem = f"the span {span[:3]} is not within the {len(rows)} tokens."
            raise source.error(span.line, f"{problem} Beside tokens, count tokens from 0, and end after the last.")
        by_character.append(span._replace(start=tokens[span.start][0], end=tokens[span.end - 1][1]))
    return align_spans(aligner, source, text, tokens, by_character, "expand")


def _pair(example: Any, source: Source, number: int) -> tuple[Any, Any]:
    if isinstance(example, tuple | list) and len(example) == 2:
        first, second = example
        has_input = isinstance(first, str) or _is_collection(first)
        if has_input and (_is_collection(second) or isinstance(second, Mapping)):
            return first, second
    raise source.error(number, f"{example!r:.60} is no example. {_FORMS} For two lists, pass zip(X, y).")


def _rows(tokens: Iterable[Any], source: Source, number: int) -> list[tuple[str, ...]]:
    rows: list[tuple[str, ...]] = []
    for index, token in enumerate(tokens):
        row = tuple(token) if _is_collection(token) else (token,)
        if not row or not all(isinstance(field, str) for field in row):
            remedy = "For feature dicts, use crfkit.CRF." if isinstance(token, Mapping) else "Use str()."
            raise source.error(number, f"token {index}, {token!r:.60}, is no word and no tuple of strings. {remedy}")
        if rows and len(row) != len(rows[0]):
            raise source.error(
                number, f"token {index} has {len(row)} columns, and token 0 has {len(rows[0])}. Give all the same."
            )
        rows.append(tuple(map(str, row)))  # NumPy's strings become plain ones.
    return rows


def _labels(given: Any, n_tokens: int, source: Source, number: int, takes_numbers: bool = False) -> list[str]:
    """None is a label that is not known, which a corpus holds as the empty string."""
    labels = [str(label) if takes_numbers and isinstance(label, Integral) else label for label in given]
    for index, label in enumerate(labels):
        if isinstance(given, Mapping) or _is_collection(label):
            raise source.error(number, f"tokens take a list of labels, and spans go with a text. {_FORMS}")
        if not isinstance(label, str | None):
            remedy = "Give the label's name, or the names of all the numbers as `label_names` in [corpus]."
            raise source.error(number, f"the label {label!r:.40} of token {index} is no string. {remedy}")
    if len(labels) != n_tokens:
        raise source.error(number, f"there are {n_tokens} tokens and {len(labels)} labels. Give each token one.")
    return [str(label or "") for label in labels]


def _spans(given: Any, source: Source, number: int) -> list[CharSpan]:
    """Spans as triples or as dicts, perhaps under "entities" as spaCy's examples have them."""
    if isinstance(given, Mapping):
        if not _is_collection(given.get("entities")):
            raise source.error(number, f'its dict has no list of "entities". {_FORMS}')
        given = given["entities"]
    spans = []
    for span in given:
        try:
            start, end, label = (
                [span[key] for key in ("start", "end", "label")] if isinstance(span, Mapping) else span[:3]
            )
            marked = CharSpan(operator.index(start), operator.index(end), label, number)
        except (KeyError, TypeError, ValueError):
            marked = None
        if marked is None or not isinstance(marked.label, str):
            remedy = "Labels go with a list of tokens." if isinstance(span, str) else "Offsets count characters."
            raise source.error(number, f"{span!r:.60} is no span. Give it as (start, end, label). {remedy}")
        spans.append(marked)
    return spans


def _is_collection(value: Any) -> bool:
    return isinstance(value, Iterable) and not isinstance(value, str | bytes | Mapping)


def _is_spacy(value: Any, class_name: str) -> bool:
    return is_instance(value, "spacy.training" if class_name == "Example" else "spacy.tokens", class_name)
