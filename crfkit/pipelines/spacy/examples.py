"""Collecting spaCy's training examples, since a CRF trains on all of them at once."""

import logging
from collections import Counter
from collections.abc import Iterable
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
from spacy.training import Example

from crfkit.corpus.corpus import Column, Corpus, ObjectColumn, SpanTable, cumulative_starts
from crfkit.corpus.findings import Findings, describe_lost_spans
from crfkit.corpus.labels.layers import assign_layers
from crfkit.corpus.overlaps import keep_overlaps
from crfkit.corpus.shapes.alignment import SpanAligner
from crfkit.corpus.shapes.spacy_docs import DocTokens, align_doc_spans, read_docs
from crfkit.corpus.sources.source import Source
from crfkit.pipelines.spacy.annotation import TAG_TARGETS

logger = logging.getLogger(__name__)


class _Sample(NamedTuple):
    lengths: list[int]  # Of its sentences.
    columns: dict[str, list[Any]]
    spans: tuple[tuple[int, int, str], ...]  # All those of a span group, by token.


class ExampleStore:
    """Each example once, with the upstream annotation that it had when it was last seen.

    Unless it `keeps_overlaps`, only the longest of a span group's spans that overlap are learnt.
    """

    def __init__(self, attributes: dict[str, str], target: str, spans_key: str, keeps_overlaps: bool) -> None:
        self._keeps_overlaps = keeps_overlaps
        self.attributes = attributes
        self._target = target
        self._spans_key = spans_key
        self._samples: dict[tuple, _Sample] = {}
        self._copies: Counter[tuple] = Counter()
        self._source = Source.named("the examples", Findings())
        self.has_changed = False

    def add(self, examples: Iterable[Example], is_whole_corpus: bool = False) -> None:
        """The whole corpus, which `initialize` gets, has no upstream annotation, but it does show the duplicates."""
        is_ready = not is_whole_corpus or set(self.attributes.values()) <= {"ORTH", "vector"}
        for example in examples:
            tokens = read_docs([example.predicted], self.attributes)
            labels, spans = self._labels(example, tokens)
            if not any(labels):
                continue
            key = (*tokens.corpus.words.strings(), *labels, spans)
            self._copies[key] += 1 if is_whole_corpus else 0
            if not is_ready:
                continue
            # `Column.strings` will not do, since some values are vectors.
            columns = {
                name: [column.values[i] for i in column.ids.tolist()] for name, column in tokens.corpus.columns.items()
            }
            sample = _Sample(np.diff(tokens.corpus.sentence_starts).tolist(), columns | {"label": labels}, spans)
            if key not in self._samples or self._differ(self._samples[key], sample):
                self._samples[key] = sample
                self.has_changed = True

    def corpus(self, allows_unknown: bool) -> Corpus:
        """All the examples. Unless the model `allows_unknown` labels, those that have any are skipped."""
        samples = []
        for key, copies in self._copies.items():
            if key in self._samples:
                samples += [self._samples[key]] * max(copies, 1)
        if not allows_unknown and (count := sum("" in sample.columns["label"] for sample in samples)):
            logger.warning("%d examples have missing or misaligned labels, and this model type must skip them.", count)
            samples = [sample for sample in samples if "" not in sample.columns["label"]]
        columns: dict[str, Column] = {}
        for name in (*self.attributes, "label"):
            values = [value for sample in samples for value in sample.columns[name]]
            if self.attributes.get(name) == "vector":  # One for each word type.
                words = next(iter(columns.values()))
                _, first_tokens = np.unique(words.ids, return_index=True)
                columns[name] = ObjectColumn(words.ids, [values[token] for token in first_tokens.tolist()])
            elif self.attributes.get(name) == "tensor":
                columns[name] = ObjectColumn(np.arange(len(values), dtype=np.int32), values)
            else:
                columns[name] = Column.of(values)
        sentence_starts = cumulative_starts(length for sample in samples for length in sample.lengths)
        document_starts = cumulative_starts(len(sample.lengths) for sample in samples)
        corpus = Corpus(columns, sentence_starts, document_starts, label="label")
        firsts = corpus.document_token_starts.tolist()
        spans = [span for sample in samples for span in sample.spans]
        shifts = np.repeat(firsts[:-1], [len(sample.spans) for sample in samples]).astype(np.int64)
        bounds = np.array([span[:2] for span in spans], np.int64).reshape(-1, 2) + shifts[:, None]
        if self._keeps_overlaps:
            return keep_overlaps(replace(corpus, spans=SpanTable(bounds, Column.of(kind for _, _, kind in spans))))
        if n_lost := int(np.count_nonzero(assign_layers(bounds))):
            logger.warning("%s", describe_lost_spans(n_lost, 'To learn them all, set `config = "ner_nested"`.'))
        return corpus

    def _differ(self, old: _Sample, new: _Sample) -> bool:
        compared = [name for name, attribute in self.attributes.items() if attribute != "vector"]
        return old.lengths != new.lengths or not all(
            np.array_equal(old.columns[name], new.columns[name]) for name in compared
        )

    def _labels(self, example: Example, tokens: DocTokens) -> tuple[list[str], tuple[tuple[int, int, str], ...]]:
        """The labels, and a span group's spans. An empty label is unknown. A missing or misaligned one is not O."""
        if self._target in TAG_TARGETS:
            aligned = example.get_aligned(self._target.upper(), as_string=True)
            return [aligned[place] or "" for place in tokens.places.tolist()], ()
        if self._target == "ents":
            return _entity_labels(example, tokens), ()
        if self._spans_key not in example.reference.spans:
            return [""] * len(tokens.places), ()
        spans = example.reference.spans[self._spans_key]
        if example.reference.text != example.predicted.text:
            spans = example.get_aligned_spans_y2x(spans, allow_overlap=True)
        aligner = SpanAligner(misaligned="unknown", overlapping="keep" if self._keeps_overlaps else "longest")
        alignment = align_doc_spans(example.predicted, spans, tokens, self._source, aligner)
        return alignment.labels, tuple(alignment.spans)


def _entity_labels(example: Example, tokens: DocTokens) -> list[str]:
    """spaCy's aligned BILUO tags as IOB2."""
    aligned = example.get_aligned_ner()
    sentence_starts = set(tokens.corpus.sentence_starts.tolist())
    labels: list[str] = []
    for number, place in enumerate(tokens.places.tolist()):
        tag = aligned[place]
        if tag in (None, "-") or "!" in tag[:3]:  # With a !, it only says what the token is not.
            labels.append("")
        elif len(tag) <= 2:
            labels.append("O")
        elif tag[0] in "IL" and number not in sentence_starts and labels[-1][2:] == tag[2:]:
            labels.append(f"I-{tag[2:]}")
        else:
            labels.append(f"B-{tag[2:]}")
    return labels
