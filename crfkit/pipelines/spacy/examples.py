"""Collecting spaCy's training examples, since a CRF trains on all of them at once."""

import logging
from collections import Counter
from collections.abc import Iterable
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
from spacy.training import Example

from crfkit.corpus.alignment import Cutter
from crfkit.corpus.corpus import Column, Corpus, ObjectColumn, starts_of
from crfkit.corpus.findings import Findings
from crfkit.corpus.source import Source
from crfkit.corpus.spacy_docs import read_docs, span_labels

logger = logging.getLogger(__name__)


class _Sample(NamedTuple):
    lengths: list[int]  # Of its sentences.
    columns: dict[str, list[Any]]


class ExampleStore:
    """Each example once, with the upstream annotation that it had when it was last seen."""

    def __init__(self, attributes: dict[str, str], target: str, spans_key: str) -> None:
        self.attributes, self._target, self._spans_key = attributes, target, spans_key
        self._samples: dict[tuple, _Sample] = {}
        self._copies: Counter[tuple] = Counter()
        self._source = Source.named("the examples", Findings())
        self.has_changed = False

    def add(self, examples: Iterable[Example], is_whole_corpus: bool = False) -> None:
        """The whole corpus, which `initialize` gets, has no upstream annotation, but it does show the duplicates."""
        for example in examples:
            tokens = read_docs([example.predicted], self.attributes)
            labels = self._labels(example, tokens)
            columns = {
                name: [column.values[i] for i in column.ids.tolist()] for name, column in tokens.corpus.columns.items()
            }
            key = (*tokens.corpus.words.strings(), *labels)
            if not any(labels):
                continue
            self._copies[key] += is_whole_corpus
            sample, old = (
                _Sample(np.diff(tokens.corpus.sentence_starts).tolist(), columns | {"label": labels}),
                self._samples.get(key),
            )
            is_ready = not is_whole_corpus or set(self.attributes.values()) <= {"ORTH", "vector"}
            texts = [name for name, attribute in self.attributes.items() if attribute != "vector"]
            if is_ready and (
                old is None or old.lengths != sample.lengths or any(old.columns[n] != columns[n] for n in texts)
            ):
                self._samples[key], self.has_changed = sample, True

    def corpus(self, allows_unknown: bool) -> Corpus:
        samples = [
            self._samples[key]
            for key, copies in self._copies.items()
            if key in self._samples
            for _ in range(max(copies, 1))
        ]
        if not allows_unknown and (count := sum("" in sample.columns["label"] for sample in samples)):
            logger.warning(
                "%d examples have missing or misaligned labels, and this model type must leave them out.", count
            )
            samples = [sample for sample in samples if "" not in sample.columns["label"]]
        columns: dict[str, Column] = {}
        for name in (*self.attributes, "label"):
            values = [value for sample in samples for value in sample.columns[name]]
            if self.attributes.get(name) == "vector":  # One for each word type.
                words = next(iter(columns.values()))
                columns[name] = ObjectColumn(
                    words.ids, [values[t] for t in np.unique(words.ids, return_index=True)[1].tolist()]
                )
            else:
                columns[name] = Column.of(values)
        sentence_starts = starts_of(length for sample in samples for length in sample.lengths)
        return replace(
            Corpus(columns, sentence_starts, starts_of(len(sample.lengths) for sample in samples)), label="label"
        )

    def _labels(self, example: Example, tokens: Any) -> list[str]:
        """An empty label is unknown. A missing or misaligned one is not O."""
        if self._target in ("tag", "pos"):
            aligned = example.get_aligned(self._target.upper(), as_string=True)
            return [aligned[place] or "" for place in tokens.places.tolist()]
        if self._target == "spans":
            if self._spans_key not in example.reference.spans:
                return [""] * len(tokens.places)
            spans = example.reference.spans[self._spans_key]
            if example.reference.text != example.predicted.text:
                spans = example.get_aligned_spans_y2x(spans, allow_overlap=True)
            return span_labels(example.predicted, spans, tokens, self._source, Cutter(misaligned="unknown"))
        aligned, labels = example.get_aligned_ner(), ["O"]
        opens = set(tokens.corpus.sentence_starts.tolist())
        for number, tag in enumerate(aligned[place] for place in tokens.places.tolist()):
            if tag in (None, "-") or "!" in tag[:3]:
                labels.append("")
            else:
                continues = tag[0] in "IL" and labels[-1][2:] == tag[2:] and number not in opens
                labels.append("O" if len(tag) <= 2 else f"{'I' if continues else 'B'}-{tag[2:]}")
        return labels[1:]
