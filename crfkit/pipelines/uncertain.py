"""Finding the documents that a model is least sure of, to label next."""

import heapq
import itertools
from collections.abc import Iterable

import numpy as np

from crfkit.corpus.corpus import Corpus
from crfkit.pipelines.prediction import Prediction


def least_certain(predictions: Iterable[Prediction], count: int) -> list[tuple[float, Corpus]]:
    """The `count` documents whose weakest label is weakest, each with that label's probability."""
    kept: list[tuple[float, Corpus]] = []
    for prediction in predictions:
        confidences, corpus = prediction.token_confidences(), prediction.corpus
        bounds = itertools.pairwise(corpus.document_token_starts.tolist())
        certainty = np.array([confidences[first:stop].min(initial=1) for first, stop in bounds])
        weakest = np.argsort(certainty, kind="stable")[:count].tolist()
        found = [(float(certainty[document]), corpus.select([document])) for document in weakest]
        kept = heapq.nsmallest(count, kept + found, key=lambda pair: pair[0])
    return kept
