"""Smaller parts of the training data, for work that has no time for all of it."""

import numpy as np

from crfkit.corpus.corpus import Corpus
from crfkit.evaluation.folds import sentences_as_documents

_MOST_RUNS = 20
_FEWEST_DOCUMENTS = 10


def as_documents(corpus: Corpus) -> Corpus:
    """The corpus, with each sentence as a document if it has too few of those to be sampled by them."""
    return corpus if corpus.n_documents >= _FEWEST_DOCUMENTS else sentences_as_documents(corpus)


def share_of(corpus: Corpus, share: float) -> Corpus:
    """About this share of the documents, in runs from all through the corpus. A smaller share is part of a larger."""
    if share >= 1:
        return corpus
    corpus = as_documents(corpus)
    n_runs = min(_MOST_RUNS, max(corpus.n_documents // 16, 1))
    place_in_run = np.arange(corpus.n_documents) * n_runs / corpus.n_documents % 1
    return corpus.select(np.flatnonzero(place_in_run < share))
