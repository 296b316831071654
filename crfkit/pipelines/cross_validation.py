"""Training and scoring on each fold of the training data."""

import logging

from crfkit.corpus.corpus import Corpus
from crfkit.evaluation.folds import split_documents, summarise
from crfkit.evaluation.scores import Scores, headline
from crfkit.pipelines.config import Config
from crfkit.pipelines.scoring import score
from crfkit.pipelines.training import fit

logger = logging.getLogger(__name__)


def cross_validate(
    config: Config, corpus: Corpus, folds: int, shuffle: bool = False, threads: int | None = None
) -> Scores:
    """No fold stops early on, or otherwise sees, the documents that it is scored on."""
    results = []
    for train, test in split_documents(corpus.n_documents, folds, config.training.seed if shuffle else None):
        results.append(score_fold(config, corpus.select(train), corpus.select(test), threads))
        logger.info("Fold %d of %d: %.2f", len(results), folds, 100 * headline(results[-1]))
    return summarise(results)


def score_fold(config: Config, train: Corpus, test: Corpus, threads: int | None) -> Scores:
    return score([fit(config, train, threads=threads)._predict(test)], warn=False, calibration=True)
