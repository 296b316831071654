"""A labelled corpus, ready to be written in another format."""

import itertools
from dataclasses import replace

import numpy as np

from crfkit.corpus.corpus import Column, Corpus
from crfkit.corpus.labels import OUTSIDE, Labels, Scheme, detect_scheme
from crfkit.corpus.partial import UNKNOWN, Partial
from crfkit.corpus.writers.labelled import Labelled, SpanRow
from crfkit.errors import DataError


def as_labelled(corpus: Corpus, scheme: Scheme | None, keeps_doubt: bool) -> Labelled:
    """Without `keeps_doubt`, the output has no way to write an unknown label, so one is an error."""
    certain, starts = Partial.of(corpus.labels).certain(), corpus.sentence_starts
    known = certain.ids >= 0
    if not known.all() and (scheme or not keeps_doubt):
        raise DataError(
            f"{corpus.locate(int(known.argmin()))}: this token has no certain label, and would come out as O. "
            "Write a format with a label for each token, such as conll, in the same scheme; or set --misaligned."
        )
    labels = Labels([*certain.values, OUTSIDE], detect_scheme(certain, starts))
    if scheme and "plain" in (scheme, labels.scheme):
        raise DataError(f"{corpus.locate(0)}: plain labels and spans cannot be rewritten as each other. Drop --scheme.")

    def spans() -> list[list[SpanRow]]:
        rows, offsets = labels.spans(certain.ids, starts), corpus.with_text().offsets
        assert offsets is not None
        found: list[SpanRow] = [
            (int(offsets[a, 0]), int(offsets[b - 1, 1]), labels.kind_names[kind]) for a, b, kind in rows.tolist()
        ]
        cuts = np.searchsorted(rows[:, 0], corpus.document_token_starts).tolist()
        return [found[first:stop] for first, stop in itertools.pairwise(cuts)]

    written = Column(corpus.labels.ids, [value or UNKNOWN for value in corpus.labels.values])
    inputs = replace(
        corpus, columns={name: column for name, column in corpus.columns.items() if name != corpus.label}, label=None
    )
    return Labelled(
        inputs, labels.rewrite(certain.ids, starts, scheme) if scheme else written, {}, spans, labels.scheme == "plain"
    )
