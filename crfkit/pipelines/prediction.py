"""What a tagger says about a batch of documents."""

import itertools
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from crfkit.corpus.corpus import Column, Corpus
from crfkit.corpus.writers import Labelled
from crfkit.models.model import Decoding
from crfkit.pipelines.blueprint import Blueprint

Array = np.ndarray
UNCONVERGED = (
    "Belief propagation did not converge on %d of the documents in %s, so its last state was used. "
    "A higher `damping` or `max_sweeps` in [model] may help."
)


class Span(NamedTuple):
    """`text[start:end]` is a `label`, with this probability."""

    start: int
    end: int
    label: str
    confidence: float


@dataclass(frozen=True)
class Prediction:
    blueprint: Blueprint
    corpus: Corpus
    decoding: Decoding
    path: Array

    def labels(self) -> Column:
        return self.blueprint.answer(self.path, self.corpus.sentence_starts)

    def token_spans(self) -> tuple[Array, Array]:
        """Rows of (first token, stop token, kind), and each one's probability."""
        spans = self.blueprint.labels.spans(self.path, self.corpus.sentence_starts)
        return spans, self.decoding.span_probabilities(spans)

    def spans(self) -> list[list[Span]]:
        """Each document's spans, by character offset in its text."""
        spans, confidences = self.token_spans()
        offsets, names = self.corpus.with_text().offsets, self.blueprint.labels.kind_names
        assert offsets is not None
        columns = offsets[spans[:, 0], 0], offsets[spans[:, 1] - 1, 1], spans[:, 2], confidences
        found = [
            Span(start, end, names[kind], sure)
            for start, end, kind, sure in zip(*(c.tolist() for c in columns), strict=True)
        ]
        cuts = np.searchsorted(spans[:, 0], self.corpus.document_token_starts).tolist()
        return [found[first:stop] for first, stop in itertools.pairwise(cuts)]

    def labelled(self) -> Labelled:
        return Labelled(
            self.corpus,
            self.labels(),
            self.decoding.other_columns(),
            self.spans,
            self.blueprint.labels.scheme == "plain",
        )
