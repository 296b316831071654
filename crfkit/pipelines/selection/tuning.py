"""Searching config values on dev data or by folds."""

import itertools
import json
import logging
import statistics
from collections.abc import Iterator, Mapping
from dataclasses import replace
from typing import Any, NamedTuple

from crfkit.errors import ConfigError
from crfkit.evaluation.folds import FOLDS, Folds
from crfkit.evaluation.scores import headline
from crfkit.features.reuse import reusing
from crfkit.pipelines.config.parsing import ConfigFile, ConfigSource
from crfkit.pipelines.config.schema import Config
from crfkit.pipelines.data.datasets import Dataset, Files, Loaded
from crfkit.pipelines.parallel.cluster import Cluster, PortableConfig
from crfkit.pipelines.parallel.threads import thread_map
from crfkit.pipelines.train.building import build
from crfkit.pipelines.train.cutting import learn_cutting
from crfkit.pipelines.train.dev import DevSet
from crfkit.pipelines.train.featurising import featurise
from crfkit.pipelines.train.loop import optimise
from crfkit.pipelines.train.warm_start import load_start_from

_DEFAULT_TRAINER_VALUES = {"c1": [0.0, 0.1], "c2": [3.0, 1.0, 0.3, 0.1, 0.03]}
_SECTIONS_THAT_SHAPE_FEATURES = ("paths", "vars", "corpus", "text", "features")

logger = logging.getLogger(__name__)


class Trial(NamedTuple):
    """One combination of values by dotted key, and its span F1, or its accuracy where labels are not spans."""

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
    grid = _grid(search or _default_search(base))
    configs = [Config(ConfigFile.read(source, {**overrides, **values})) for values in grid]  # Slips show before work.
    notices = dict.fromkeys(notice for config in configs for notice in config.file.notices)
    for notice in notices:
        if notice not in base.file.notices:
            logger.warning("%s", notice)
    if folds is None and not base.files("dev"):
        folds = FOLDS

    # A task is the trials that can share their features, on one fold.
    groups = itertools.groupby(range(len(grid)), lambda trial: _features_key(configs[trial]))
    tasks = list(itertools.product([list(trials) for _, trials in groups], range(folds or 1)))
    if cluster:
        cluster.require({key: package for config in configs for key, package in config.packages.items()})
        portable = [([PortableConfig.of(configs[trial]) for trial in trials], fold) for trials, fold in tasks]
        results = cluster.map(_on_worker, portable, folds)
    else:
        results = (
            _score_all([configs[trial] for trial in trials], fold, folds, threads, is_quiet=number > 0)
            for number, (trials, fold) in enumerate(tasks)
        )

    scores: list[list[float]] = [[] for _ in grid]
    with reusing():
        for (trials, fold), task_scores in zip(tasks, results, strict=True):
            for trial, score in zip(trials, task_scores, strict=True):
                scores[trial].append(score)
                place = f"Trial {trial + 1} of {len(grid)}" + (f", fold {fold + 1} of {folds}" if folds else "")
                logger.info("%s: %.2f with %s", place, 100 * score, json.dumps(grid[trial]))
    return sorted(map(Trial, grid, map(statistics.fmean, scores)), key=lambda trial: -trial.score)


def _default_search(config: Config) -> dict[str, list]:
    options = config.values["trainer"]
    search = {f"trainer.{name}": values for name, values in _DEFAULT_TRAINER_VALUES.items() if name in options}
    if not search:
        raise ConfigError(
            "this trainer has no c1 or c2. Say what to try, as in --search trainer.max_iterations=[5,20]."
        )
    return search


def _grid(search: Mapping[str, list]) -> list[dict[str, Any]]:
    """Keys that change the features vary slowest, so that each set of features is extracted once."""
    keys = sorted(
        search, key=lambda key: (not key.startswith(_SECTIONS_THAT_SHAPE_FEATURES), not key.startswith("model"))
    )
    return [dict(zip(keys, values, strict=True)) for values in itertools.product(*(search[key] for key in keys))]


def _on_worker(folds: int | None, task: tuple[list[PortableConfig], int]) -> list[float]:
    portable, fold = task
    with reusing():
        return list(_score_all([config.open() for config in portable], fold, folds, threads=1, is_quiet=True))


def _score_all(
    configs: list[Config], fold: int, folds: int | None, threads: int | None, is_quiet: bool
) -> Iterator[float]:
    """The scores of configs with the same features: on one fold, or without `folds` on dev."""
    corpus = replace(Files.of_train(configs[0]), is_quiet=is_quiet).read_for_training(configs[0])
    dev = Files.of_dev(configs[0])
    test: Dataset | None = dev and dev.quietly()
    if folds:
        parts = Folds(corpus, folds)
        if not is_quiet:
            logger.info("%s", parts.account)
        corpus, held_out = parts.split(fold)
        test = Loaded(held_out)
    assert test is not None
    features = tokenizer = dev_set = last_model = last_config = None
    with thread_map(threads) as map_shards:
        for config in configs:
            earlier = load_start_from(config)
            can_share = last_config is not None and not _adds_attributes(last_config) and not _adds_attributes(config)
            if features is None or not can_share:
                features, dev_set = featurise(config, corpus, earlier), None
            if tokenizer is None and not folds:  # The dev set may be running text.
                tokenizer = learn_cutting(config, features, earlier, map_shards)
            problem = build(config, features, earlier, map_shards, tokenizer)
            if last_config and last_model and _can_start_warm(config, last_config):
                problem = replace(problem, start=last_model.weights)
            if dev_set is None:
                structure = problem.structure
                dev_set = DevSet(structure, list(map(structure.batch, test.read_for_model(structure))))
            last_model, last_config = optimise(config, problem), config
            yield headline(dev_set.score(last_model))


def _adds_attributes(config: Config) -> bool:
    return bool(config.training.induce_rounds or config.training.start_from)


def _can_start_warm(config: Config, last: Config) -> bool:
    """Whether the last trial's weights mean the same here, and starting from them leads to the same end."""
    is_grown = config.training.induce_rounds or config.training.likely_pairs  # Then the trainer shapes the model.
    is_same_model = all(config.values[section] == last.values[section] for section in ("model", "training"))
    return config.trainer.forgets_its_start and is_same_model and not is_grown


def _features_key(config: Config) -> str:
    """Equal for configs whose data and features are the same. A model's other columns are hidden from features."""
    sections = [config.values.get(name) for name in _SECTIONS_THAT_SHAPE_FEATURES]
    return json.dumps([sections, config.model_type.other_columns], sort_keys=True)
