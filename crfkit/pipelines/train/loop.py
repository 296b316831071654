"""One training run: its objective, its steps, its dev scores and the weights that it keeps."""

import itertools
import logging
import math
import time
from collections.abc import Callable, Iterable, Sequence
from functools import partial
from typing import NamedTuple

import numpy as np

from crfkit.corpus.corpus import Corpus
from crfkit.errors import CrfkitError
from crfkit.evaluation.scores import Scores, headline
from crfkit.models.base import Batch, Model
from crfkit.pipelines.config.schema import Config
from crfkit.pipelines.data.files import BATCH_TOKENS, read_batches
from crfkit.pipelines.parallel.cluster import Cluster
from crfkit.pipelines.parallel.shards import mapped
from crfkit.pipelines.parallel.threads import Map
from crfkit.pipelines.predict.prediction import UNCONVERGED, Prediction
from crfkit.pipelines.predict.scoring import score
from crfkit.pipelines.storage.structure import Blueprint
from crfkit.pipelines.tagger import Tagger, load
from crfkit.pipelines.train.calibration import calibrated
from crfkit.pipelines.train.objective import ShardedObjective, SummedObjective
from crfkit.pipelines.train.preparation import Featurised, assemble, featurise, featurise_files
from crfkit.pipelines.train.warm_start import carry_over, names_in
from crfkit.resources import find_path
from crfkit.trainers.trainer import Step

Array = np.ndarray
_BRIEF_ITERATIONS = 15

logger = logging.getLogger(__name__)


class Progress(NamedTuple):
    """The state of training after an iteration. `dev` is span F1, or accuracy where labels are not spans."""

    iteration: int
    objective: float
    dev: float | None
    seconds: float


OnProgress = Callable[[Progress], None]


