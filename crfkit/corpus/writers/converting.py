"""A labelled corpus, ready to be written in another format."""

import itertools
from dataclasses import replace
from functools import partial

import numpy as np

from crfkit.corpus.corpus import Column, Corpus
from crfkit.corpus.labels import OUTSIDE, Labels, Scheme, detect_scheme
from crfkit.corpus.partial import UNKNOWN, Partial
from crfkit.corpus.writers.labelled import Labelled, SpanRow
from crfkit.errors import DataError


def as_labelled(corpus: Corpus, scheme: Scheme | None, keeps_doubt: bool) -> Labelled:
    """Prepare a corpus with gold labels for a writer.

    Args:
        corpus: What was read.
        scheme: The scheme to rewrite the labels in. With None they stay as they are.
        keeps_doubt: Whether the output format can write a label that is unknown or one of several. If it cannot,
            or if the labels are rewritten, such a label is a DataError.
    """
    certain = Partial.of(corpus.labels).certain()
    starts = corpus.sentence_starts
    is_certain = certain.ids >= 0
    if not is_certain.all() and (scheme or not keeps_doubt):
        raise DataError(
            f"{corpus.locate(int(is_certain.argmin()))}: this token has no certain label, and would come out as O. "
            "Write a format with a label for each token, such as conll, in the same scheme; or set --misaligned."
        )
    # O comes last, so that the id -1 of a label in doubt reads as O and is in no span.
    labels = Labels([*certain.values, OUTSIDE], detect_scheme(certain, starts))
    if scheme and "plain" in (scheme, labels.scheme):
        raise DataError(f"{corpus.locate(0)}: plain labels and spans cannot be rewritten as each other. Drop --scheme.")

    if scheme:
        written = labels.rewrite(certain.ids, starts, scheme)
    else:
        written = Column(corpus.labels.ids, [value or UNKNOWN for value in corpus.labels.values])
    input_columns = {name: column for name, column in corpus.columns.items() if name != corpus.label}
    return Labelled(
        corpus=replace(corpus, columns=input_columns, label=None),
        labels=written,
        other_columns={},
        spans=partial(_character_spans, corpus, labels, certain.ids),
        is_plain=labels.scheme == "plain",
    )


def _character_spans(corpus: Corpus, labels: Labels, path: np.ndarray) -> list[list[SpanRow]]:
    """The spans that `path` spells in each document, as offsets into that document's text."""
    token_spans = labels.spans(path, corpus.sentence_starts)
    offsets = corpus.with_text().offsets
    assert offsets is not None
    spans: list[SpanRow] = [
        (int(offsets[first, 0]), int(offsets[stop - 1, 1]), labels.kind_names[kind])
        for first, stop, kind in token_spans.tolist()
    ]
    document_bounds = np.searchsorted(token_spans[:, 0], corpus.document_token_starts).tolist()
    return [spans[first:stop] for first, stop in itertools.pairwise(document_bounds)]
