"""Cross-validation: training and scoring on each fold, and the mean and the spread of the scores."""

import logging
import statistics
from collections.abc import Callable
from typing import Any

from crfkit.corpus.corpus import Corpus
from crfkit.evaluation.folds import Folds
from crfkit.evaluation.scores import main_score
from crfkit.evaluation.tally import Scores
from crfkit.features.reuse import training_scope
from crfkit.pipelines.config.training_config import Config
from crfkit.pipelines.data.datasets import Files
from crfkit.pipelines.parallel.cluster import Cluster, PortableConfig
from crfkit.pipelines.parallel.threads import thread_map
from crfkit.pipelines.selection.trials import Trial, run_trial

_COUNT_KEYS = ("support", "inconsistent", "unconverged")  # These add up over folds, and are not averaged.

logger = logging.getLogger(__name__)


def cross_validate(
    config: Config, folds: int, shuffle: bool = False, threads: int | None = None, cluster: Cluster | None = None
) -> Scores:
    """The mean scores over the folds. On a cluster, each worker takes a fold.

    No fold stops early on, or otherwise sees, the documents that it is scored on.
    """
    seed = config.training.seed if shuffle else None
    if cluster:
        cluster.require(config.packages)
        scored = cluster.map(_on_worker, range(folds), PortableConfig.pack(config), folds, seed)
    else:
        parts = Folds(Files.from_train(config).read_for_training(config), folds, seed)
        logger.info("%s", parts.description)
        scored = (score_fold(config, train, test, threads) for train, test in parts)
    results = []
    logger.info("Training and scoring %d folds.", folds)
    with training_scope():
        for scores in scored:
            results.append(scores)
            logger.info("Fold %d of %d: %.2f", len(results), folds, 100 * main_score(scores))
    return average_scores(results)


def score_fold(config: Config, train: Corpus, test: Corpus, threads: int | None) -> Scores:
    """Train on one corpus, and score on the other."""
    with training_scope(), thread_map(threads) as map_shards:
        result = run_trial(Trial(config, train, test), map_shards, calibrated=True)
        return result.test.evaluate(result.model)


def _on_worker(portable: PortableConfig, folds: int, seed: int | None, fold: int) -> Scores:
    config = portable.open()
    corpus = Files.from_train(config).read_for_training(config)
    train, test = Folds(corpus, folds, seed).split(fold)
    return score_fold(config, train, test, threads=1)


def average_scores(folds: list[Scores]) -> Scores:
    """Combine the folds' scores into one set of the same shape, in which scores are averaged and counts summed.

    It has two more keys: `spread` holds each score's standard deviation, and `folds` holds the folds' own scores.
    """
    means = _combine(folds, statistics.fmean, keep_counts=True)
    spread = _combine(folds, _standard_deviation, keep_counts=False)
    return {**means, "spread": spread, "folds": folds}


def _standard_deviation(values: list[float]) -> float:
    return statistics.stdev(values) if len(values) > 1 else 0.0


def _combine(values: list[Any], statistic: Callable[[list[float]], float], *, keep_counts: bool) -> Any:
    """Merge one value from each fold: numbers by `statistic`, and dicts key by key over the folds that have the key.

    Lists are left out. Counts are summed if `keep_counts`, and otherwise left out too.
    """
    present = [value for value in values if value is not None]
    if not present:
        return None
    if not isinstance(present[0], dict):
        return statistic(present)
    combined = {}
    all_keys = dict.fromkeys(key for scores in present for key in scores)
    for key in all_keys:
        entries = [scores[key] for scores in present if key in scores]
        if isinstance(entries[0], list):
            continue
        is_count = key in _COUNT_KEYS and not isinstance(entries[0], dict)  # A label may be named "support".
        if not is_count:
            combined[key] = _combine(entries, statistic, keep_counts=keep_counts)
        elif keep_counts:
            combined[key] = sum(entries)
    return combined
