"""Scoring a model's predictions against the labels that came with the data."""

import logging
from collections import Counter
from collections.abc import Callable, Iterable
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from crfkit.corpus.corpus import Column, Corpus
from crfkit.corpus.labels.detection import detect_scheme
from crfkit.corpus.labels.layers import covers_only, match_rows
from crfkit.corpus.labels.schemes import Labels, Notation, Scheme, spans_to_labels
from crfkit.corpus.labels.spelling import Spelling
from crfkit.corpus.overlaps import all_spans
from crfkit.corpus.text.detokenizing import has_true_text
from crfkit.corpus.text.retokenizing import Retokenized, retokenize
from crfkit.errors import DataError
from crfkit.evaluation.bootstrap import (
    SPANS,
    TOKENS,
    DocumentCounts,
    count_by_document,
    interval,
    warn_if_few_documents,
)
from crfkit.evaluation.calibration import Calibration
from crfkit.evaluation.scores import Scorer
from crfkit.evaluation.span_scores import SpanScorer, SpanSets
from crfkit.evaluation.tally import Scores, precision_recall_f1
from crfkit.pipelines.data.datasets import Dataset
from crfkit.pipelines.predict.gold import Mismatches, certain_labels, check_shared_labels, fill_unknown, gold_notation
from crfkit.pipelines.predict.prediction import Prediction
from crfkit.pipelines.predict.predictor import Predictor
from crfkit.pipelines.storage.structure import DataFormat

Array = np.ndarray
_SCHEMES_OF_B_AND_I = {"io", "iob1", "iob2"}

logger = logging.getLogger(__name__)


class _Gold(NamedTuple):
    """One batch's gold labels, as they are scored."""

    column: Column  # With O where the label is not known.
    known: Array  # bool [tokens]
    labels: Labels  # The column's values, in the data's notation.

    @classmethod
    def from_certain(cls, certain: Column, notation: Notation) -> "_Gold":
        known = certain.ids >= 0
        column = certain if known.all() else fill_unknown(known, certain, notation.spelling.outside)
        return cls(column, known, Labels(column.values, *notation))

    def spans(self, corpus: Corpus) -> tuple[Array, list[str]]:
        """All its spans, with those that overlap if the corpus keeps them; and the names of their kinds."""
        outermost = self.labels.spans(self.column.ids, corpus.sentence_starts)
        return all_spans(corpus, outermost, self.labels.kind_names, self.known)


