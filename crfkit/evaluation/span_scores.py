"""Scores of spans that may overlap: over all of them, and over the outer and the inner ones apart."""

from collections import Counter
from typing import NamedTuple

import numpy as np

from crfkit.corpus.labels.layers import is_inner, match_rows, renumber_kinds
from crfkit.evaluation.tally import Scores, Tally, ratio

Array = np.ndarray
_DEPTHS = ("outer", "inner")


class SpanSets(NamedTuple):
    """One batch's gold and predicted spans, each as rows of (start, end, kind) in order of their starts."""

    kind_names: list[str]
    gold: Array
    predicted: Array

    @classmethod
    def join(cls, gold: Array, gold_kinds: list[str], predicted: Array, predicted_kinds: list[str]) -> "SpanSets":
        """From spans whose kinds each side numbers in its own way."""
        names = sorted({*gold_kinds, *predicted_kinds})
        return cls(names, renumber_kinds(gold, gold_kinds, names), renumber_kinds(predicted, predicted_kinds, names))

    @property
    def correct(self) -> Array:
        """The predicted spans that are gold."""
        return self.predicted[match_rows(self.predicted, self.gold)]

    def without(self, others: "SpanSets") -> "SpanSets":
        """Each side, less the same side of `others`."""
        sides = ((self.gold, others.gold), (self.predicted, others.predicted))
        kept = [own[~match_rows(own, renumber_kinds(out, others.kind_names, self.kind_names))] for own, out in sides]
        return SpanSets(self.kind_names, *kept)


class SpanScorer:
    """Counts spans by kind, a batch at a time, and if asked by whether they are inner."""

    def __init__(self) -> None:
        self._tally = Tally()
        self._by_depth: Counter[tuple[str, str]] = Counter()

    def add(self, spans: SpanSets, by_depth: bool = False) -> None:
        """Count one batch."""
        kind_names, gold, predicted = spans
        self._tally.add(kind_names, gold=gold[:, 2], predicted=predicted[:, 2], correct=spans.correct[:, 2])
        if not by_depth:
            return
        for side, own, other in (("gold", gold, predicted), ("predicted", predicted, gold)):
            inner, is_matched = is_inner(own), match_rows(own, other)
            for depth, is_chosen in zip(_DEPTHS, (~inner, inner), strict=True):
                self._by_depth[depth, side] += int(is_chosen.sum())
                self._by_depth[depth, f"matched {side}"] += int((is_chosen & is_matched).sum())

    def overall(self) -> Scores:
        """Precision, recall and F1 over all the spans."""
        return self._tally.overall()

    def scores(self) -> Scores:
        """Those, with `per_label`, and `outer` and `inner` if they were counted.

        A span is inner if its own side has a longer one around it. It is right if the other side has it at any depth.
        So an inner span that is found counts towards the inner recall, even if the span around it is missed.
        """
        scores = {**self.overall(), "per_label": self._tally.per_label()}
        for depth in _DEPTHS if self._by_depth else ():
            counts = self._by_depth
            precision = ratio(counts[depth, "matched predicted"], counts[depth, "predicted"])
            recall = ratio(counts[depth, "matched gold"], counts[depth, "gold"])
            f1 = ratio(2 * precision * recall, precision + recall)
            scores[depth] = {"precision": precision, "recall": recall, "f1": f1, "support": counts[depth, "gold"]}
        return scores
