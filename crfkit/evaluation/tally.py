"""Counts of gold, predicted and correct items by kind, and the precision, recall and F1 that they give."""

from collections import Counter
from typing import Any

import numpy as np

Array = np.ndarray
Scores = dict[str, Any]


class Tally:
    """How many tokens, or spans, of each kind are gold, are predicted, and are both."""

    def __init__(self) -> None:
        self.gold: Counter[str] = Counter()
        self.predicted: Counter[str] = Counter()
        self.correct: Counter[str] = Counter()

    def add(self, kind_names: list[str], *, gold: Array, predicted: Array, correct: Array) -> None:
        """Count a batch. Each array holds the kinds of its items, as indices into `kind_names` or -1 for O."""
        self.gold.update(count_kinds(gold, kind_names))
        self.predicted.update(count_kinds(predicted, kind_names))
        self.correct.update(count_kinds(correct, kind_names))

    def overall(self) -> Scores:
        """Precision, recall and F1 over the items of all kinds together, which is the micro average."""
        return precision_recall_f1(self.correct.total(), self.predicted.total(), self.gold.total())

    def per_label(self) -> dict[str, Scores]:
        """Precision, recall, F1 and the number of gold items, for each kind that either side has."""
        rows = {}
        for kind in sorted(self.gold.keys() | self.predicted.keys()):
            row = precision_recall_f1(self.correct[kind], self.predicted[kind], self.gold[kind])
            rows[kind] = {**row, "support": self.gold[kind]}
        return rows


def count_kinds(kinds: Array, kind_names: list[str]) -> dict[str, int]:
    """How often each kind occurs, by name. O, and the kinds that do not occur, are left out."""
    counts = np.bincount(kinds[kinds >= 0], minlength=len(kind_names)).tolist()
    return {name: count for name, count in zip(kind_names, counts, strict=True) if count > 0}


def precision_recall_f1(correct: int, predicted: int, gold: int) -> Scores:
    """Precision, recall and F1."""
    return {
        "precision": ratio(correct, predicted),
        "recall": ratio(correct, gold),
        "f1": ratio(2 * correct, predicted + gold),
    }


def ratio(part: float, whole: float) -> float:
    """A share, which is 0 if there is nothing to share."""
    return part / whole if whole else 0.0