class Evaluation:
    """Adds up a model's scores, a batch at a time: on the data's own tokens, or from its raw text.

    Args:
        calibration: Also score the confidences, and give intervals.
        by_document: Count each document's results, as `calibration` does too.
        on_batch: Is given each batch's gold and predicted labels as they were scored, their notation, the corpus,
            and all the spans if they may overlap.

    Attributes:
        by_document: The counts to resample.
    """

    def __init__(
        self,
        calibration: bool = False,
        by_document: bool = False,
        on_batch: Callable[[Column, Column, Notation, Corpus, SpanSets | None], None] | None = None,
    ) -> None:
        self._calibration = Calibration() if calibration else None
        self._counts_documents = by_document or calibration
        self._on_batch = on_batch
        self.by_document = DocumentCounts()
        self._scorer: Scorer | None = None
        self._has_seen_spans = False  # Until then, the gold labels do not show their notation.
        self._mismatches = Mismatches()
        self._other_columns: dict[str, Scorer] = {}
        self._unconverged = 0
        self._is_from_text = False
        self._has_guessed_text = False
        self._character_spans = SpanScorer()
        self._token_counts: Counter[str] = Counter()  # How the model's tokens match the data's.

    def add_dataset(
        self, predictor: Predictor, data: Dataset, from_text: bool = False, keeps_overlaps: bool = False
    ) -> None:
        """Predict and count all of some labelled data. With `from_text`, the model tokenizes it itself.

        If it `keeps_overlaps`, all the data's spans count, even for a model that finds none that overlap.
        """
        form = replace(predictor.structure, reads_all_spans=True) if keeps_overlaps else predictor.structure
        for corpus in data.read_for_model(form, keeps_offsets=from_text):
            if from_text:
                self._add_text(predictor, corpus)
            else:
                self.add(predictor.predict(corpus))

    def add(self, prediction: Prediction) -> None:
        """Count one batch, which was predicted on the data's own tokens."""
        corpus = prediction.corpus
        if not len(corpus):
            return
        gold = self._read_gold(corpus, prediction.structure)
        spans = _overlapping_spans(prediction.span_rows, prediction, gold, corpus)
        self._add_labels(gold, self._predicted_labels(prediction, gold), corpus, spans)
        if self._calibration:
            self._calibration.add(*_judge_spans(prediction, gold))
        self._unconverged += prediction.decoding.unconverged
        self._add_other_columns(prediction)

    def scores(self, warn: bool = True) -> Scores:
        """The scores of all that was added. With `warn`, the user is told of labels that could not be scored.

        From text, `cutting` scores the tokenization. It is None if the data has no tokens of its own.
        """
        if self._scorer is None:
            raise DataError("there are no tokens to evaluate on. Check that this is the right data.")
        if warn:
            self._mismatches.warn()
        scores = self._scorer.scores()
        if self._is_from_text and scores["span"]:
            scores["span"] = self._character_spans.scores()
        if self._calibration:
            scores["calibration"] = self._calibration.scores()
            units = self.by_document.units()
            scores["token"]["accuracy_interval"] = interval(units[:, TOKENS])
            if scores["span"]:
                scores["span"]["f1_interval"] = interval(units[:, SPANS])
            if warn:
                warn_if_few_documents(len(self.by_document))
        if self._other_columns:
            scores["columns"] = {name: scorer.scores() for name, scorer in self._other_columns.items()}
        if self._unconverged:
            scores["unconverged"] = self._unconverged
        if self._is_from_text:
            scores["cutting"] = precision_recall_f1(**self._token_counts) if self._token_counts else None
        return scores

    def _read_gold(self, corpus: Corpus, form: DataFormat) -> _Gold:
        trained = form.data_labels
        certain = certain_labels(corpus, form)
        if self._scorer is None:
            self._scorer = Scorer(trained.notation, by_whole_label=_has_only_prefixes(trained))
        if self._is_from_text or not self._has_seen_spans:
            self._scorer.notation = gold_notation(certain, corpus.sentence_starts, trained)
            self._has_seen_spans = len(certain.values) > 1
        notation = self._scorer.notation
        check_shared_labels(Labels(certain.values, *notation), trained, corpus)
        self._mismatches.add(certain, notation, trained, corpus)
        return _Gold.from_certain(certain, notation)

    def _add_labels(
        self, gold: _Gold, predicted: Column, corpus: Corpus, spans: SpanSets | None, span_counts: Array | None = None
    ) -> None:
        """Count the labels of the data's tokens. Any `spans`, and any `span_counts` by document, replace theirs."""
        assert self._scorer is not None
        notation = gold.labels.notation
        if not gold.known.all():
            predicted = fill_unknown(gold.known, predicted, notation.spelling.outside)
        self._scorer.add(gold.column, predicted, corpus, gold.known, spans)
        if self._counts_documents:
            counts = count_by_document(gold.column, predicted, notation, corpus, gold.known, spans)
            if span_counts is not None:
                counts[:, SPANS] = span_counts
            self.by_document.add(counts, corpus)
        if self._on_batch:
            self._on_batch(gold.column, predicted, notation, corpus, spans)

    def _predicted_labels(self, prediction: Prediction, gold: _Gold) -> Column:
        """The labels as `tag` writes them, unless the gold ones are made from spans or have other prefixes."""
        corpus, structure = prediction.corpus, prediction.structure
        own, notation = structure.data_labels.notation, gold.labels.notation
        separator = gold.labels.separator if any(gold.labels.kind_names) else structure.data_labels.separator
        is_spelled_alike = notation.spelling == own.spelling and separator == structure.data_labels.separator
        if notation.scheme == own.scheme and is_spelled_alike:
            return prediction.labels()
        has_same_labels = is_spelled_alike and {notation.scheme, own.scheme} <= _SCHEMES_OF_B_AND_I
        if corpus.provenance.from_spans or not has_same_labels:
            labels, starts = structure.labels, corpus.sentence_starts
            spans = labels.spans(prediction.path, starts)
            return spans_to_labels(spans, starts, labels.kind_names, notation.scheme, separator, notation.spelling)
        self._mismatches.schemes = (notation.scheme, own.scheme)
        return prediction.labels()

    def _add_other_columns(self, prediction: Prediction) -> None:
        corpus = prediction.corpus
        for name, predicted in prediction.decoding.other_columns().items():
            if name in corpus.columns:
                gold = corpus.columns[name].composed()
                if name not in self._other_columns:
                    self._other_columns[name] = Scorer(Notation(detect_scheme(gold, corpus.sentence_starts)))
                self._other_columns[name].add(gold, predicted, corpus)

    def _add_text(self, predictor: Predictor, corpus: Corpus) -> None:
        """Count one batch from its raw text. A span is right if its characters and its kind are."""
        self._is_from_text = True
        structure = predictor.structure
        structure.require_words("text")
        words = structure.layout.columns[:1]
        structure.layout.require(words, "with --from-text", shown=words)
        if not len(corpus):
            return
        gold = self._read_gold(corpus, structure)
        tokens = self._retokenize(corpus, structure)
        prediction = predictor.predict(tokens.corpus)
        spans, confidences = prediction.token_spans()
        spans = _by_character(spans, tokens.offsets)
        kind_names = structure.labels.kind_names

        # A predicted span counts if the data's token at its start has a known label.
        token_starts = tokens.gold_offsets[:, 0]
        firsts = np.maximum(np.searchsorted(token_starts, spans[:, 0], "right") - 1, 0)
        stops = np.searchsorted(token_starts, spans[:, 1])
        is_counted = gold.known[firsts]
        gold_spans, gold_kinds = gold.spans(corpus)
        gold_spans = _by_character(gold_spans, tokens.gold_offsets)
        counted = SpanSets.join(gold_spans, gold_kinds, spans[is_counted], kind_names)
        self._character_spans.add(counted, by_depth=_may_overlap(prediction, corpus))
        if self._calibration:
            is_judged = _can_be_judged(firsts[is_counted], stops[is_counted], gold.known, gold.labels.scheme)
            is_right = match_rows(counted.predicted, counted.gold)
            self._calibration.add(confidences[is_counted][is_judged], is_right[is_judged])

        # Each document's spans are those that start between its first token and the next document's.
        bounds = np.append(token_starts, np.iinfo(np.int64).max)[corpus.document_token_starts]
        sides = (counted.correct, counted.predicted, counted.gold)
        span_counts = [np.diff(np.searchsorted(rows[:, 0], bounds)) for rows in sides]
        outermost = _on_gold_tokens(_by_character(prediction.outer_rows, tokens.offsets), token_starts)
        labels = _label_gold_tokens(outermost, corpus, kind_names, gold.labels)
        on_tokens = _overlapping_spans(_on_gold_tokens(spans, token_starts), prediction, gold, corpus)
        self._add_labels(gold, labels, corpus, on_tokens, np.transpose(span_counts))
        self._unconverged += prediction.decoding.unconverged

    def _retokenize(self, corpus: Corpus, form: DataFormat) -> Retokenized:
        has_text = corpus.provenance.from_spans or has_true_text(corpus)
        if not has_text and not self._has_guessed_text:
            self._has_guessed_text = True
            logger.info("The data has tokens but not their text, so that is guessed, with the usual spacing.")
        tokens = retokenize(corpus, form.tokenizer, has_text)
        if not corpus.provenance.from_spans:
            n_correct = int(match_rows(tokens.offsets, tokens.gold_offsets).sum())
            self._token_counts.update(correct=n_correct, predicted=len(tokens.offsets), gold=len(tokens.gold_offsets))
        return tokens


