"""From a config to a trained tagger."""

import logging
import math
import time
from collections.abc import Callable, Iterable, Mapping
from typing import Any, NamedTuple

import numpy as np

from crfkit.corpus.corpus import Corpus
from crfkit.errors import CrfkitError
from crfkit.evaluation.scores import Scores, headline
from crfkit.models.margins import with_margins
from crfkit.models.model import Batch
from crfkit.pipelines.blueprint import Blueprint
from crfkit.pipelines.config import Config
from crfkit.pipelines.config_file import ConfigSource
from crfkit.pipelines.inputs import BATCH_TOKENS, read_batches
from crfkit.pipelines.objective import ShardedObjective, thread_map
from crfkit.pipelines.prediction import UNCONVERGED
from crfkit.pipelines.preparation import prepare, read_labelled
from crfkit.pipelines.scoring import score
from crfkit.pipelines.tagger import Tagger
from crfkit.trainers.trainer import Step

logger = logging.getLogger(__name__)


class Progress(NamedTuple):
    """The state of training after an iteration. `dev` is span F1, or accuracy where labels are not spans."""

    iteration: int
    objective: float
    dev: float | None
    seconds: float


OnProgress = Callable[[Progress], None]


def train(
    config: ConfigSource,
    overrides: Mapping[str, Any] | None = None,
    *,
    threads: int | None = None,
    progress: OnProgress | None = None,
) -> Tagger:
    """Train a model.

    Args:
        config: The path of a config, the name of a preset, or a dict of sections.
        overrides: Values by dotted key, as in {"paths.train": "train.conll"}.
        threads: By default, one for each CPU. The model is the same with any number.
        progress: Called after each iteration with its `iteration`, `objective`, `dev` score and `seconds`.
    """
    return Run.from_files(Config.read(config, overrides), threads, progress).finish()


class Run:
    """One training run. Whenever it is stopped, `tagger` has the weights to keep."""

    def __init__(
        self, config: Config, corpus: Corpus, threads: int | None = None, progress: OnProgress | None = None
    ) -> None:
        self._started = time.perf_counter()
        self._config, self._threads, self._progress = config, threads, progress
        self.blueprint: Blueprint
        self.blueprint, self._batches = prepare(config, corpus)
        self._dev: list[Batch] = []
        self._history: list[tuple[float, float | None]] = []
        self._kept: tuple[Step, Scores | None] | None = None

    @classmethod
    def from_files(cls, config: Config, threads: int | None = None, progress: OnProgress | None = None) -> "Run":
        dev_files = config.files("dev")
        run = cls(config, read_labelled(config, config.files("train")), threads, progress)
        run.use_dev(read_batches(run.blueprint, dev_files, True, BATCH_TOKENS, config.reader, config.corpus.encoding))
        if dev_files:
            run._score(np.zeros(run.blueprint.model.n_weights, np.float32), warn=True)
        return run

    def use_dev(self, corpora: Iterable[Corpus]) -> None:
        self._dev = list(map(self.blueprint.batch, corpora))

    def finish(self) -> Tagger:
        model, options = self.blueprint.model, self._config.training
        patience = options.patience if self._dev else None
        best, best_at = -math.inf, 0
        with thread_map(self._threads) as map_shards:
            objective = ShardedObjective(
                model,
                [
                    with_margins(batch, self.blueprint.labels, options.margin, options.miss_margin)
                    for batch in self._batches
                ],
                map_shards,
            )
            self._batches = []
            start, rng = np.zeros(model.n_weights, np.float32), np.random.default_rng(options.seed)
            for iteration, step in enumerate(self._config.trainer.steps(objective, start, rng), 1):
                step = _checked(step, model.n_weights)
                scores = self._score(step.weights) if self._dev else None
                dev = headline(scores) if scores else None
                self._history.append((step.objective, dev))
                if patience is None or dev is None or dev >= best:  # On a tie, the later weights are better fitted.
                    self._kept = step, scores
                if dev is not None and dev > best:
                    best, best_at = dev, iteration
                if self._progress:
                    self._progress(Progress(iteration, step.objective, dev, time.perf_counter() - self._started))
                if patience is not None and iteration - best_at >= patience:
                    break
        if objective.unconverged:
            logger.warning(UNCONVERGED, objective.unconverged, "training")
        tagger = self.tagger()
        if tagger is None:
            raise CrfkitError("the trainer ended before its first step. Its `steps` must yield at least once.")
        return tagger

    def tagger(self) -> Tagger | None:
        if self._kept is None:
            return None
        step, scores = self._kept
        summary = {
            "objective": step.objective,
            "iterations": len(self._history),
            "weights": len(step.weights),
        }
        return Tagger(
            self.blueprint,
            step.weights,
            summary | ({"dev": scores} if scores else {}) | {"history": self._history},
        )

    def _score(self, weights: np.ndarray, warn: bool = False) -> Scores:
        tagger = Tagger(self.blueprint, weights, {})
        return score((tagger._predict(batch, warn=False) for batch in self._dev), warn)


def _checked(step: Step, n_weights: int) -> Step:
    weights = np.ascontiguousarray(step.weights, np.float32)
    if weights.shape != (n_weights,):
        raise CrfkitError(f"the trainer gave weights of shape {weights.shape}, but the model has {n_weights}.")
    if not math.isfinite(step.objective) or not np.isfinite(weights).all():
        raise CrfkitError(
            "training diverged. Raise c2, lower the learning rate, or scale real-valued features to near 1."
        )
    return Step(weights, float(step.objective))