class Run:
    """One training run. Whenever it is stopped, `tagger` has the weights to keep."""

    def __init__(self, config: Config, blueprint: Blueprint, make_objective: Callable[[], SummedObjective]) -> None:
        self.config, self.blueprint, self._make_objective = config, blueprint, make_objective
        self._started, self._rng = time.perf_counter(), np.random.default_rng(config.training.seed)
        self.start = blueprint.model.initial_weights(self._rng)
        self.anchor: Array | None = None
        self.dev: Sequence[Batch] = []
        self._history: list[tuple[float, float | None]] = []
        self._kept: tuple[Step, Scores | None] | None = None

    @classmethod
    def from_files(cls, config: Config, map_shards: Map, cluster: Cluster | None = None) -> "Run":
        started, files, dev_files = time.perf_counter(), config.files("train"), config.files("dev")
        if cluster:
            from crfkit.pipelines.train.distributed import run_on

            run = run_on(cluster, config)
        else:
            earlier = earlier_tagger(config)
            run = cls.on(
                config, featurise_files(config, files, earlier._blueprint if earlier else None), map_shards, earlier
            )
        run.read_dev(dev_files)
        run._started = started
        return run

    @classmethod
    def on(cls, config: Config, data: Corpus | Featurised, map_shards: Map, earlier: Tagger | None = None) -> "Run":
        options, earlier = config.training, earlier or earlier_tagger(config)
        before = earlier._blueprint if earlier else None
        data = featurise(config, data, before) if isinstance(data, Corpus) else data
        prepared, keep = assemble(config, data, before), data.store.spill if data.store else None

        def objective_of(model: Model, batches: Sequence[Batch]) -> SummedObjective:
            return ShardedObjective(model, mapped(prepared.supervision.with_margins, batches), map_shards, keep)

        def improve(model: Model, batches: Sequence[Batch], weights: Array) -> Array:
            steps = config.trainer.steps(objective_of(model, batches), weights, np.random.default_rng(options.seed))
            for step in itertools.islice(steps, _BRIEF_ITERATIONS):
                weights = _checked(step, model.n_weights).weights
            return weights

        run = cls(config, prepared.blueprint, lambda: objective_of(prepared.blueprint.model, prepared.batches))
        run.go_on_from(earlier)
        if not options.induce_rounds and not options.likely_pairs:
            return run
        from crfkit.pipelines.train.induction import grow

        blueprint, batches, start = grow(config, (run.blueprint, list(prepared.batches), run.start), improve)
        grown = cls(config, blueprint, lambda: objective_of(blueprint.model, batches))
        grown.start = start
        if run.anchor is not None:
            grown.anchor = carry_over(run.blueprint.model.weight_names(), run.anchor, blueprint.model).weights
        return grown

    def go_on_from(self, earlier: Tagger | None) -> None:
        if earlier:
            names = names_in(self.blueprint.index, earlier._blueprint)
            self.start, lost = carry_over(names, earlier._weights, self.blueprint.model)
            self.anchor = self.start if self.config.training.anchor else None
            if lost:
                logger.warning("%d of the earlier model's weights have no place under this config, and are lost.", lost)

    def read_dev(self, files: list[str]) -> None:
        config = self.config
        self.use_dev(read_batches(self.blueprint, files, True, BATCH_TOKENS, config.reader, config.corpus.encoding))
        if files:  # Any fault in it is found now, and not after the first iteration.
            score(self._predict_dev(self.start, 1.0))

    def use_dev(self, corpora: Iterable[Corpus]) -> None:
        self.dev = list(map(self.blueprint.batch, corpora))

    def resume(self, checkpoint: Tagger) -> None:
        ours, theirs = (tagger._blueprint.save() for tagger in (self._tagger(self.start), checkpoint))
        same = self.blueprint.labels.names == checkpoint._blueprint.labels.names and ours.keys() == theirs.keys()
        if not same or not all(np.array_equal(ours[name], theirs[name]) for name in ours if name != "description"):
            raise CrfkitError(
                "the checkpoint was made with other data, features or model. Train without --resume, or go on "
                "from it with --training.start_from."
            )
        self.start, self._history = checkpoint._weights, [(value, dev) for value, dev in checkpoint._summary["history"]]
        self._kept = Step(self.start, checkpoint._summary["objective"]), checkpoint._summary.get("dev")

    def finish(self, progress: OnProgress | None = None, calibrate: bool = True) -> Tagger:
        objective, patience = self._make_objective(), self.config.training.patience if self.dev else None
        scored = [(dev, -iteration) for iteration, (_, dev) in enumerate(self._history, 1) if dev is not None]
        best, best_at = max(scored, default=(-math.inf, 0))
        for step in self._steps(objective):
            scores = score(self._predict_dev(step.weights, 1.0), warn=False) if self.dev else None
            dev = headline(scores) if scores else None
            self._history.append((step.objective, dev))
            if patience is None or dev is None or dev >= best:  # On a tie, the later weights are better fitted.
                self._kept = step, scores
            if dev is not None and dev > best:
                best, best_at = dev, -len(self._history)
            if progress:
                progress(Progress(len(self._history), step.objective, dev, time.perf_counter() - self._started))
            if patience is not None and len(self._history) + best_at >= patience:
                break
        objective.close()
        if objective.unconverged:
            logger.warning(UNCONVERGED, objective.unconverged, "training")
        tagger = self.tagger(calibrate)
        if tagger is None:
            raise CrfkitError("the trainer ended before its first step. Its `steps` must yield at least once.")
        return tagger

    def tagger(self, calibrate: bool = False) -> Tagger | None:
        if self._kept is None:
            return None
        (weights, objective), scores = self._kept
        temperature = self.config.training.temperature
        if calibrate and self.dev:
            temperature = calibrated(partial(self._predict_dev, weights), temperature)
            scores = score(self._predict_dev(weights, temperature), warn=False, calibration=True)
        summary = {"objective": objective, "iterations": len(self._history), "weights": len(weights)}
        return Tagger(
            self.blueprint,
            weights,
            summary | ({"dev": scores} if scores else {}) | {"history": self._history},
            temperature,
        )

    def _steps(self, objective: SummedObjective) -> Iterable[Step]:
        model = self.blueprint.model
        if model.closed_form is not None:
            yield Step(model.closed_form, objective.evaluate(model.closed_form)[0])
            return
        objective.anchor = self.anchor
        steps = self.config.trainer.steps(
            objective, self.start if self.anchor is None else self.start - self.anchor, self._rng
        )
        most = self.config.values["trainer"].get("max_iterations")  # A resumed run has had some of them.
        for step in itertools.islice(steps, max(0, most - len(self._history)) if most and self._history else None):
            weights, value = _checked(step, model.n_weights)
            yield Step(objective.absolute(weights), value)

    def _tagger(self, weights: Array, temperature: float = 1.0) -> Tagger:
        return Tagger(self.blueprint, weights, {}, temperature)

    def _predict_dev(self, weights: Array, temperature: float) -> Iterable[Prediction]:
        tagger = self._tagger(weights, temperature)
        return (tagger._predict(batch, warn=False) for batch in self.dev)


def earlier_tagger(config: Config) -> Tagger | None:
    path = config.training.start_from
    return load(find_path(path, config.file.folders)) if path else None


def _checked(step: Step, n_weights: int) -> Step:
    weights = np.ascontiguousarray(step.weights, np.float32)
    if weights.shape != (n_weights,):
        raise CrfkitError(f"the trainer gave weights of shape {weights.shape}, but the model has {n_weights}.")
    if not math.isfinite(step.objective) or not np.abs(weights).max(initial=0) < 1e12:
        raise CrfkitError("training diverged. Raise c2, lower the rate, or scale real-valued features to near 1.")
    return Step(weights, float(step.objective))
