"""Per-token scores by kind, and span scores: conlleval's, and strict ones."""

from collections import Counter

import numpy as np

from crfkit.corpus.corpus import Column, Corpus
from crfkit.corpus.labels.layers import covers_only
from crfkit.corpus.labels.schemes import MAX_LABELS, Labels, Notation, spans_to_labels
from crfkit.evaluation.span_scores import SpanScorer, SpanSets
from crfkit.evaluation.tally import Scores, Tally, count_kinds, ratio

Array = np.ndarray


class Scorer:
    """Compares predicted labels with gold ones, a batch at a time. In any scheme but "plain", it scores spans too.

    Attributes:
        notation: That of the gold labels. Strict scores count only the spans that are spelled as it has them.
        by_whole_label: Whether per-token scores tell B from I. They must where there is only one kind, and no O.
    """

    def __init__(self, notation: Notation, by_whole_label: bool = False) -> None:
        self.notation = notation
        self.by_whole_label = by_whole_label
        self._strict_spans = SpanScorer()
        self._tokens = Tally()
        self._spans = SpanScorer()
        self._inconsistent: Counter[str] = Counter()
        self._n_tokens = 0
        self._n_right_tokens = 0
        self._n_sequences = 0
        self._n_right_sequences = 0

    def add(
        self, gold: Column, predicted: Column, corpus: Corpus, known: Array | None = None, spans: SpanSets | None = None
    ) -> None:
        """Count one batch, whose labels must both be spelled as `notation` says.

        `known` says which tokens have a certain gold label; by default all do. The others are left out of the
        accuracy, and the caller must have made them O in both columns. Where spans may overlap, `spans` has them all,
        and the labels spell the outermost.
        """
        starts = corpus.sentence_starts
        labels, gold_path, predicted_path = number_labels(gold, predicted, self.notation)
        n_known = len(gold_path) if known is None else int(known.sum())
        self._add_accuracy(gold_path != predicted_path, starts, n_known)
        classes = Labels(labels.names, "plain", labels.spelling) if self.by_whole_label else labels
        gold_kinds, predicted_kinds = classes.kinds[gold_path], classes.kinds[predicted_path]
        correct_kinds = gold_kinds[gold_kinds == predicted_kinds]
        self._tokens.add(classes.kind_names, gold=gold_kinds, predicted=predicted_kinds, correct=correct_kinds)
        inconsistent_kinds = _inconsistent_kinds(gold_kinds, predicted_kinds, corpus)
        self._inconsistent.update(count_kinds(inconsistent_kinds, classes.kind_names))
        if labels.scheme != "plain":
            spelled = spelled_spans(labels, gold_path, predicted_path, starts)
            ill_formed = SpanSets(
                labels.kind_names,
                _ill_formed(spelled.gold, labels, gold_path, starts),
                _ill_formed(spelled.predicted, labels, predicted_path, starts),
            )
            self._spans.add(spans or spelled, by_depth=spans is not None)
            self._strict_spans.add((spans or spelled).without(ill_formed))

    def scores(self) -> Scores:
        """The scores so far, each from 0 to 1, under "token" and "span". With plain labels, "span" is None.

        Both have `precision`, `recall`, `f1` and `per_label`. For tokens those compare only kinds, so that I-PER
        for B-PER is right, while `accuracy` and `sequence_accuracy` compare whole labels. For spans they
        are conlleval's, which takes O I-PER for the start of a span, and `strict` has those that do not.
        """
        per_label = self._tokens.per_label()
        for kind, row in per_label.items():
            row["inconsistent"] = self._inconsistent[kind]
        token = {
            "accuracy": ratio(self._n_right_tokens, self._n_tokens),
            "sequence_accuracy": ratio(self._n_right_sequences, self._n_sequences),
            **self._tokens.overall(),
            "macro_f1": ratio(sum(row["f1"] for row in per_label.values()), len(per_label)),
            "per_label": per_label,
        }
        span = None
        if self.notation.scheme != "plain":
            span = self._spans.overall() | {"strict": self._strict_spans.overall()} | self._spans.scores()
        return {"token": token, "span": span}

    def _add_accuracy(self, is_wrong: Array, sentence_starts: Array, n_known: int) -> None:
        n_wrong_before = np.append(0, np.cumsum(is_wrong))
        self._n_tokens += n_known
        self._n_right_tokens += n_known - int(n_wrong_before[-1])
        has_tokens = np.diff(sentence_starts) > 0
        has_no_errors = np.diff(n_wrong_before[sentence_starts]) == 0
        self._n_sequences += int(has_tokens.sum())
        self._n_right_sequences += int((has_tokens & has_no_errors).sum())


def number_labels(gold: Column, predicted: Column, notation: Notation) -> tuple[Labels, Array, Array]:
    """The labels of both columns together, and each column as a path over those."""
    labels = Labels(sorted({*gold.values, *predicted.values}), *notation)
    return labels, labels.numbers(gold), labels.numbers(predicted)


def spelled_spans(labels: Labels, gold_path: Array, predicted_path: Array, starts: Array) -> SpanSets:
    """The spans of two paths."""
    return SpanSets(labels.kind_names, labels.spans(gold_path, starts), labels.spans(predicted_path, starts))


def _ill_formed(spans: Array, labels: Labels, path: Array, starts: Array) -> Array:
    """Those of a path's spans whose labels are not just what the scheme gives such a span."""
    proper = spans_to_labels(spans, starts, labels.kind_names, labels.scheme, labels.separator, labels.spelling)
    proper_prefixes = Labels(proper.values, *labels.notation).prefixes[proper.ids]
    return spans[~covers_only(spans, labels.prefixes[path] == proper_prefixes)]


def _inconsistent_kinds(gold_kinds: Array, predicted_kinds: Array, corpus: Corpus) -> Array:
    """The gold kinds of inconsistently mislabelled tokens (Sutton & McCallum, table 4.3).

    Such a token is wrong, while the same word is rightly given that kind elsewhere in its document.
    """
    tokens = np.flatnonzero(gold_kinds >= 0)
    kinds = gold_kinds[tokens]
    is_right = kinds == predicted_kinds[tokens]
    # One integer stands for each (document, word, gold kind), so that np.isin can match them.
    documents = np.searchsorted(corpus.document_token_starts, tokens, "right")
    word_in_document = documents * len(corpus.words.values) + corpus.words.ids[tokens]
    keys = word_in_document * MAX_LABELS + kinds
    is_right_elsewhere = np.isin(keys[~is_right], keys[is_right])
    return kinds[~is_right][is_right_elsewhere]


def main_score(scores: Scores) -> float:
    """The one score to choose models by: span F1 where there are spans, and otherwise token accuracy."""
    return scores["span"]["f1"] if scores["span"] else scores["token"]["accuracy"]
