"""Scoring a model's predictions against the labels that came with the data."""

import logging
from collections.abc import Iterable

import numpy as np

from crfkit.corpus.corpus import Column
from crfkit.corpus.labels import Labels, Scheme, detect_scheme, is_span_label
from crfkit.errors import DataError
from crfkit.evaluation.scores import Scorer, Scores
from crfkit.pipelines.prediction import Prediction

logger = logging.getLogger(__name__)


def score(predictions: Iterable[Prediction], warn: bool = True) -> Scores:
    scorer, unconverged = None, 0
    others: dict[str, Scorer] = {}
    unseen: dict[str, str] = {}
    for prediction in predictions:
        corpus, own = prediction.corpus, prediction.blueprint.data_labels
        gold, starts = corpus.labels.composed(), corpus.sentence_starts
        if scorer is None:
            if not len(corpus):
                continue
            _check_related(gold, own, corpus.locate(0))
            scorer, scheme = Scorer(own.scheme), _scheme_of(gold, starts, own)
        for name in set(gold.values) - set(own.names) - set(unseen):
            unseen[name] = corpus.locate(int((gold.ids == gold.values.index(name)).argmax()))
        labels = prediction.blueprint.labels
        predicted = prediction.labels() if scheme == own.scheme else labels.rewrite(prediction.path, starts, scheme)
        scorer.add(gold, predicted, corpus)
        unconverged += prediction.decoding.unconverged
        for name, column in prediction.decoding.other_columns().items():
            if name in corpus.columns:
                wanted = corpus.columns[name].composed()
                others.setdefault(name, Scorer(detect_scheme(wanted, starts))).add(wanted, column, corpus)
    if scorer is None:
        raise DataError("there are no tokens to evaluate on. Check that this is the right file.")
    if unseen and warn and scheme == own.scheme:
        listed = ", ".join(f"{name} ({where})" for name, where in sorted(unseen.items())[:5])
        logger.warning(
            "%d of these labels did not occur in training, and are scored like the rest: %s",
            len(unseen),
            listed,
        )
    extras = {"columns": {name: other.scores() for name, other in others.items()}, "unconverged": unconverged}
    return scorer.scores() | {key: value for key, value in extras.items() if value}


def _scheme_of(gold: Column, starts: np.ndarray, own: Labels) -> Scheme:
    """The model's scheme, unless the data is plainly in another: then answers are respelled to match."""
    if own.scheme == "plain" or not all(map(is_span_label, gold.values)):
        return own.scheme
    detected = detect_scheme(gold, starts)
    fits = not len(Labels(gold.values, own.scheme).illegal(gold.ids, starts))
    return own.scheme if fits or detected == "plain" else detected


def _check_related(gold: Column, own: Labels, where: str) -> None:
    kinds = Labels(gold.values, own.scheme).kind_names
    if len(gold.values) > 2 and not set(gold.values) & set(own.names) and not set(kinds) & set(own.kind_names):
        raise DataError(
            f"{where}: the labels here ({', '.join(gold.values[:3])}...) are none of the model's "
            f"({', '.join(own.names[:3])}...). Put the gold labels in the last column."
        )
