"""The last step of training: finding the temperature at which confidences on dev are nearest the truth."""

from dataclasses import replace

from crfkit.evaluation.scores import Scores
from crfkit.pipelines.storage.trained_model import TrainedModel
from crfkit.pipelines.train.dev import DevSet

_GOOD_ENOUGH = 0.03
_FEWEST_SPANS = 200
_FACTORS = (2, 1 / 2, 1.25, 1 / 1.25, 1.08, 1 / 1.08)


def calibrate(model: TrainedModel, dev_set: DevSet) -> TrainedModel:
    """Keep the temperature if it is good enough, or else walk to the one whose error is lowest.

    The summary gets the dev scores at that temperature.
    """
    scores = dev_set.score(model, calibration=True)
    if _error(scores) > _GOOD_ENOUGH:
        for factor in _FACTORS:
            while 1e-3 < model.temperature * factor < 1e3:
                trial = replace(model, temperature=model.temperature * factor)
                trial_scores = dev_set.score(trial, calibration=True)
                if _error(trial_scores) >= _error(scores):
                    break
                model, scores = trial, trial_scores
    return replace(model, summary=model.summary | {"dev": dev_set.evaluate(model)})


def _error(scores: Scores) -> float:
    """The expected calibration error, or 0 if there are too few spans to tell it."""
    calibration = scores["calibration"]
    n_spans = sum(row["count"] for row in calibration["bins"])
    return calibration["expected_error"] if n_spans >= _FEWEST_SPANS else 0.0
