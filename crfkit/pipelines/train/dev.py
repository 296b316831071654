"""The dev set, featurised once and scored many times."""

from dataclasses import dataclass

import numpy as np

from crfkit.evaluation.scores import Scores
from crfkit.models.base import Batch
from crfkit.pipelines.data.datasets import Dataset
from crfkit.pipelines.predict.decodable import Attributed
from crfkit.pipelines.predict.prediction import Prediction
from crfkit.pipelines.predict.predictor import Predictor
from crfkit.pipelines.predict.scoring import score
from crfkit.pipelines.predict.steering import Steering
from crfkit.pipelines.storage.structure import Structure
from crfkit.pipelines.storage.trained_model import TrainedModel
from crfkit.pipelines.train.problem import Problem

Array = np.ndarray


@dataclass(frozen=True)
class DevSet:
    """Held-out data, with its attributes under one structure."""

    structure: Structure
    batches: list[Batch]

    def score(self, model: TrainedModel, *, calibration: bool = False, warn: bool = False) -> Scores:
        """The scores of a model that has the same attributes."""
        structure = model.structure
        decoder = structure.model.decoder(model.scaled_weights)
        predictions = (Prediction(structure, Attributed(decoder, batch), None, Steering()) for batch in self.batches)
        return score(predictions, warn=warn, calibration=calibration)

    def evaluate(self, model: TrainedModel) -> Scores:
        """The scores that `evaluate` will give the saved model, to the last digit. It is slower than `score`."""
        predictor = Predictor(model)
        return score((predictor.predict(batch.corpus) for batch in self.batches), warn=False, calibration=True)

    def score_weights(self, weights: Array) -> Scores:
        """The scores of the weights that a trainer has reached."""
        return self.score(TrainedModel(self.structure, weights))


def read_dev(data: Dataset, problem: Problem) -> DevSet:
    """Read the dev set, and score it once: any fault in it is found now, and not after the first iteration."""
    structure = problem.structure
    dev_set = DevSet(structure, list(map(structure.batch, data.read_for_model(structure))))
    dev_set.score(TrainedModel(structure, problem.start), warn=True)
    return dev_set
