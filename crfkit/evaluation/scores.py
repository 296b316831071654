"""Per-token scores by field, and conlleval's span scores."""

from collections import Counter
from typing import Any

import numpy as np

from crfkit.corpus.corpus import Column, Corpus
from crfkit.corpus.labels import MOST_LABELS, Labels, Scheme

Array = np.ndarray
Scores = dict[str, Any]


class _Tally:
    """How many items of each kind are gold, predicted, and both."""

    def __init__(self) -> None:
        self.gold: Counter[str] = Counter()
        self.predicted: Counter[str] = Counter()
        self.correct: Counter[str] = Counter()

    def add(self, names: list[str], gold: Array, predicted: Array, correct: Array) -> None:
        for counter, kinds in ((self.gold, gold), (self.predicted, predicted), (self.correct, correct)):
            counts = np.bincount(kinds[kinds >= 0]).tolist()
            counter.update({name: count for name, count in zip(names, counts, strict=False) if count})

    def overall(self) -> Scores:
        return _measures(self.correct.total(), self.predicted.total(), self.gold.total())

    def per_label(self) -> dict[str, Scores]:
        return {
            name: _measures(self.correct[name], self.predicted[name], self.gold[name]) | {"support": self.gold[name]}
            for name in sorted(self.gold | self.predicted)
        }


class Scorer:
    """Adds up scores a batch at a time. With any scheme but "plain", labels are read as spans."""

    def __init__(self, scheme: Scheme) -> None:
        self._scheme = scheme
        self._tokens, self._spans = _Tally(), _Tally()
        self._inconsistent: Counter[str] = Counter()
        self._seen = self._right = self._sequences = self._right_sequences = 0

    def add(self, gold: Column, predicted: Column, corpus: Corpus, known: Array | None = None) -> None:
        """Tokens that are not `known` must be O in both."""
        sentence_starts = corpus.sentence_starts
        labels = Labels(sorted({*gold.values, *predicted.values}), self._scheme)
        wanted, given = labels.numbers(gold), labels.numbers(predicted)
        wrong_before = np.append(0, np.cumsum(wanted != given))
        filled = np.diff(sentence_starts) > 0
        counted = len(wanted) if known is None else int(known.sum())
        self._seen += counted
        self._right += counted - int(wrong_before[-1])
        self._sequences += int(filled.sum())
        self._right_sequences += int((np.diff(wrong_before[sentence_starts]) == 0)[filled].sum())
        wanted_kinds, given_kinds = labels.kinds[wanted], labels.kinds[given]
        self._tokens.add(labels.kind_names, wanted_kinds, given_kinds, wanted_kinds[wanted_kinds == given_kinds])
        self._inconsistent.update(labels.kind_names[kind] for kind in _inconsistent(wanted_kinds, given_kinds, corpus))
        if self._scheme != "plain":
            wanted_spans, given_spans = (
                labels.spans(wanted, sentence_starts),
                labels.spans(given, sentence_starts),
            )
            correct = given_spans[found_in(given_spans, wanted_spans)]
            self._spans.add(labels.kind_names, wanted_spans[:, 2], given_spans[:, 2], correct[:, 2])

    def scores(self) -> Scores:
        per_label = {
            name: row | {"inconsistent": self._inconsistent[name]} for name, row in self._tokens.per_label().items()
        }
        token = {
            "accuracy": _ratio(self._right, self._seen),
            "sequence_accuracy": _ratio(self._right_sequences, self._sequences),
            **self._tokens.overall(),
            "macro_f1": _ratio(sum(label["f1"] for label in per_label.values()), len(per_label)),
            "per_label": per_label,
        }
        span = None if self._scheme == "plain" else {**self._spans.overall(), "per_label": self._spans.per_label()}
        return {"token": token, "span": span}


def _inconsistent(wanted: Array, given: Array, corpus: Corpus) -> list[int]:
    """The gold kinds of inconsistently mislabelled tokens (Sutton & McCallum, table 4.3).

    Such a token is wrong, while the same word gets that kind rightly elsewhere in its document.
    """
    tokens = np.flatnonzero(wanted >= 0)
    documents = np.searchsorted(corpus.document_token_starts, tokens, "right")
    mentions = documents * len(corpus.words.values) + corpus.words.ids[tokens]
    keys, is_right = mentions * MOST_LABELS + wanted[tokens], (wanted == given)[tokens]
    return wanted[tokens][~is_right][np.isin(keys[~is_right], keys[is_right])].tolist()


def found_in(spans: Array, others: Array) -> Array:
    """For each row of `spans`, whether the sorted, disjoint `others` have it too."""
    if not len(others):
        return np.zeros(len(spans), bool)
    nearest = np.minimum(np.searchsorted(others[:, 0], spans[:, 0]), len(others) - 1)
    return (others[nearest] == spans).all(axis=1)


def headline(scores: Scores) -> float:
    """The one score to choose models by: span F1 where there are spans, else accuracy."""
    return scores["span"]["f1"] if scores["span"] else scores["token"]["accuracy"]


def _measures(correct: int, predicted: int, gold: int) -> Scores:
    return {
        "precision": _ratio(correct, predicted),
        "recall": _ratio(correct, gold),
        "f1": _ratio(2 * correct, predicted + gold),
    }


def _ratio(part: float, whole: float) -> float:
    return part / whole if whole else 0.0
