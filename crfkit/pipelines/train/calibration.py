"""The last step of training: temperature scaling, so that confidences match the accuracy on held-out data."""

import contextvars
import math
import operator
from collections.abc import Sequence
from dataclasses import replace
from functools import partial

import numpy as np

from crfkit.corpus.corpus import Corpus
from crfkit.errors import CrfkitError
from crfkit.evaluation.folds import Folds, Split, sample_corpus, sample_shards
from crfkit.features.reuse import training_scope
from crfkit.pipelines.config.training_config import Config
from crfkit.pipelines.parallel.cluster import Cluster, PortableConfig
from crfkit.pipelines.parallel.threads import Map
from crfkit.pipelines.predict.scoring import confidences_and_outcomes
from crfkit.pipelines.storage.trained_model import TrainedModel
from crfkit.pipelines.train.building import build_problem
from crfkit.pipelines.train.dev import DevSet
from crfkit.pipelines.train.featurising import TrainingFeatures, featurise
from crfkit.pipelines.train.loop import optimise, quiet_training
from crfkit.runtime.cpus import limit_threads, one_blas_thread

ModelAndData = tuple[TrainedModel, DevSet]
Sample = Corpus | Split  # To be split in half, or split already since only one part has true, unseen labels.
_GOOD_ENOUGH = 0.03
_MIN_DEV_SPANS = 200
_MIN_SPANS = 100
_MIN_TOKENS = 1000
_SAMPLE_TOKENS = 30_000  # Twice as many, or five folds, calibrated no better.
_TOKENS_OF_TRIALS = 60_000
_PRIOR_SPANS = 50
_FROM_HALF_TO_ALL = 1.05  # On a dozen dev sets, the transferred temperature was about this much too low.
_LOWEST, _HIGHEST = 1e-3, 1e3
_PRECISION = 1.02


def calibrate(
    config: Config,
    model: TrainedModel,
    sample: Sample | None,
    earlier: TrainedModel | None,
    map_shards: Map,
    dev_set: DevSet | None = None,
    cluster: Cluster | None = None,
) -> TrainedModel:
    """Set the temperature from the first of these that gives one: the dev set, the earlier model, and the sample."""
    temperature = _temperature_on_dev(model, dev_set) if dev_set else None
    if temperature is None and earlier and config.training.calibrate:
        temperature = earlier.temperature
    if temperature is None and sample and cluster:
        (temperature,) = cluster.map(_on_worker, [sample], PortableConfig.pack(config, with_data=False), model)
    elif temperature is None and sample:
        temperature = _temperature_on_sample(config, model, sample, map_shards)
    return replace(model, temperature=temperature or model.temperature)


def calibration_sample(config: Config, features: TrainingFeatures) -> Sample | None:
    """What to fit the temperature to without a dev set. None if the config wants no fitting, or there is too little."""
    if not config.training.calibrate:
        return None
    if features.held_out or config.has_supervised_features:  # Those have seen all the data that is not held out.
        return features.held_out
    sample = sample_shards(features.corpora, _SAMPLE_TOKENS)
    return sample if len(sample) >= _MIN_TOKENS else None


def temperature_on_splits(models: Sequence[TrainedModel], splits: Sequence[Split], start: float) -> float:
    """The temperature that calibrates one model of each split on its test part, or `start` if there are few spans."""
    share = _TOKENS_OF_TRIALS / sum(len(split.test) for split in splits)
    held_out = [_pair(model, sample_corpus(split.test, share)) for model, split in zip(models, splits, strict=True)]
    return _match_accuracy(held_out, start) or start


def _temperature_on_dev(model: TrainedModel, dev_set: DevSet) -> float | None:
    """The model's own if that is good enough, or else a better one. None if the dev set has too few spans to tell."""
    calibration = dev_set.score(model, calibration=True)["calibration"]
    if sum(row["count"] for row in calibration["bins"]) < _MIN_DEV_SPANS:
        return None
    if calibration["expected_error"] <= _GOOD_ENOUGH:
        return model.temperature
    found = _match_accuracy([(model, dev_set)], model.temperature) or model.temperature
    other = dev_set.score(replace(model, temperature=found), calibration=True)["calibration"]
    return found if other["expected_error"] < calibration["expected_error"] else model.temperature


@training_scope()
def _on_worker(portable: PortableConfig, model: TrainedModel, sample: Sample) -> float | None:
    return _temperature_on_sample(portable.open(), model, sample, map)


@one_blas_thread()
def _temperature_on_sample(config: Config, model: TrainedModel, sample: Sample, map_shards: Map) -> float | None:
    """Calibrate models of parts of the sample on the other parts, and transfer that to the `model` of all."""
    try:
        with quiet_training():
            if isinstance(sample, Split):
                return _temperature_on_held_out(config, model, sample, map_shards)
            return _temperature_on_halves(config, model, sample, map_shards)
    except CrfkitError:  # A part may lack what training needs, such as a second sentence or any known label.
        return None


