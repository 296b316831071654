"""Softmax-margin training: wrong labels get an extra score, which the right one must beat."""

from collections import Counter
from dataclasses import replace

import numpy as np

from crfkit.corpus.labels.schemes import Labels
from crfkit.models.base import Batch, Bias
from crfkit.models.bias.partial_labels import allowed_labels


def with_margins(batch: Batch, labels: Labels, wrong: float, miss: float) -> Batch:
    """The batch with a bias that adds `wrong` to the score of every wrong label, and `miss` more to a wrong O.

    With partial labels, a label is wrong if the token may not have it.
    """
    if not wrong and not miss:
        return batch
    allowed = allowed_labels(batch, len(labels))
    margins = np.where(labels.kinds < 0, wrong + miss, wrong)
    rows = np.where(allowed.rows < 0, margins, 0).astype(np.float32)
    return replace(batch, bias=Bias(rows, allowed.ids), margins=(wrong, miss))


def count_phrases(batch: Batch, labels: Labels) -> Counter[str]:
    """How often each run of words is a gold span."""
    words = batch.corpus.words.strings()
    spans = labels.spans(batch.labelling, batch.corpus.sentence_starts)
    return Counter(" ".join(words[first:stop]) for first, stop, _ in spans.tolist())


def novelty(phrases: Counter[str]) -> float:
    """The Good-Turing estimate of the chance that the next span is a new phrase: the share of spans seen only once."""
    seen_once = list(phrases.values()).count(1)
    return seen_once / max(phrases.total(), 1)