def score(predictions: Iterable[Prediction], warn: bool = True, calibration: bool = False) -> Scores:
    """The scores of some predictions together. The arguments are those of `Evaluation` and its `scores`."""
    evaluation = Evaluation(calibration)
    for prediction in predictions:
        evaluation.add(prediction)
    return evaluation.scores(warn)


def confidences_and_outcomes(prediction: Prediction) -> tuple[Array, Array]:
    """For each predicted span that the known labels can judge: its confidence, and whether it is right."""
    corpus = prediction.corpus
    certain = certain_labels(corpus, prediction.structure)
    notation = gold_notation(certain, corpus.sentence_starts, prediction.structure.data_labels)
    return _judge_spans(prediction, _Gold.from_certain(certain, notation))


def _may_overlap(prediction: Prediction, corpus: Corpus) -> bool:
    is_plain = prediction.structure.labels.scheme == "plain"
    return prediction.structure.finds_overlaps or (corpus.provenance.keeps_overlaps and not is_plain)


def _overlapping_spans(predicted: Array, prediction: Prediction, gold: _Gold, corpus: Corpus) -> SpanSets | None:
    """If spans may overlap: all the gold ones, and those of the `predicted` whose tokens have known labels."""
    if not _may_overlap(prediction, corpus):
        return None
    predicted = predicted[covers_only(predicted, gold.known)]
    return SpanSets.join(*gold.spans(corpus), predicted, prediction.structure.labels.kind_names)


