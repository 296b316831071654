"""Smaller parts of the training data, for work that has no time for all of it."""

import math
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from crfkit.corpus.corpus import Corpus, concatenate
from crfkit.evaluation.folds import sentences_as_documents

_MOST_RUNS = 20
_FEWEST_DOCUMENTS = 10
_MOST_SHARDS_SAMPLED = 16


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


def sample_shards(corpora: Sequence[Corpus], n_tokens: int) -> Corpus:
    """One corpus of at most about `n_tokens`, in runs of documents from all through these shards."""
    numbers = range(0, len(corpora), math.ceil(len(corpora) / _MOST_SHARDS_SAMPLED))
    share = n_tokens / max(sum(len(corpora[number]) for number in numbers), 1)
    return concatenate([share_of(corpora[number], share) for number in numbers])


def select_sentences(corpus: Corpus, is_chosen: np.ndarray) -> Corpus:
    """The sentences that `is_chosen` flags. Neighbours from one document stay in one document."""
    chosen = np.flatnonzero(is_chosen)
    selected = sentences_as_documents(corpus).select(chosen)
    starts_document = np.isin(chosen, corpus.document_starts) | (np.diff(chosen, prepend=-2) > 1)
    firsts = np.flatnonzero(starts_document)
    return replace(
        selected,
        document_starts=np.append(firsts, len(chosen)),
        files=[selected.files[first] for first in firsts.tolist()] if selected.files else [],
        provenance=corpus.provenance,
    )
