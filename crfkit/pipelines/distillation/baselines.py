"""Whether teaching helped, on the dev set."""

import logging
from typing import Any

from crfkit.corpus.corpus import Corpus
from crfkit.errors import DataError
from crfkit.evaluation.scores import main_score
from crfkit.evaluation.tally import Scores
from crfkit.pipelines.config.training_config import Config
from crfkit.pipelines.data.datasets import Dataset, Loaded
from crfkit.pipelines.predict.comparing import compare
from crfkit.pipelines.predict.predictor import Predictor
from crfkit.pipelines.predict.scoring import score
from crfkit.pipelines.storage.trained_model import TrainedModel
from crfkit.pipelines.train.api import fit
from crfkit.pipelines.train.loop import quiet_training

logger = logging.getLogger(__name__)


class Baselines:
    """The teacher, and the student's config trained on the labelled data alone. Making one scores both."""

    def __init__(self, teacher: Predictor, config: Config, gold: Corpus, dev: Dataset, threads: int | None) -> None:
        self._dev = dev
        logger.info("Scoring the teacher, and a student without teaching.")
        with quiet_training():
            tokenizer = teacher.structure.tokenizer
            untaught = fit(config, Loaded(gold), threads=threads, calibrated=False, tokenizer=tokenizer)
        self._untaught = Predictor(untaught)
        self._untaught_scores = self._score(self._untaught, warn=True)
        with quiet_training():
            self._teacher_scores = self._score(teacher, warn=False)
        if main_score(self._teacher_scores) <= main_score(self._untaught_scores):
            logger.warning(
                "The teacher has little to teach: it scores %.2f on the dev set, and a student without teaching %.2f.",
                100 * main_score(self._teacher_scores),
                100 * main_score(self._untaught_scores),
            )

    def compare_with(self, student: TrainedModel) -> dict[str, Any]:
        """The three models' scores, and the 95% interval of the gain."""
        scores = student.summary["dev"]
        try:
            with quiet_training():
                interval = list(compare(self._untaught, Predictor(student), self._dev)["interval"])
        except DataError:  # The dev set is too small to resample.
            interval = None
        return {
            "teacher": self._teacher_scores,
            "student": scores,
            "without_teaching": self._untaught_scores,
            "interval": interval,
        }

    def _score(self, predictor: Predictor, warn: bool) -> Scores:
        return score((predictor.predict(batch) for batch in self._dev.read_for_model(predictor.structure)), warn=warn)


def warn_if_no_gain(student: TrainedModel) -> None:
    """By the scores in its summary. Without a dev set, nothing is known."""
    dev = student.summary["distillation"].get("dev")
    if dev and main_score(dev["student"]) <= main_score(dev["without_teaching"]):
        logger.warning(
            "Teaching did not help: the student scores %.2f on the dev set, and %.2f without teaching. Try more "
            "text, text that is more like the labelled data, or a better teacher.",
            100 * main_score(dev["student"]),
            100 * main_score(dev["without_teaching"]),
        )
