"""Scoring a model's predictions against the labels that came with the data."""

import logging
from collections.abc import Iterable

import numpy as np

from crfkit.corpus.corpus import Column, Corpus
from crfkit.corpus.labels import MOST_LABELS, OUTSIDE, Labels, Scheme, detect_scheme, is_span_label
from crfkit.corpus.partial import Partial
from crfkit.errors import DataError
from crfkit.evaluation.calibration import Calibration
from crfkit.evaluation.scores import Scorer, Scores, found_in
from crfkit.pipelines.predict.prediction import Prediction

logger = logging.getLogger(__name__)


class Evaluation:
    """Adds up the scores of predictions, a batch at a time."""

    def __init__(self, calibration: bool = False) -> None:
        self.calibration = Calibration() if calibration else None
        self._scorer: Scorer | None = None
        self._others: dict[str, Scorer] = {}
        self._unseen: dict[str, str] = {}
        self._unconverged = self._unknown = 0

    def add(self, prediction: Prediction) -> tuple[Column, Column]:
        """Return the gold and predicted labels as they were compared. Where gold is not known, both are O."""
        corpus, own, starts = prediction.corpus, prediction.blueprint.data_labels, prediction.corpus.sentence_starts
        gold = Partial.of(corpus.labels, prediction.blueprint.corpus_options.partial).certain()
        if own.scheme == "plain" and set(own.names).isdisjoint(set(gold.values) - {OUTSIDE}):
            gold = Column(
                gold.ids, [name[2:] if name[2:] in own.names else name for name in gold.values]
            )  # From offsets.
        if not len(corpus):
            return gold, gold
        _check_related(gold, own, corpus)
        if self._scorer is None:
            self._scorer, self.scheme = Scorer(own.scheme), _scheme_of(gold, starts, own)
        for name in set(gold.values) - set(own.names) - set(self._unseen) if self.scheme == own.scheme else ():
            self._unseen[name] = corpus.locate(int((gold.ids == gold.values.index(name)).argmax()))
        labels, known = prediction.blueprint.labels, gold.ids >= 0
        predicted = (
            prediction.labels() if self.scheme == own.scheme else labels.rewrite(prediction.path, starts, self.scheme)
        )
        if not known.all():
            self._unknown += int((~known).sum())
            gold, predicted = (
                Column(np.where(known, c.ids, len(c.values)), [*c.values, OUTSIDE]) for c in (gold, predicted)
            )
        self._scorer.add(gold, predicted, corpus, known)
        if self.calibration:
            self._add_confidences(self.calibration, prediction, gold, known)
        self._unconverged += prediction.decoding.unconverged
        for name, column in prediction.decoding.other_columns().items():
            if name in corpus.columns:
                wanted = corpus.columns[name].composed()
                self._others.setdefault(name, Scorer(detect_scheme(wanted, starts))).add(wanted, column, corpus)
        return gold, predicted

    def _add_confidences(
        self, calibration: Calibration, prediction: Prediction, gold: Column, known: np.ndarray
    ) -> None:
        spans, confidences = prediction.token_spans()
        own = prediction.blueprint.labels
        labels = Labels(sorted({*gold.values, *own.names}), own.scheme)
        kinds = np.array([labels.kind_names.index(name) for name in own.kind_names], int)
        wanted = labels.spans(labels.numbers(gold), prediction.corpus.sentence_starts)
        correct = found_in(np.column_stack([spans[:, :2], kinds[spans[:, 2]]]), wanted)
        calibration.add(confidences[known[spans[:, 0]]], correct[known[spans[:, 0]]])

    def scores(self, warn: bool = True) -> Scores:
        if self._scorer is None:
            raise DataError("there are no tokens to evaluate on. Check that this is the right file.")
        if self._unseen and warn:
            listed = ", ".join(f"{name} ({where})" for name, where in sorted(self._unseen.items())[:5])
            logger.warning(
                "%d of the labels did not occur in training, and count as missed: %s", len(self._unseen), listed
            )
        if self._unknown and warn:
            logger.warning("%d tokens have no certain label, and are left out of the scores.", self._unknown)
        extras = {
            "calibration": self.calibration and self.calibration.scores(),
            "columns": {name: other.scores() for name, other in self._others.items()},
            "unconverged": self._unconverged,
        }
        return self._scorer.scores() | {key: value for key, value in extras.items() if value}


def score(predictions: Iterable[Prediction], warn: bool = True, calibration: bool = False) -> Scores:
    evaluation = Evaluation(calibration)
    for prediction in predictions:
        evaluation.add(prediction)
    return evaluation.scores(warn)


def _scheme_of(gold: Column, starts: np.ndarray, own: Labels) -> Scheme:
    """The model's scheme, unless the data is plainly in another: then answers are respelled to match."""
    if own.scheme == "plain" or not all(map(is_span_label, gold.values)):
        return own.scheme
    detected = detect_scheme(gold, starts)
    fits = not len(Labels(gold.values, own.scheme).illegal(gold.ids, starts))
    return own.scheme if fits or detected == "plain" else detected


def _check_related(gold: Column, own: Labels, corpus: Corpus) -> None:
    kinds = Labels(gold.values, own.scheme).kind_names
    is_foreign = len(gold.values) > 2 and not set(gold.values) & set(own.names) and not set(kinds) & set(own.kind_names)
    if is_foreign or len(gold.values) > MOST_LABELS:
        raise DataError(
            f"{corpus.locate(0)}: the labels here ({', '.join(gold.values[:3])}...) are none of the model's "
            f"({', '.join(own.names[:3])}...). Put the gold labels in the last column."
        )