def _temperature_on_halves(config: Config, model: TrainedModel, sample: Corpus, map_shards: Map) -> float | None:
    def train_half(split: Split) -> tuple[ModelAndData, ModelAndData]:
        with limit_threads(1):  # The two run side by side.
            half = optimise(config, build_problem(config, featurise(config, split.train)))
            return _pair(half, split.train), _pair(half, split.test)

    # Each thread gets a copy of this one's context, so that it too is quiet and reuses an encoder's vectors.
    jobs = [partial(contextvars.copy_context().run, train_half, split) for split in Folds(sample, 2)]
    seen, held_out = zip(*map_shards(operator.call, jobs), strict=True)
    temperature = _match_accuracy(held_out, config.training.temperature)
    if temperature is None:
        return None
    # A model of far more data gets less of it right, and so should be that much less sure of it.
    own = _pair(model, sample)
    share = min(_accuracy([own], temperature) / _accuracy(seen, temperature), 1)
    transferred = _transfer_temperature(temperature, seen, own, share)
    return _round_temperature(_FROM_HALF_TO_ALL * transferred)


def _temperature_on_held_out(config: Config, model: TrainedModel, split: Split, map_shards: Map) -> float | None:
    """The model's extractors have not seen the held-out data, but its weights have. So only those are trained again."""
    other = optimise(config, build_problem(config, featurise(config, split.train, earlier=model), None, map_shards))
    held_out = [_pair(other, split.test)]
    start = config.training.temperature
    confidences, is_right = _predict(held_out, start)
    if not len(is_right):
        return None
    # So few spans are a noisy guide, so the config's temperature counts as some more that it got just right.
    accuracy = (is_right.sum() + _PRIOR_SPANS * confidences.mean()) / (len(is_right) + _PRIOR_SPANS)
    found = _search_temperature(held_out, accuracy, start)
    if found is None:
        return None
    return _round_temperature(_transfer_temperature(found, [_pair(other, split.train)], _pair(model, split.train)))


def _transfer_temperature(
    temperature: float, seen: Sequence[ModelAndData], own: ModelAndData, share: float = 1.0
) -> float:
    """A model's temperature, from that of models of less data. `own` is the model and some of its training data.

    It is to be only this `share` as sure as they are.
    """
    # More data gives larger weights. So the model is made as sure of its training data as the others are of theirs.
    confidence = share * _mean_confidence(seen, temperature)
    transferred = _search_temperature([own], confidence, temperature) or temperature
    return float(np.clip(transferred, temperature / 2, temperature * 2))


def _match_accuracy(held_out: Sequence[ModelAndData], start: float) -> float | None:
    """The temperature at which the spans' mean confidence is the share that are right. None if there are too few.

    That varies less from sample to sample than the temperature with the lowest expected error does.
    """
    _, is_right = _predict(held_out, start)
    if len(is_right) < _MIN_SPANS:
        return None
    # Laplace's rule, so that a model that was always right is still not made certain.
    return _search_temperature(held_out, (is_right.sum() + 1) / (len(is_right) + 2), start)


def _search_temperature(pairs: Sequence[ModelAndData], confidence: float, start: float) -> float | None:
    """The temperature at which the spans have this mean confidence. None if none gives that."""

    def is_too_low(temperature: float) -> bool:
        return _mean_confidence(pairs, temperature) > confidence

    # Take ever longer steps until the answer is passed, and then bisect.
    must_rise = is_too_low(start)
    step = 1.15 if must_rise else 1 / 1.15
    near, far = start, float(np.clip(start * step, _LOWEST, _HIGHEST))
    while is_too_low(far) == must_rise:
        if far in (_LOWEST, _HIGHEST):
            return None
        step *= step
        near, far = far, float(np.clip(far * step, _LOWEST, _HIGHEST))
    while max(near, far) / min(near, far) > _PRECISION:
        middle = math.sqrt(near * far)
        if is_too_low(middle) == must_rise:
            near = middle
        else:
            far = middle
    return _round_temperature(math.sqrt(near * far))


def _accuracy(pairs: Sequence[ModelAndData], temperature: float) -> float:
    """The share of the spans that are right, by Laplace's rule, which is never 0."""
    _, is_right = _predict(pairs, temperature)
    return (int(is_right.sum()) + 1) / (len(is_right) + 2)


def _mean_confidence(pairs: Sequence[ModelAndData], temperature: float) -> float:
    confidences, _ = _predict(pairs, temperature)
    return float(confidences.sum(dtype=np.float64)) / max(len(confidences), 1)


def _predict(pairs: Sequence[ModelAndData], temperature: float) -> tuple[np.ndarray, np.ndarray]:
    """Each predicted span's confidence, and whether it is right."""
    confidences, outcomes = [], []
    for model, data in pairs:
        for prediction in data.predict(replace(model, temperature=temperature)):
            confidence, is_right = confidences_and_outcomes(prediction)
            confidences.append(confidence)
            outcomes.append(is_right)
    return np.concatenate(confidences), np.concatenate(outcomes)


def _pair(model: TrainedModel, corpus: Corpus) -> ModelAndData:
    data = DevSet(model.structure, [corpus])
    data.featurise()  # In the calling thread, so that the two halves do it side by side.
    return model, data


def _round_temperature(temperature: float) -> float:
    return float(np.clip(float(f"{temperature:.3g}"), _LOWEST, _HIGHEST))
