"""The training loop: running the trainer, scoring the dev set, choosing the weights to keep, and muting warnings."""

import itertools
import logging
import math
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from typing import NamedTuple

import numpy as np

from crfkit.errors import CrfkitError
from crfkit.evaluation.scores import main_score
from crfkit.evaluation.tally import Scores
from crfkit.pipelines.config.training_config import Config
from crfkit.pipelines.predict.prediction import UNCONVERGED
from crfkit.pipelines.storage.structure import ModelStructure
from crfkit.pipelines.storage.trained_model import TrainedModel
from crfkit.pipelines.train.dev import DevSet
from crfkit.pipelines.train.objective import AnchoredObjective, Problem
from crfkit.runtime.cpus import one_blas_thread
from crfkit.trainers.trainer import Objective, Step

Array = np.ndarray
_BRIEF_ITERATIONS = 15
_TRAINING_LOGS_TO = ("crfkit.corpus", "crfkit.features", "crfkit.pipelines.train", "crfkit.pipelines.predict")
_is_quiet: ContextVar[bool] = ContextVar("is_quiet", default=False)

logger = logging.getLogger(__name__)


class Progress(NamedTuple):
    """The state of training after an iteration.

    Attributes:
        iteration: Its number, from 1.
        objective: The value that the trainer minimises.
        dev: Span F1 on the dev set, or accuracy where labels are not spans. It is None without a dev set.
        seconds: The time since training began.
    """

    iteration: int
    objective: float
    dev: float | None
    seconds: float


BestSoFar = Callable[[], TrainedModel]
OnIteration = Callable[[Progress, BestSoFar], None]


@one_blas_thread()
def optimise(
    config: Config,
    problem: Problem,
    dev_set: DevSet | None = None,
    *,
    checkpoint: TrainedModel | None = None,
    on_iteration: OnIteration | None = None,
    started: float | None = None,
) -> TrainedModel:
    """Run the trainer until it ends or the dev score stops rising. `started` is by `time.perf_counter`."""
    started = time.perf_counter() if started is None else started
    patience = config.training.patience if dev_set else None
    history = _History(problem.structure, config.training.temperature, keeps_best=patience is not None)
    start = problem.start
    if checkpoint:
        history.resume(checkpoint)
        start = checkpoint.weights
    for step in _steps(config, problem, start, done=history.iterations):
        scores = dev_set.score(TrainedModel(problem.structure, step.weights)) if dev_set else None
        history.add(step, scores)
        if on_iteration:
            dev_score = main_score(scores) if scores else None
            seconds = time.perf_counter() - started
            on_iteration(Progress(history.iterations, step.objective, dev_score, seconds), history.best_model)
        if patience is not None and history.iterations_since_best >= patience:
            break
    problem.objective.close()
    if problem.objective.unconverged:
        logger.warning(UNCONVERGED, problem.objective.unconverged, "training")
    return history.best_model()


def train_briefly(config: Config, objective: Objective, weights: Array) -> Array:
    """The weights after a few iterations of the config's trainer."""
    steps = config.trainer.steps(objective, weights, np.random.default_rng(config.training.seed))
    for step in itertools.islice(steps, _BRIEF_ITERATIONS):
        weights = _check_step(step, objective.n_weights).weights
    return weights


