"""Calibration: the temperature at which confidences on dev are nearest the truth."""

from collections.abc import Callable, Iterable

from crfkit.pipelines.predict.prediction import Prediction
from crfkit.pipelines.predict.scoring import score

_GOOD_ENOUGH = 0.03
_FEWEST_SPANS = 200


def calibrated(predict_at: Callable[[float], Iterable[Prediction]], temperature: float) -> float:
    """Keep the temperature if it is good enough, or else walk to the one whose error is lowest."""

    def error(candidate: float) -> float:
        found = score(predict_at(candidate), warn=False, calibration=True)["calibration"]
        return found["expected_error"] if sum(bin["count"] for bin in found["bins"]) >= _FEWEST_SPANS else 0

    lowest = error(temperature)
    if lowest > _GOOD_ENOUGH:
        for factor in (2, 1 / 2, 1.25, 1 / 1.25, 1.08, 1 / 1.08):
            while 1e-3 < temperature * factor < 1e3 and (trial := error(temperature * factor)) < lowest:
                temperature, lowest = temperature * factor, trial
    return temperature
