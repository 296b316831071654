"""The last step of training: finding the temperature at which confidences are nearest the truth on held-out data."""

import contextvars
import math
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from crfkit.corpus.corpus import Corpus, concatenate
from crfkit.cpus import limit_threads
from crfkit.errors import CrfkitError
from crfkit.evaluation.folds import Folds, Split
from crfkit.evaluation.samples import share_of
from crfkit.models.base import Batch
from crfkit.pipelines.config.schema import Config
from crfkit.pipelines.parallel.threads import Map
from crfkit.pipelines.predict.decodable import Attributed
from crfkit.pipelines.predict.prediction import Prediction
from crfkit.pipelines.predict.scoring import confidences_and_outcomes
from crfkit.pipelines.predict.steering import Steering
from crfkit.pipelines.storage.trained_model import TrainedModel
from crfkit.pipelines.train.building import build
from crfkit.pipelines.train.dev import DevSet
from crfkit.pipelines.train.featurising import featurise
from crfkit.pipelines.train.loop import optimise
from crfkit.pipelines.train.quiet import quiet_training

HeldOut = tuple[TrainedModel, Batch]  # A model, and data that it was not trained on.
_GOOD_ENOUGH = 0.03
_FEWEST_DEV_SPANS = 200
_FEWEST_SPANS = 100
_FEWEST_TOKENS = 1000
_SAMPLE_TOKENS = 30_000  # Twice as many, or five folds, calibrated no better.
_MOST_SHARDS_SAMPLED = 16
_FROM_HALF_TO_ALL = 1.05  # A model of all the data has larger weights than one of half, and needs this much more.
_LOWEST, _HIGHEST = 1e-3, 1e3
_PRECISION = 1.02


def best_temperature(held_out: Sequence[HeldOut], start: float) -> float | None:
    """The one at which the spans' mean confidence is the share of them that are right. None if there are too few.

    That varies less from sample to sample than the temperature with the lowest expected error does.
    """
    n_spans, gap = _overconfidence(held_out, start)
    if n_spans < _FEWEST_SPANS:
        return None
    # Confidence falls as the temperature rises. Take ever longer steps until the answer is passed, and then bisect.
    is_too_sure = gap > 0
    step = 1.15 if is_too_sure else 1 / 1.15
    near, far = start, float(np.clip(start * step, _LOWEST, _HIGHEST))
    while (_overconfidence(held_out, far)[1] > 0) == is_too_sure:
        if far in (_LOWEST, _HIGHEST):  # No temperature helps, as when the model is always wrong.
            return None
        step *= step
        near, far = far, float(np.clip(far * step, _LOWEST, _HIGHEST))
    while max(near, far) / min(near, far) > _PRECISION:
        middle = math.sqrt(near * far)
        if (_overconfidence(held_out, middle)[1] > 0) == is_too_sure:
            near = middle
        else:
            far = middle
    return _rounded(math.sqrt(near * far))


def temperature_on_dev(model: TrainedModel, dev_set: DevSet) -> float | None:
    """The model's own if that is good enough, or else a better one. None if the dev set has too few spans to tell."""
    calibration = dev_set.score(model, calibration=True)["calibration"]
    if sum(row["count"] for row in calibration["bins"]) < _FEWEST_DEV_SPANS:
        return None
    if calibration["expected_error"] <= _GOOD_ENOUGH:
        return model.temperature
    found = best_temperature([(model, batch) for batch in dev_set.batches], model.temperature) or model.temperature
    other = dev_set.score(replace(model, temperature=found), calibration=True)["calibration"]
    return found if other["expected_error"] < calibration["expected_error"] else model.temperature


def sample_to_calibrate(config: Config, corpora: Sequence[Corpus]) -> Corpus | None:
    """Runs of documents from all through the training data. None if the config wants none, or there is too little."""
    if not config.training.calibrate:
        return None
    numbers = range(0, len(corpora), math.ceil(len(corpora) / _MOST_SHARDS_SAMPLED))
    n_tokens = sum(len(corpora[number]) for number in numbers)
    if n_tokens < _FEWEST_TOKENS:
        return None
    return concatenate([share_of(corpora[number], _SAMPLE_TOKENS / n_tokens) for number in numbers])


def temperature_on_halves(config: Config, sample: Corpus, map_shards: Map) -> float | None:
    """Train a model on each half of the sample, and find the temperature that calibrates them on the other half."""

    def train_on(split: Split) -> HeldOut:
        with limit_threads(1):  # The two run side by side.
            model = optimise(config, build(config, featurise(config, split.train), None, map))
            return model, model.structure.batch(split.test)

    try:
        with quiet_training():
            halves = Folds(sample, 2)
            jobs = [(contextvars.copy_context(), halves.split(half)) for half in range(2)]
            held_out = list(map_shards(lambda job: job[0].run(train_on, job[1]), jobs))
            found = best_temperature(held_out, config.training.temperature)
    except CrfkitError:  # Half a sample may lack what training needs, such as a second sentence or any known label.
        return None
    return found and _rounded(found * _FROM_HALF_TO_ALL)


def _overconfidence(held_out: Sequence[HeldOut], temperature: float) -> tuple[int, float]:
    """How many spans are predicted, and their mean confidence less the share that are right."""
    n_spans, n_right, total_confidence = 0, 0, 0.0
    for model, batch in held_out:
        decoder = model.structure.model.decoder(replace(model, temperature=temperature).scaled_weights)
        prediction = Prediction(model.structure, Attributed(decoder, batch), None, Steering())
        confidences, is_right = confidences_and_outcomes(prediction)
        n_spans += len(confidences)
        n_right += int(is_right.sum())
        total_confidence += float(confidences.sum(dtype=np.float64))
    # Laplace's rule, so that a model that was always right is still not made certain.
    return n_spans, total_confidence / max(n_spans, 1) - (n_right + 1) / (n_spans + 2)


def _rounded(temperature: float) -> float:
    return min(float(f"{temperature:.3g}"), _HIGHEST)
