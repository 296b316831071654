"""Held-out data, featurised once and scored many times."""

from collections.abc import Iterable, Iterator

from crfkit.corpus.corpus import Corpus
from crfkit.evaluation.tally import Scores
from crfkit.models.base import Batch
from crfkit.pipelines.predict.decodable import AttributeBatch
from crfkit.pipelines.predict.prediction import Prediction
from crfkit.pipelines.predict.predictor import Predictor
from crfkit.pipelines.predict.scoring import score
from crfkit.pipelines.storage.structure import ModelStructure
from crfkit.pipelines.storage.trained_model import TrainedModel


class DevSet:
    """Labelled data for any model that has the attributes of `structure`."""

    def __init__(self, structure: ModelStructure, corpora: Iterable[Corpus]) -> None:
        self._structure = structure
        self._corpora = list(corpora)
        self._batches: list[Batch] = []

    def featurise(self) -> list[Batch]:
        """The data with its attributes, which are extracted at the first call."""
        if not self._batches:
            self._batches = [self._structure.batch(corpus) for corpus in self._corpora]
        return self._batches

    def predict(self, model: TrainedModel) -> Iterator[Prediction]:
        """A model's prediction for each batch."""
        decoder = model.structure.model.decoder(model.scaled_weights)
        for batch in self.featurise():
            yield Prediction(model.structure, AttributeBatch(decoder, batch))

    def score(self, model: TrainedModel, *, calibration: bool = False, warn: bool = False) -> Scores:
        """The scores of `predict`."""
        return score(self.predict(model), warn=warn, calibration=calibration)

    def evaluate(self, model: TrainedModel) -> Scores:
        """The scores that `evaluate` will give the saved model, to the last digit. It extracts features each time."""
        predictor = Predictor(model)
        return score((predictor.predict(corpus) for corpus in self._corpora), warn=False, calibration=True)
