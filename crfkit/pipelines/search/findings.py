"""What the winner's held-out models show: the temperature that calibrates it, and whether more labels would help."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from crfkit.corpus.corpus import Corpus
from crfkit.evaluation.bootstrap import score_of
from crfkit.evaluation.calibration import Calibration
from crfkit.evaluation.folds import Split
from crfkit.pipelines.predict.decodable import Attributed
from crfkit.pipelines.predict.prediction import Prediction
from crfkit.pipelines.predict.scoring import confidences_and_outcomes
from crfkit.pipelines.predict.steering import Steering
from crfkit.pipelines.search.contender import Contender
from crfkit.pipelines.search.samples import share_of
from crfkit.pipelines.search.trials import Job, Outcome, Runner

_SHARES = (1 / 2, 1 / 4, 1 / 8)
_TOKENS_TO_CALIBRATE = 60_000
_FEWEST_SPANS = 30


def best_temperature(winner: Contender, splits: Sequence[Split]) -> float:
    """The one at which held-out spans' confidences are nearest the truth."""
    share = _TOKENS_TO_CALIBRATE / sum(len(split.test) for split in splits)
    pairs = zip(winner.outcomes, splits, strict=False)
    batches = [(outcome.model, outcome.model.structure.batch(share_of(split.test, share))) for outcome, split in pairs]

    def error_at(temperature: float) -> float:
        found = []
        for model, batch in batches:
            decoder = model.structure.model.decoder(replace(model, temperature=temperature).scaled_weights)
            found.append(
                confidences_and_outcomes(Prediction(model.structure, Attributed(decoder, batch), None, Steering()))
            )
        confidences, is_right = map(np.concatenate, zip(*found, strict=True))
        if len(confidences) < _FEWEST_SPANS:
            return 0.0
        calibration = Calibration()
        calibration.add(confidences, is_right)
        # The expected error alone is rough on few spans. The squared error is smooth, but nearly flat near its best.
        return float(np.mean((confidences - is_right) ** 2)) + calibration.scores()["expected_error"] / 2

    temperature = winner.config.training.temperature
    error = error_at(temperature)
    for factor in (1.25, 1 / 1.25, 1.07, 1 / 1.07):
        while 0.05 < temperature * factor < 50 and (other := error_at(temperature * factor)) < error:
            temperature, error = temperature * factor, other
    return round(temperature, 2)


def learning_curve(winner: Contender, splits: Sequence[Split], runner: Runner, deadline: float) -> list[dict[str, Any]]:
    """The held-out score with an eighth, a quarter, a half and all of the `splits`' training parts."""
    sizes = [[Split(share_of(split.train, share), split.test) for split in splits] for share in _SHARES]
    results = iter(runner.run([Job(winner.config, split) for smaller in sizes for split in smaller], deadline))
    points = [_point(winner, [split.train for split in splits], winner.outcomes[: len(splits)])]
    for smaller in sizes:
        outcomes = [result for _, result in zip(smaller, results, strict=False) if isinstance(result, Outcome)]
        point = _point(winner, [split.train for split in smaller], outcomes) if len(outcomes) == len(smaller) else None
        if point is None or point["sentences"] >= points[-1]["sentences"]:
            break
        points.append(point)
    return points[::-1]


def advice_on(curve: list[dict[str, Any]]) -> str:
    """What the curve says of labelling more, in a sentence."""
    if len(curve) < 2:
        return "There was no time, or too little data, for a learning curve."
    last_doublings = curve[-3:]
    gain = 100 * (last_doublings[-1]["score"] - last_doublings[0]["score"]) / (len(last_doublings) - 1)
    if gain < 0.3:
        return "The score has stopped rising, so more labels like these would help little. Try `check --suspects`."
    return f"Doubling the data has been gaining {gain:.1f} points. Expect somewhat less from doubling it again."


def _point(winner: Contender, corpora: list[Corpus], outcomes: list[Outcome]) -> dict[str, Any]:
    counts = np.concatenate([outcome.counts for outcome in outcomes])[:, winner.measures]
    n_sentences = round(sum(corpus.n_sentences for corpus in corpora) / len(corpora))
    return {"sentences": n_sentences, "score": float(score_of(counts.sum(axis=0)).mean())}
