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

Array = np.ndarray
logger = logging.getLogger(__name__)


class Evaluation:
    """Adds up the scores of predictions, a batch at a time. With `calibration`, of their confidences too."""

    def __init__(self, calibration: bool = False) -> None:
        self._calibration = Calibration() if calibration else None
        self._scorer: Scorer | None = None
        self._scheme: Scheme = "plain"  # That of the gold labels, once there are some.
        self._other_columns: dict[str, Scorer] = {}
        self._unseen_labels: dict[str, str] = {}  # Where each was first met.
        self._unconverged = 0
        self._unknown = 0

    def add(self, prediction: Prediction) -> tuple[Column, Column]:
        """Return the gold and predicted labels as they were compared. Where gold is not known, both are O."""
        corpus, structure = prediction.corpus, prediction.structure
        gold = _gold_labels(prediction)
        if not len(corpus):
            return gold, gold
        _check_related(gold, structure.data_labels, corpus)
        if self._scorer is None:
            self._scorer = Scorer(structure.data_labels.scheme)
            self._scheme = _scheme_of(gold, corpus.sentence_starts, structure.data_labels)
        if self._scheme == structure.data_labels.scheme:
            self._note_unseen(gold, structure.data_labels, corpus)
            predicted = prediction.labels()
        else:
            predicted = structure.labels.rewrite(prediction.path, corpus.sentence_starts, self._scheme)
        known = gold.ids >= 0
        if not known.all():
            self._unknown += int((~known).sum())
            gold, predicted = _outside_unless(known, gold), _outside_unless(known, predicted)
        self._scorer.add(gold, predicted, corpus, known)
        if self._calibration:
            self._calibration.add(*_confidences_and_outcomes(prediction, gold, known))
        self._unconverged += prediction.decoding.unconverged
        self._add_other_columns(prediction)
        return gold, predicted

    def scores(self, warn: bool = True) -> Scores:
        """The scores of all that was added. With `warn`, the user is told of labels that could not be scored."""
        if self._scorer is None:
            raise DataError("there are no tokens to evaluate on. Check that this is the right data.")
        if warn and self._unseen_labels:
            listed = ", ".join(f"{name} ({where})" for name, where in sorted(self._unseen_labels.items())[:5])
            count = len(self._unseen_labels)
            logger.warning("%d of the labels did not occur in training, and count as missed: %s", count, listed)
        if warn and self._unknown:
            logger.warning("%d tokens have no certain label, and are left out of the scores.", self._unknown)
        scores = self._scorer.scores()
        if self._calibration:
            scores["calibration"] = self._calibration.scores()
        if self._other_columns:
            scores["columns"] = {name: scorer.scores() for name, scorer in self._other_columns.items()}
        if self._unconverged:
            scores["unconverged"] = self._unconverged
        return scores

    def _note_unseen(self, gold: Column, trained: Labels, corpus: Corpus) -> None:
        for name in set(gold.values) - set(trained.names) - set(self._unseen_labels):
            first = int((gold.ids == gold.values.index(name)).argmax())
            self._unseen_labels[name] = corpus.locate(first)

    def _add_other_columns(self, prediction: Prediction) -> None:
        corpus = prediction.corpus
        for name, predicted in prediction.decoding.other_columns().items():
            if name in corpus.columns:
                gold = corpus.columns[name].composed()
                if name not in self._other_columns:
                    self._other_columns[name] = Scorer(detect_scheme(gold, corpus.sentence_starts))
                self._other_columns[name].add(gold, predicted, corpus)


def score(predictions: Iterable[Prediction], warn: bool = True, calibration: bool = False) -> Scores:
    """The scores of some predictions together. The arguments are those of `Evaluation` and its `scores`."""
    evaluation = Evaluation(calibration)
    for prediction in predictions:
        evaluation.add(prediction)
    return evaluation.scores(warn)


def _gold_labels(prediction: Prediction) -> Column:
    """The certain labels, with -1 for each token that has none."""
    trained = prediction.structure.data_labels
    gold = Partial.of(prediction.corpus.labels, prediction.structure.corpus_options.partial).certain()
    if trained.scheme == "plain" and set(trained.names).isdisjoint(set(gold.values) - {OUTSIDE}):
        # Spans given by offset are read with a B- or an I-, which a model with plain labels never says.
        return Column(gold.ids, [name[2:] if name[2:] in trained.names else name for name in gold.values])
    return gold


def _outside_unless(known: Array, labels: Column) -> Column:
    return Column(np.where(known, labels.ids, len(labels.values)), [*labels.values, OUTSIDE])


def _confidences_and_outcomes(prediction: Prediction, gold: Column, known: Array) -> tuple[Array, Array]:
    """For each predicted span that starts at a known label: its confidence, and whether it is right."""
    spans, confidences = prediction.token_spans()
    own = prediction.structure.labels
    both = Labels(sorted({*gold.values, *own.names}), own.scheme)
    kind_in_both = np.array([both.kind_names.index(name) for name in own.kind_names], int)
    predicted = np.column_stack([spans[:, :2], kind_in_both[spans[:, 2]]])
    is_right = found_in(predicted, both.spans(both.numbers(gold), prediction.corpus.sentence_starts))
    is_counted = known[spans[:, 0]]
    return confidences[is_counted], is_right[is_counted]


def _scheme_of(gold: Column, starts: Array, trained: Labels) -> Scheme:
    """The model's scheme, unless the data is plainly in another: then answers are respelled to match."""
    if trained.scheme == "plain" or not all(map(is_span_label, gold.values)):
        return trained.scheme
    detected = detect_scheme(gold, starts)
    is_legal = not len(Labels(gold.values, trained.scheme).illegal(gold.ids, starts))
    return trained.scheme if is_legal or detected == "plain" else detected


def _check_related(gold: Column, trained: Labels, corpus: Corpus) -> None:
    shares_labels = not set(gold.values).isdisjoint(trained.names)
    shares_kinds = not set(Labels(gold.values, trained.scheme).kind_names).isdisjoint(trained.kind_names)
    is_foreign = len(gold.values) > 2 and not shares_labels and not shares_kinds
    if is_foreign or len(gold.values) > MOST_LABELS:
        raise DataError(
            f"{corpus.locate(0)}: the labels here ({', '.join(gold.values[:3])}...) are none of the model's "
            f"({', '.join(trained.names[:3])}...). Put the gold labels in the last column."
        )
