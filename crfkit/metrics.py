"""The metrics of sklearn-crfsuite, under the same names.

Each takes the gold labels `y_true` and the predicted labels `y_pred`, as one list of labels for each sequence. A
`flat_` metric pools the tokens of all the sequences, and passes them and any `options` to the scikit-learn function
of the same name. So these score tokens, not spans, and count O like any other label unless `labels` leaves it out.
For span scores, use `Tagger.evaluate`.

>>> y_true = [["B-PER", "I-PER", "O"], ["B-LOC"]]
>>> y_pred = [["B-PER", "O", "O"], ["B-LOC"]]
>>> flat_accuracy_score(y_true, y_pred)
0.75
>>> sequence_accuracy_score(y_true, y_pred)
0.5
"""

from collections.abc import Iterable, Sequence
from typing import Any

from sklearn import metrics

__all__ = [
    "flat_accuracy_score",
    "flat_classification_report",
    "flat_f1_score",
    "flat_fbeta_score",
    "flat_precision_score",
    "flat_recall_score",
    "flatten",
    "sequence_accuracy_score",
]

Sequences = Iterable[Sequence[str]]


def flatten(y: Sequences) -> list[str]:
    """Join the sequences into one list with a label for each token, as scikit-learn's metrics take them."""
    return [label for labels in y for label in labels]


def flat_accuracy_score(y_true: Sequences, y_pred: Sequences) -> float:
    """The share of tokens whose label is right."""
    return metrics.accuracy_score(flatten(y_true), flatten(y_pred))


def flat_precision_score(y_true: Sequences, y_pred: Sequences, **options: Any) -> Any:
    """Of the tokens predicted to have a label, the share that do have it.

    Pass `average`, such as "micro" or "weighted", to get one number, or `average=None` to get one for each label.
    scikit-learn's default is only for two classes.
    """
    return metrics.precision_score(flatten(y_true), flatten(y_pred), **options)


def flat_recall_score(y_true: Sequences, y_pred: Sequences, **options: Any) -> Any:
    """Of the tokens that have a label, the share predicted to have it. Pass `average`, as for precision."""
    return metrics.recall_score(flatten(y_true), flatten(y_pred), **options)


def flat_f1_score(y_true: Sequences, y_pred: Sequences, **options: Any) -> Any:
    """The harmonic mean of token precision and recall. Pass `average`, as for precision."""
    return metrics.f1_score(flatten(y_true), flatten(y_pred), **options)


def flat_fbeta_score(y_true: Sequences, y_pred: Sequences, beta: float, **options: Any) -> Any:
    """Like `flat_f1_score`, but recall matters `beta` times as much as precision."""
    return metrics.fbeta_score(flatten(y_true), flatten(y_pred), beta=beta, **options)


def flat_classification_report(y_true: Sequences, y_pred: Sequences, labels: Any = None, **options: Any) -> Any:
    """A table of each label's token precision, recall, F1 and support, as text, or as a dict with `output_dict=True`.

    `labels` chooses the rows and their order. By default there is one for every label that occurs.
    """
    return metrics.classification_report(flatten(y_true), flatten(y_pred), labels=labels, **options)


def sequence_accuracy_score(y_true: Sequences, y_pred: Sequences) -> float:
    """The share of sequences in which every label is right, or 0 if there are no sequences."""
    is_right = [list(gold) == list(predicted) for gold, predicted in zip(y_true, y_pred, strict=True)]
    if not is_right:
        return 0.0
    return is_right.count(True) / len(is_right)
