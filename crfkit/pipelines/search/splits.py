"""Held-out parts of the training data."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from crfkit.corpus.corpus import Corpus
from crfkit.errors import DataError

Array = np.ndarray
FOLDS = 5
_BLOCKS = 20
_FEWEST_DOCUMENTS = 10


class Split(NamedTuple):
    """Documents to train on, and others to score on."""

    train: Corpus
    test: Corpus


def as_documents(corpus: Corpus) -> Corpus:
    """The corpus, with each sentence as a document if it has too few of those to be split by them."""
    if corpus.n_documents >= _FEWEST_DOCUMENTS:
        return corpus
    files = np.repeat(corpus.files, np.diff(corpus.document_starts)).tolist() if corpus.files else []
    starts = np.arange(corpus.n_sentences + 1)
    return replace(corpus, document_starts=starts, texts=None, offsets=None, files=files, originals=None)


def folds_of(corpus: Corpus) -> list[Split]:
    """Cross-validation in which neighbours stay together.

    Where a file marks no documents, the sentences of one article follow each other. Dealt out one by one, they would
    show each fold its own names, and so flatter the models that learn those by heart.
    """
    corpus = as_documents(corpus)
    if corpus.n_documents < FOLDS:
        raise DataError(f"{corpus.locate(0)}: there are too few sentences to hold any out. Label at least {FOLDS}.")
    fold_of = _deal_out(np.diff(corpus.document_token_starts))
    return [
        Split(*(corpus.select(np.flatnonzero(is_in)) for is_in in (fold_of != fold, fold_of == fold)))
        for fold in range(FOLDS)
    ]


def _deal_out(lengths: Array) -> Array:
    """Each document's fold. Blocks of about equal length go, in turn, to the fold that has the fewest tokens."""
    block_of = (np.cumsum(lengths) - lengths) * _BLOCKS // lengths.sum()
    if len(np.unique(block_of)) < FOLDS:  # One document is most of the corpus.
        block_of = np.arange(len(lengths))
    fold_of, sizes = np.zeros(len(lengths), int), np.zeros(FOLDS, int)
    for block in np.unique(block_of):
        fold = sizes.argmin()
        fold_of[block_of == block] = fold
        sizes[fold] += lengths[block_of == block].sum() + 1
    return fold_of


def share_of(corpus: Corpus, share: float) -> Corpus:
    """About this share of the documents, in runs from all through the corpus. A smaller share is part of a larger."""
    if share >= 1:
        return corpus
    corpus = as_documents(corpus)
    place_in_run = (
        np.arange(corpus.n_documents) * min(_BLOCKS, max(corpus.n_documents // 16, 1)) / corpus.n_documents % 1
    )
    return corpus.select(np.flatnonzero(place_in_run < share))
