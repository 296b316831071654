"""What a trainer's `logparser` holds."""

from dataclasses import dataclass, field
from fractions import Fraction
from typing import Any, NamedTuple

import numpy as np

from crfkit.evaluation.tally import precision_recall_f1


class LabelScore(NamedTuple):
    """How many held-out tokens have a label in both the model's answer and the reference, in each, and the scores."""

    match: int
    model: int
    ref: int
    precision: float | None
    recall: float | None
    f1: float | None


@dataclass
class TrainLog:
    """The log of one training.

    Attributes:
        iterations: A dict for each, with its `num`, `loss`, `time`, `feature_norm`, `active_features`, and `scores`
            by label. With a holdout group, it also has the accuracies and the averages of those scores.
        log: The messages so far.
    """

    iterations: list[dict[str, Any]] = field(default_factory=list)
    last_iteration: dict[str, Any] | None = None
    featgen_num_features: int | None = None
    featgen_seconds: float | None = None
    training_seconds: float | None = None
    storing_seconds: float | None = None
    log: list[str] = field(default_factory=list)


def holdout_scores(gold: list[str], predicted: list[str], starts: np.ndarray, labels: list[str]) -> dict[str, Any]:
    """The part of an iteration's dict that scores the holdout group. `starts` splits its tokens into sequences."""
    reference, answer = np.array(gold, object), np.array(predicted, object)
    is_right = reference == answer
    scores = {}
    for label in labels:
        n_right = int((answer[is_right] == label).sum())
        n_predicted, n_gold = int((answer == label).sum()), int((reference == label).sum())
        shares = precision_recall_f1(correct=n_right, predicted=n_predicted, gold=n_gold).values()
        scores[label] = LabelScore(n_right, n_predicted, n_gold, *(shares if n_gold else [None] * 3))
    row: dict[str, Any] = {"scores": scores}
    for name in ("precision", "recall", "f1"):
        row[f"avg_{name}"] = sum(getattr(score, name) or 0 for score in scores.values()) / len(labels)
    is_whole = np.logical_and.reduceat(is_right, starts[:-1][np.diff(starts) > 0])
    for name, flags in (("item", is_right), ("instance", is_whole)):
        row[f"{name}_accuracy"] = Fraction(int(flags.sum()), len(flags))
        row[f"{name}_accuracy_float"] = float(flags.mean())
    return row
