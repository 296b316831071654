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
from crfkit.evaluation.folds import split_documents
from crfkit.evaluation.scores import headline
from crfkit.models.model import Batch
from crfkit.pipelines.config import Config
from crfkit.pipelines.config_file import ConfigSource
from crfkit.pipelines.inputs import read_batches
from crfkit.pipelines.objective import Map
from crfkit.pipelines.preparation import Featurised, featurise, read_labelled
from crfkit.pipelines.scoring import score
from crfkit.pipelines.training import Run

DEFAULT_SEARCH = {"trainer.c1": [0.0, 0.1], "trainer.c2": [3.0, 1.0, 0.3, 0.1, 0.03]}
_SHAPES_FEATURES = ("paths", "vars", "corpus", "text", "features")

logger = logging.getLogger(__name__)


class Trial(NamedTuple):
    values: dict[str, Any]
    score: float


def tune(
    source: ConfigSource, overrides: Mapping[str, Any], search: Mapping[str, list], folds: int | None, map_shards: Map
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
    scores: list[list[float]] = [[] for _ in grid]
    for _, group in itertools.groupby(enumerate(configs), lambda pair: _sections(pair[1], _SHAPES_FEATURES)):
        some = list(group)
        for train, test in _splits(some[0][1], folds):
            for (number, _), result in zip(
                some, _try_all([config for _, config in some], train, test, map_shards), strict=True
            ):
                scores[number].append(result)
                logger.info("%s: %.2f", json.dumps(grid[number]), 100 * result)
    return sorted(map(Trial, grid, map(statistics.fmean, scores)), key=lambda trial: -trial.score)


def _splits(config: Config, folds: int | None) -> Iterator[tuple[Corpus, Corpus | list[str]]]:
    corpus, dev = read_labelled(config, config.files("train")), config.files("dev")
    if dev and folds is None:
        yield corpus, dev
    else:
        for train, test in split_documents(corpus.n_documents, folds or 5):
            yield corpus.select(train), corpus.select(test)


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
