"""A trained model, ready to tag."""

import copy
import itertools
import logging
from collections.abc import Iterable, Iterator, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from crfkit.corpus.corpus import Corpus
from crfkit.corpus.documents import CorpusBuilder, Token, from_tokens
from crfkit.errors import CrfkitError, DataError, ModelFileError
from crfkit.evaluation.scores import Scores
from crfkit.models.model import Batch
from crfkit.pipelines import model_file
from crfkit.pipelines.blueprint import Blueprint
from crfkit.pipelines.files import PathLike, replacing
from crfkit.pipelines.inputs import BATCH_TOKENS, read_batches
from crfkit.pipelines.prediction import UNCONVERGED, Prediction, Span
from crfkit.pipelines.scoring import score
from crfkit.state import pack_json

Array = np.ndarray
_SENTENCES_PER_BATCH = 1024

logger = logging.getLogger(__name__)


class Tagger:
    """A trained model. Get one from `crfkit.train` or `crfkit.load`. Threads may share it."""

    def __init__(self, blueprint: Blueprint, weights: Array, summary: dict[str, Any]) -> None:
        self._blueprint, self._weights, self._summary = blueprint, weights, summary
        self._decode = blueprint.model.decoder(weights)
        self._positions = blueprint.layout.token_positions()

    def __repr__(self) -> str:
        model = self._blueprint.config.values["model"]["@models"]
        return f"<Tagger {model}: {len(self.labels)} labels, {len(self._weights):,} weights>"

    def __reduce__(self) -> tuple[Any, ...]:
        return Tagger.from_bytes, (self.to_bytes(),)

    @property
    def labels(self) -> list[str]:
        """The labels of the training data."""
        return list(self._blueprint.data_labels.names)

    @property
    def columns(self) -> tuple[str, ...]:
        """What a token's tuple holds. Columns after the last one that the model reads may be left off."""
        return self._blueprint.layout.inputs

    @property
    def config(self) -> dict[str, Any]:
        """The config that it was trained with, with every default written out."""
        return copy.deepcopy(self._blueprint.config.values)

    @property
    def summary(self) -> dict[str, Any]:
        """How training ended: `objective`, `iterations`, `weights`, and `dev` if there was a dev set."""
        return {key: copy.deepcopy(value) for key, value in self._summary.items() if key != "history"}

    def tag(self, tokens: Sequence[Token]) -> list[str]:
        """A label for each token of a sentence. A token is a word, or a tuple of `columns`."""
        return self._predict(from_tokens([tokens], self._positions)).labels().strings()

    def tag_many(self, sentences: Iterable[Sequence[Token]]) -> list[list[str]]:
        """Labels for many sentences, far faster than one at a time. Each is its own document."""
        labels: list[list[str]] = []
        remaining = iter(sentences)
        while some := list(itertools.islice(remaining, _SENTENCES_PER_BATCH)):
            corpus = from_tokens(some, self._positions, first_number=len(labels))
            labels += corpus.by_sentence(self._predict(corpus).labels().strings())
        return labels

    def tag_document(self, sentences: Sequence[Sequence[Token]]) -> list[list[str]]:
        """Labels for the sentences of one document, for features and models that look across them."""
        corpus = from_tokens(list(sentences), self._positions, one_document=True)
        return corpus.by_sentence(self._predict(corpus).labels().strings())

    def tag_columns(self, tokens: Sequence[Token]) -> dict[str, list[str]]:
        """A sentence's labels by column, for a model that predicts several columns at once."""
        prediction = self._predict(from_tokens([tokens], self._positions))
        columns = prediction.decoding.other_columns() | {self._blueprint.layout.label: prediction.labels()}
        return {name: column.strings() for name, column in columns.items()}

    def tag_text(self, text: str) -> list[Span]:
        """The spans in running text, by character offset, each with its probability."""
        if not isinstance(text, str):
            raise DataError(f"tag_text takes a string, not {text!r:.60}. Use tag for tokens.")
        document = self._blueprint.tokenizer.document(text)
        builder = CorpusBuilder(*self._blueprint.layout.match(document, "the text", labelled=False), has_text=True)
        builder.add(document, "the text")
        return self._predict(builder.build()).spans()[0]

    def evaluate(self, data: PathLike | Sequence[PathLike]) -> Scores:
        """Per-token and span scores on labelled files, as `crfkit evaluate --json` gives them."""
        paths = [data] if isinstance(data, str | Path) else data
        return score(self._predict_files([str(path) for path in paths], labelled=True))  # type: ignore[union-attr]

    def save(self, path: PathLike) -> None:
        """Write the model file. If that fails, any file already at `path` stays whole."""
        data = self.to_bytes()
        with replacing(path) as file:
            file.write(data)

    def to_bytes(self) -> bytes:
        return model_file.pack(
            {**self._blueprint.save(), "weights": self._weights, "summary": pack_json(self._summary)}
        )

    @classmethod
    def from_bytes(cls, data: bytes) -> "Tagger":
        state = model_file.unpack(data)
        blueprint, summary = Blueprint.restore(state), state.json("summary")
        state.require(isinstance(summary, dict), "summary")
        return cls(blueprint, state.floats("weights", (blueprint.model.n_weights,)), summary)

    def _predict(self, data: Corpus | Batch, warn: bool = True) -> Prediction:
        batch = data if isinstance(data, Batch) else self._blueprint.batch(data)
        decoding = self._decode(batch)
        prediction = Prediction(self._blueprint, batch.corpus, decoding, decoding.best_path())
        if decoding.unconverged and warn:
            logger.warning(UNCONVERGED, decoding.unconverged, "this batch")
        return prediction

    def _predict_files(self, paths: list[str], labelled: bool, **reading: Any) -> Iterator[Prediction]:
        return map(self._predict, read_batches(self._blueprint, paths, labelled, BATCH_TOKENS, **reading))


def load(path: PathLike) -> Tagger:
    """Open a model file. Nothing in it is run, and no path that it names is opened."""
    try:
        with open(path, "rb") as file:
            start = file.read(len(model_file.MARK))
            return Tagger.from_bytes(start + file.read() if start == model_file.MARK else start)
    except OSError as error:
        raise ModelFileError(f"cannot read the model {path}: {error.strerror}. Check the path.") from None
    except CrfkitError as error:
        raise ModelFileError(f"{path}: {error}") from None
