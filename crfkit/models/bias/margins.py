"""Softmax-margin training: wrong labels get a head start that the right one must beat."""

from collections import Counter
from dataclasses import replace

import numpy as np

from crfkit.corpus.labels import Labels
from crfkit.models.base import Batch, Bias
from crfkit.models.bias.partial_labels import allowing_only


def with_margins(batch: Batch, labels: Labels, wrong: float, miss: float) -> Batch:
    """Any wrong label starts `wrong` ahead, and O inside a gold span `miss` more."""
    if not wrong and not miss:
        return batch
    rows, ids = batch.allowed or allowing_only(batch.labelling, len(labels))
    return replace(batch, bias=Bias(((rows < 0) * (wrong + miss * (labels.kinds < 0))).astype(np.float32), ids))


def count_phrases(batch: Batch, labels: Labels) -> Counter[str]:
    """How often each run of words is a gold span."""
    words, spans = batch.corpus.words.strings(), labels.spans(batch.labelling, batch.corpus.sentence_starts)
    return Counter(" ".join(words[first:stop]) for first, stop, _ in spans.tolist())


def novelty(phrases: Counter[str]) -> float:
    """Good and Turing's estimate of the chance that the next span is a new one."""
    return sum(count == 1 for count in phrases.values()) / max(phrases.total(), 1)