def _judge_spans(prediction: Prediction, gold: _Gold) -> tuple[Array, Array]:
    spans, confidences = prediction.token_spans()
    sets = SpanSets.join(*gold.spans(prediction.corpus), spans, prediction.structure.labels.kind_names)
    is_right = match_rows(sets.predicted, sets.gold)
    is_judged = _can_be_judged(spans[:, 0], spans[:, 1], gold.known, gold.labels.scheme)
    return confidences[is_judged], is_right[is_judged]


def _can_be_judged(firsts: Array, stops: Array, known: Array, scheme: Scheme) -> Array:
    """For each span of tokens, whether the labels that are `known` say if it is right."""
    # The label on either side says whether a span ends where it should.
    reach = 0 if scheme == "plain" else 1
    n_unknown_before = np.append(0, np.cumsum(~known))
    return n_unknown_before[np.maximum(firsts - reach, 0)] == n_unknown_before[np.minimum(stops + reach, len(known))]


def _has_only_prefixes(trained: Labels) -> bool:
    """Whether the kind says nothing, as in data that only marks where words or chunks begin."""
    is_one_kind_throughout = len(trained.kind_names) == 1 < len(trained) and bool((trained.kinds >= 0).all())
    return trained.kind_names == [""] or is_one_kind_throughout


def _by_character(spans: Array, offsets: Array) -> Array:
    """Rows of (first token, stop token, kind), as rows of (start, end, kind) in the text."""
    return np.column_stack([offsets[spans[:, 0], 0], offsets[spans[:, 1] - 1, 1], spans[:, 2]])


def _on_gold_tokens(spans: Array, token_starts: Array) -> Array:
    """Spans by character, as spans of the data's tokens that start within them."""
    firsts, stops = np.searchsorted(token_starts, spans[:, 0]), np.searchsorted(token_starts, spans[:, 1])
    return np.column_stack([firsts, stops, spans[:, 2]])[firsts < stops]


def _label_gold_tokens(on_tokens: Array, corpus: Corpus, kinds: list[str], gold: Labels) -> Column:
    """Labels for those spans, in the data's notation."""
    if gold.scheme == "plain":
        return spans_to_labels(on_tokens, corpus.sentence_starts, kinds, "io", spelling=Spelling("bare"))
    return spans_to_labels(on_tokens, corpus.sentence_starts, kinds, gold.scheme, gold.separator, gold.spelling)