class _History:
    """Each iteration's objective and dev score, and the weights to keep: the best on dev, or else the last."""

    def __init__(self, structure: ModelStructure, temperature: float, keeps_best: bool) -> None:
        self._structure = structure
        self._temperature = temperature
        self._keeps_best = keeps_best
        self._rows: list[tuple[float, float | None]] = []
        self._kept: tuple[Step, Scores | None] | None = None
        self._best_score = -math.inf
        self.iterations_since_best = 0

    @property
    def iterations(self) -> int:
        return len(self._rows)

    def add(self, step: Step, scores: Scores | None) -> None:
        dev_score = main_score(scores) if scores else None
        if not self._keeps_best or dev_score is None:
            self._kept = step, scores
        elif dev_score >= self._best_score:  # On a tie, the later weights are better fitted.
            self._kept = Step(step.weights.copy(), step.objective), scores  # A faulty trainer may reuse its array.
        self._add_row(step.objective, dev_score)

    def resume(self, checkpoint: TrainedModel) -> None:
        if not _has_same_weight_names(self._structure, checkpoint.structure):
            raise CrfkitError(
                "the checkpoint was made with other data, features or model. Train without --resume, or start "
                "from its weights with --training.start_from."
            )
        for objective, dev_score in checkpoint.summary["history"]:
            self._add_row(objective, dev_score)
        self._kept = Step(checkpoint.weights, checkpoint.summary["objective"]), checkpoint.summary.get("dev")

    def best_model(self) -> TrainedModel:
        if self._kept is None:
            raise CrfkitError("the trainer ended before its first step. Its `steps` must yield at least once.")
        step, scores = self._kept
        summary: dict = {"objective": step.objective, "iterations": self.iterations, "weights": len(step.weights)}
        if scores:
            summary["dev"] = scores
        summary["history"] = list(self._rows)
        return TrainedModel(self._structure, step.weights, self._temperature, summary)

    def _add_row(self, objective: float, dev_score: float | None) -> None:
        self._rows.append((objective, dev_score))
        self.iterations_since_best += 1
        if dev_score is not None and dev_score > self._best_score:
            self._best_score = dev_score
            self.iterations_since_best = 0


def _steps(config: Config, problem: Problem, start: Array, done: int) -> Iterator[Step]:
    """The trainer's steps, checked. `done` iterations came before, in a run that is being resumed."""
    model, objective = problem.structure.model, problem.objective
    if model.closed_form is not None:
        yield Step(model.closed_form, objective.evaluate(model.closed_form)[0])
        return
    rng = np.random.default_rng(config.training.seed)
    if problem.anchor is None:
        steps = config.trainer.steps(objective, start, rng)
    else:
        changes = config.trainer.steps(AnchoredObjective(objective, problem.anchor), start - problem.anchor, rng)
        steps = (_check_step(step, model.n_weights) for step in changes)
        steps = (Step(step.weights + problem.anchor, step.objective) for step in steps)
    max_iterations = config.values["trainer"].get("max_iterations")
    if max_iterations and done:
        steps = itertools.islice(steps, max(0, max_iterations - done))
    for step in steps:
        yield _check_step(step, model.n_weights)


def _check_step(step: Step, n_weights: int) -> Step:
    weights = np.ascontiguousarray(step.weights, np.float32)
    if weights.shape != (n_weights,):
        raise CrfkitError(f"the trainer gave weights of shape {weights.shape}, but the model has {n_weights}.")
    if not math.isfinite(step.objective) or not np.abs(weights).max(initial=0) < 1e12:
        raise CrfkitError("training diverged. Raise c2, lower the rate, or scale real-valued features to near 1.")
    return Step(weights, float(step.objective))


def _has_same_weight_names(ours: ModelStructure, theirs: ModelStructure) -> bool:
    """Whether each weight means the same in both. Their configs may differ in all else, such as the trainer."""
    our_arrays, their_arrays = ours.save(), theirs.save()
    if ours.labels.names != theirs.labels.names or our_arrays.keys() != their_arrays.keys():
        return False
    return all(np.array_equal(our_arrays[name], their_arrays[name]) for name in our_arrays if name != "description")


@contextmanager
def quiet_training() -> Iterator[None]:
    """Log only errors, from the modules imported so far, so that training many times on one corpus warns only once.

    It holds for the calling thread and for copies of its context. A training in another thread still warns.
    """
    for name in list(logging.root.manager.loggerDict):
        if name.startswith(_TRAINING_LOGS_TO):
            logging.getLogger(name).addFilter(_is_shown)  # Adding it again does nothing.
    token = _is_quiet.set(True)
    try:
        yield
    finally:
        _is_quiet.reset(token)


def _is_shown(record: logging.LogRecord) -> bool:
    return record.levelno >= logging.ERROR or not _is_quiet.get()
