"""A trained model at work on corpora. `Tagger`, the commands, the estimator and the spaCy component all use it."""

import itertools
import logging
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import replace
from typing import Any

from crfkit.corpus.corpus import Corpus
from crfkit.corpus.documents import CorpusBuilder, Token, from_tokens
from crfkit.errors import DataError
from crfkit.features.token.dicts import corpus_of_dicts
from crfkit.models.base import Batch, Bias
from crfkit.pipelines.predict.explanation import explain
from crfkit.pipelines.predict.prediction import UNCONVERGED, Prediction
from crfkit.pipelines.predict.steering import Steering
from crfkit.pipelines.storage.trained_model import TrainedModel

Sentence = Sequence[Token]
SENTENCES_PER_BATCH = 512

logger = logging.getLogger(__name__)


class Predictor:
    """Makes corpora of what a caller gives, and predictions of corpora. Threads may share it.

    Attributes:
        model: The model.
        structure: The model's structure.
        steering: How answers are chosen.
        token_positions: Where in a token's tuple each column that the model reads is.
    """

    def __init__(self, model: TrainedModel) -> None:
        self.model = model
        self.structure = model.structure
        self.steering = Steering()
        self.token_positions = self.structure.layout.token_positions()
        self._takes_dicts = self.structure.config.takes_dicts
        self._decode = self.structure.model.decoder(model.scaled_weights)

    def __reduce__(self) -> tuple[Any, ...]:
        return Predictor, (self.model,), {"steering": self.steering}

    def steered(self, steering: Steering) -> "Predictor":
        """A predictor that shares all with this one but its steering."""
        other = object.__new__(Predictor)
        vars(other).update(vars(self), steering=steering)
        return other

    def corpus_of(self, sentences: Sequence[Sentence], first_number: int = 0) -> Corpus:
        """Each sentence is a document. Messages count them from `first_number`."""
        if self._takes_dicts:
            return corpus_of_dicts(sentences, first_number)
        return from_tokens(sentences, self.token_positions, first_number=first_number)

    def corpora_of(self, sentences: Iterable[Sentence]) -> Iterator[Corpus]:
        """As `corpus_of`, a batch at a time."""
        remaining = iter(sentences)
        done = 0
        while batch := list(itertools.islice(remaining, SENTENCES_PER_BATCH)):
            yield self.corpus_of(batch, first_number=done)
            done += len(batch)

    def corpus_of_text(self, text: str) -> Corpus:
        """One document, cut as the training data was."""
        if not isinstance(text, str):
            raise DataError(f"expected a string, not {text!r:.60}. Use tag for tokens.")
        document = self.structure.tokenizer.document(text)
        positions, label = self.structure.layout.match(document, "the text", labelled=False)
        builder = CorpusBuilder(positions, label, has_text=True)
        builder.add(document, "the text")
        return builder.build()

    def predict(self, corpus: Corpus, bias: Bias | None = None) -> Prediction:
        """The model's answer, among the labellings that `bias` allows."""
        prediction = self.predict_batch(replace(self.structure.batch(corpus), bias=bias))
        if prediction.decoding.unconverged:
            logger.warning(UNCONVERGED, prediction.decoding.unconverged, "this batch")
        return prediction

    def predict_batch(self, batch: Batch) -> Prediction:
        """For data whose attributes are found once and then tagged with many weights, as a dev set is."""
        return Prediction(self.structure, self._decode, batch, self.steering)

    def explain(self, corpus: Corpus) -> list[dict[str, Any]]:
        """For each token, the features that put its label ahead of the runner-up."""
        return explain(self.model, self.structure.batch(corpus))
