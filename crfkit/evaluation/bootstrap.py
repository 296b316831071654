"""Bootstrap confidence intervals of a score, and of the difference between two, by resampling documents."""

import logging
import math
from typing import NamedTuple

import numpy as np

from crfkit.corpus.corpus import Column, Corpus
from crfkit.corpus.labels.schemes import Notation
from crfkit.evaluation.folds import has_marked_documents
from crfkit.evaluation.scores import number_labels, spelled_spans
from crfkit.evaluation.span_scores import SpanSets

Array = np.ndarray
_RESAMPLES = 1000
_MAX_GROUPS = 2000  # More documents are drawn in random groups, which gives the same spread sooner.
_MIN_BLOCKS = 30  # With fewer, the interval itself would be a rough guess.
_FEW_DOCUMENTS = 20
SPANS, TOKENS, SEQUENCES = range(3)

logger = logging.getLogger(__name__)


class DocumentCounts:
    """Collects `count_by_document`, a batch at a time, and gives it in the units that may be resampled."""

    def __init__(self) -> None:
        self._batches: list[Array] = []
        self._are_independent = False

    def __len__(self) -> int:
        """The number of documents."""
        return sum(len(counts) for counts in self._batches)

    def add(self, counts: Array, corpus: Corpus) -> None:
        """Append the counts of a corpus's documents."""
        if not self._batches:
            self._are_independent = has_marked_documents(corpus)
        self._batches.append(counts)

    def units(self) -> Array:
        """The counts of each document if the data marks its documents, and otherwise of each block of neighbours.

        The sentences of one text are right or wrong together. Drawn one by one, they would give too narrow an interval.
        """
        counts = np.concatenate(self._batches)
        # With more data there are both more blocks and longer ones.
        n_blocks = max(_MIN_BLOCKS, math.isqrt(len(counts)))
        if self._are_independent or len(counts) <= n_blocks:
            return counts
        return np.add.reduceat(counts, np.arange(n_blocks) * len(counts) // n_blocks)


def warn_if_few_documents(n_documents: int) -> None:
    """Say so, if there are too few for an interval to be trusted. One document gives no interval at all."""
    if 1 < n_documents < _FEW_DOCUMENTS:
        logger.info("With only %d documents to resample, the interval is probably too narrow.", n_documents)


def count_by_document(
    gold: Column, predicted: Column, notation: Notation, corpus: Corpus, known: Array, spans: SpanSets | None = None
) -> Array:
    """[documents, 3, 3]: for each of `SPANS`, `TOKENS` and `SEQUENCES`, how many are right, predicted and gold.

    The arguments are those of `Scorer.add`.
    """
    labels, gold_path, predicted_path = number_labels(gold, predicted, notation)
    starts = corpus.sentence_starts
    spans = spans or spelled_spans(labels, gold_path, predicted_path, starts)
    is_right = gold_path == predicted_path
    firsts = starts[:-1][np.diff(starts) > 0]
    # Each item is listed by its first token, so a document has those that lie between its bounds.
    items = [
        [spans.correct[:, 0], spans.predicted[:, 0], spans.gold[:, 0]],
        [np.flatnonzero(is_right & known), np.flatnonzero(known), np.flatnonzero(known)],
        [firsts[np.logical_and.reduceat(is_right, firsts)], firsts, firsts],
    ]
    bounds = corpus.document_token_starts
    counts = [[np.diff(np.searchsorted(tokens, bounds)) for tokens in row] for row in items]
    return np.array(counts).transpose(2, 0, 1)


def f1_score(counts: Array) -> Array:
    """F1 from totals of (right, predicted, gold) in the last axis. Where the last two are equal, it is the accuracy."""
    return 2 * counts[..., 0] / np.maximum(counts[..., 1] + counts[..., 2], 1)


def _resample_totals(counts: Array) -> Array:
    """The sum of `counts` over each of many draws of its rows, with replacement. The draws are always the same."""
    rng = np.random.default_rng(0)
    rows = counts.reshape(len(counts), -1).astype(np.float64)
    if len(rows) > _MAX_GROUPS:
        rows = np.add.reduceat(rng.permutation(rows), np.arange(_MAX_GROUPS) * len(rows) // _MAX_GROUPS)
    times_drawn = rng.multinomial(len(rows), np.full(len(rows), 1 / len(rows)), _RESAMPLES)
    return (times_drawn @ rows).reshape(_RESAMPLES, *counts.shape[1:])


def interval(counts: Array) -> list[float] | None:
    """The 95% interval of the score of [documents, 3] counts. One document gives none."""
    return _central_95_percent(f1_score(_resample_totals(counts))) if len(counts) > 1 else None


class Difference(NamedTuple):
    """The second score minus the first.

    Attributes:
        interval: Its 95% interval.
        standard_error: Its standard deviation over the draws.
        p_value: Twice the share of the draws in which it has the other sign, or is 0.
    """

    value: float
    interval: list[float]
    standard_error: float
    p_value: float


def difference(first: Array, second: Array) -> Difference:
    """Compare two models' [documents, scores, 3] counts, by the mean of the scores. Each draw is used for both."""
    both = np.stack([first, second], axis=1)
    drawn = np.diff(f1_score(_resample_totals(both)).mean(axis=2))[:, 0]
    (value,) = np.diff(f1_score(both.sum(axis=0)).mean(axis=1))
    p_value = min(1.0, 2 * min((drawn <= 0).mean(), (drawn >= 0).mean()))
    return Difference(float(value), _central_95_percent(drawn), float(drawn.std()), float(p_value))


def _central_95_percent(values: Array) -> list[float]:
    return np.quantile(values, [0.025, 0.975]).tolist()
