"""Searching config values on dev data or by folds."""

import itertools
import json
import logging
import statistics
from collections.abc import Iterator, Mapping
from typing import Any, NamedTuple

import numpy as np

from crfkit.corpus.corpus import Corpus
from crfkit.errors import ConfigError
from crfkit.evaluation.scores import headline
from crfkit.models.base import Batch
from crfkit.pipelines.config.parsing import ConfigSource
from crfkit.pipelines.config.schema import Config
from crfkit.pipelines.data.files import read_batches
from crfkit.pipelines.parallel.cluster import Cluster, PortableConfig
from crfkit.pipelines.parallel.threads import Map, thread_map
from crfkit.pipelines.predict.scoring import score
from crfkit.pipelines.selection.cross_validation import fold_of
from crfkit.pipelines.train.loop import Run
from crfkit.pipelines.train.preparation import Featurised, featurise, read_labelled

DEFAULT_SEARCH = {"trainer.c1": [0.0, 0.1], "trainer.c2": [3.0, 1.0, 0.3, 0.1, 0.03]}
_SHAPES_FEATURES = ("paths", "vars", "corpus", "text", "features")

logger = logging.getLogger(__name__)


class Trial(NamedTuple):
    values: dict[str, Any]
    score: float


def tune(
    source: ConfigSource,
    overrides: Mapping[str, Any],
    search: Mapping[str, list],
    folds: int | None,
    threads: int | None,
    cluster: Cluster | None = None,
) -> list[Trial]:
    """Try every combination, on the dev set if there is one and `folds` is None. The best comes first."""
    base = Config.read(source, overrides)
    search = search or {key: values for key, values in DEFAULT_SEARCH.items() if key[8:] in base.values["trainer"]}
    if not search:
        raise ConfigError(
            "this trainer has no c1 or c2. Say what to try, as in --search trainer.max_iterations=[5,20]."
        )
    # Keys that change the features vary slowest, so that each set of features is extracted once.
    keys = sorted(search, key=lambda key: (not key.startswith(_SHAPES_FEATURES), not key.startswith("model")))
    grid = [dict(zip(keys, values, strict=True)) for values in itertools.product(*(search[key] for key in keys))]
    configs = [Config.read(source, {**overrides, **values}) for values in grid]  # A slip is found before any work.
    on_folds = folds or (None if base.files("dev") else 5)
    groups = [
        list(some) for _, some in itertools.groupby(range(len(grid)), lambda n: _sections(configs[n], _SHAPES_FEATURES))
    ]
    tasks = list(itertools.product(groups, range(on_folds or 1)))
    if cluster:
        cluster.require({key: package for config in configs for key, package in config.packages.items()})
        results = cluster.map(
            _on_worker, [([PortableConfig.of(configs[n]) for n in group], fold) for group, fold in tasks], on_folds
        )
    else:
        results = (_try_split([configs[n] for n in group], fold, on_folds, threads) for group, fold in tasks)
    scores: list[list[float]] = [[] for _ in grid]
    for (group, _), some in zip(tasks, results, strict=True):
        for number, result in zip(group, some, strict=True):
            scores[number].append(result)
            logger.info("%s: %.2f", json.dumps(grid[number]), 100 * result)
    return sorted(map(Trial, grid, map(statistics.fmean, scores)), key=lambda trial: -trial.score)


def _on_worker(folds: int | None, task: tuple[list[PortableConfig], int]) -> list[float]:
    return list(_try_split([config.open() for config in task[0]], task[1], folds, threads=1))


def _try_split(configs: list[Config], fold: int, folds: int | None, threads: int | None) -> Iterator[float]:
    """The scores of configs that share their features: on one fold, or without `folds` on dev."""
    corpus = read_labelled(configs[0], configs[0].files("train"))
    train, test = fold_of(corpus, fold, folds) if folds else (corpus, configs[0].files("dev"))
    with thread_map(threads) as map_shards:
        yield from _try_all(configs, train, test, map_shards)


def _try_all(configs: list[Config], train: Corpus, test: Corpus | list[str], map_shards: Map) -> Iterator[float]:
    shared: Featurised | None = None
    test_batches: list[Batch] = []
    last_shape, last_weights = "", np.empty(0)
    for config in configs:
        owns_index = bool(config.training.induce_rounds or config.training.start_from)  # These add attributes to it.
        shared = shared if owns_index else shared or featurise(config, train)
        run = Run.on(config, train if owns_index or shared is None else shared, map_shards)
        shape = _sections(config, ("model", "training"))
        if shape == last_shape and config.trainer.forgets_its_start and len(last_weights) == len(run.start):
            run.start = last_weights
        batches = [] if owns_index else test_batches
        if not batches:
            reading = config.reader, config.corpus.encoding
            corpora = [test] if isinstance(test, Corpus) else read_batches(run.blueprint, test, True, None, *reading)
            batches += map(run.blueprint.batch, corpora)
        tagger = run.finish()
        last_shape, last_weights = shape, tagger._weights
        yield headline(score((tagger._predict(batch) for batch in batches), warn=False))


def _sections(config: Config, names: tuple[str, ...]) -> str:
    return json.dumps([config.values.get(name) for name in names], sort_keys=True)
