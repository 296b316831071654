"""A trained model, ready to tag."""

import copy
import itertools
import logging
import math
import os
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from crfkit.corpus.corpus import Column, Corpus
from crfkit.corpus.documents import CorpusBuilder, Token, from_tokens
from crfkit.corpus.labels import Labels
from crfkit.corpus.partial import Partial
from crfkit.errors import CrfkitError, DataError, ModelFileError, suggest
from crfkit.evaluation.scores import Scores
from crfkit.features.token.dicts import corpus_of_dicts
from crfkit.models.base import Batch
from crfkit.pipelines.data.files import BATCH_TOKENS, read_batches
from crfkit.pipelines.parallel.threads import count_cpus, thread_map
from crfkit.pipelines.predict.constraints import Constraints, as_bias, from_lists
from crfkit.pipelines.predict.explanation import explain
from crfkit.pipelines.predict.prediction import UNCONVERGED, Prediction, Span, Steering
from crfkit.pipelines.predict.scoring import score
from crfkit.pipelines.storage import crfsuite_file, model_file
from crfkit.pipelines.storage.atomic import PathLike, replacing
from crfkit.pipelines.storage.structure import Blueprint
from crfkit.state import pack_json

Array = np.ndarray
Sentence = Sequence[Token]
_SENTENCES_PER_BATCH = 512

logger = logging.getLogger(__name__)


class Tagger:
    """A trained model. Get one from `crfkit.train` or `crfkit.load`. Threads may share it.

    A token is a word, or a tuple of `columns`. `constraints` fix or narrow some tokens' labels, as in
    {0: "B-PER", 3: ["O", "LOC"]}, and probabilities are then conditional on them.
    """

    def __init__(self, blueprint: Blueprint, weights: Array, summary: dict[str, Any], temperature: float = 1.0) -> None:
        self._blueprint, self._weights, self._summary, self._temperature = blueprint, weights, summary, temperature
        self._decode = blueprint.model.decoder(self._scaled_weights)
        self._positions = blueprint.layout.token_positions()
        self._steering = Steering()

    def __repr__(self) -> str:
        model = self._blueprint.config.values["model"]["@models"]
        return f"<Tagger {model}: {len(self.labels)} labels, {len(self._weights):,} weights>"

    def __reduce__(self) -> tuple[Any, ...]:
        return Tagger.from_bytes, (self.to_bytes(),), {"_steering": self._steering}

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

    def steered(self, *, recall: float = 0.0, once: Iterable[str] = (), posterior: bool = False) -> "Tagger":
        """The same model, choosing its answers in another way. Its probabilities stay as they are.

        Args:
            recall: Taken off the score of O at each token. Above 0 finds more spans; below, surer ones.
            once: Kinds, such as "city", that may have at most one span in a sentence.
            posterior: Maximise the expected number of right labels, not the chance that all are right.
        """
        labels, names = self._blueprint.labels, [once] if isinstance(once, str) else list(once)
        for name in set(names) - set(labels.kind_names):
            raise CrfkitError(f"once: the model has no {name!r}. {suggest(name, labels.kind_names)}")
        if not abs(recall) < 1e6 or (recall and (labels.kinds >= 0).all()):
            raise CrfkitError(f"recall = {recall} cannot be used. It takes a number, and a model with the label O.")
        if names and posterior:
            raise CrfkitError("`once` is not defined for posterior decoding. Use one or the other.")
        other = object.__new__(Tagger)
        other.__dict__ = self.__dict__ | {
            "_steering": Steering(recall, tuple(map(labels.kind_names.index, names)), posterior)
        }
        return other

    def tag(self, tokens: Sentence, *, constraints: Constraints = None) -> list[str]:
        """A label for each token of a sentence."""
        return self._predict_one(tokens, constraints).labels().strings()

    def tag_many(
        self,
        sentences: Iterable[Sentence],
        *,
        constraints: Sequence[Constraints] | None = None,
        threads: int | None = None,
    ) -> list[list[str]]:
        """Labels for many sentences, far faster than one at a time. Each is its own document.

        By default two threads work, one in the kernels while the other is in Python. More seldom help.
        """
        if constraints is not None:
            corpus = self._corpus(list(sentences))
            return corpus.by_sentence(self._predict(corpus, from_lists(constraints, corpus)).labels().strings())

        def tag_batch(first: int) -> list[list[str]]:
            corpus = self._corpus(listed[first : first + _SENTENCES_PER_BATCH], first)
            return corpus.by_sentence(self._predict(corpus).labels().strings())

        listed = list(sentences)
        firsts = range(0, len(listed), _SENTENCES_PER_BATCH)
        with thread_map(1 if len(firsts) < 2 else min(2, count_cpus()) if threads is None else threads) as map_batches:
            return list(itertools.chain.from_iterable(map_batches(tag_batch, firsts)))

    def tag_document(
        self, sentences: Iterable[Sentence], *, constraints: Sequence[Constraints] | None = None
    ) -> list[list[str]]:
        """Labels for the sentences of one document, for features and models that look across them."""
        corpus = self._corpus(list(sentences))
        corpus = replace(corpus, document_starts=np.array([0, corpus.n_sentences]))
        partial = None if constraints is None else from_lists(constraints, corpus)
        return corpus.by_sentence(self._predict(corpus, partial).labels().strings())

    def tag_columns(self, tokens: Sentence) -> dict[str, list[str]]:
        """A sentence's labels by column, for a model that predicts several columns at once."""
        prediction = self._predict_one(tokens, None)
        columns = prediction.decoding.other_columns() | {self._blueprint.layout.label: prediction.labels()}
        return {name: column.strings() for name, column in columns.items()}

    def tag_text(self, text: str) -> list[Span]:
        """The spans in running text, by character offset, each with its probability."""
        return self._predict(self._text_corpus(text)).spans()[0]

    def spans(self, tokens: Sentence, *, constraints: Constraints = None) -> list[Span]:
        """A sentence's spans, by token index, each with the probability that exactly it is a span."""
        return self._predict_one(tokens, constraints).spans(by_character=False)[0]

    def marginals(self, tokens: Sentence, *, constraints: Constraints = None) -> list[dict[str, float]]:
        """Each label's probability at each token."""
        return self._predict_one(tokens, constraints).marginal_dicts()

    def probability(self, tokens: Sentence, labels: Sequence[str]) -> float:
        """The probability that a sentence has exactly these labels."""
        prediction, blueprint = self._predict_one(tokens, None), self._blueprint
        given, starts = Column.of(labels).composed(), prediction.corpus.sentence_starts
        if len(given.ids) != starts[-1]:
            raise DataError(f"there are {starts[-1]} tokens and {len(given.ids)} labels. Give a label for each.")
        as_bias(
            Partial(given.ids, [[name] for name in given.values]), blueprint, prediction.corpus
        )  # Names a wrong one.
        if blueprint.labels.scheme != blueprint.data_labels.scheme:
            own = Labels(given.values, blueprint.data_labels.scheme)
            if len(own.illegal(given.ids, starts)):
                return 0.0
            given = own.rewrite(given.ids, starts, blueprint.labels.scheme)
        path = blueprint.labels.numbers(given)
        return math.exp(prediction.search(0).log_probability(path)) if (path >= 0).all() else 0.0

    def n_best(self, tokens: Sentence, n: int, *, constraints: Constraints = None) -> list[tuple[list[str], float]]:
        """A sentence's `n` likeliest labellings and their probabilities, the likeliest first."""
        if n < 1:
            raise CrfkitError(f"n = {n} is wrong. Ask for 1 or more.")
        return self._predict_one(tokens, constraints).n_best(0, n)

    def explain(self, text_or_tokens: str | Sentence) -> list[dict[str, Any]]:
        """For each `token`: its `label`, the `runner_up`, and the `features` whose scores add up to the `margin`."""
        given = text_or_tokens
        corpus = self._text_corpus(given) if isinstance(given, str) else self._corpus([given])
        return explain(self._blueprint, self._scaled_weights, self._blueprint.batch(corpus))

    def evaluate(self, data: PathLike | Iterable[PathLike]) -> Scores:
        """Per-token and span scores on labelled files, as `crfkit evaluate --json` gives them."""
        paths = [data] if isinstance(data, str | os.PathLike) else data
        return score(self._predict_files([os.fspath(path) for path in paths]), calibration=True)

    def save(self, path: PathLike) -> None:
        """Write the model file. If that fails, any file already at `path` stays whole."""
        data = self.to_bytes()
        with replacing(path) as file:
            file.write(data)

    def to_bytes(self) -> bytes:
        own = {"weights": self._weights, "temperature": np.array([self._temperature], np.float32)}
        return model_file.pack(self._blueprint.save() | own | {"summary": pack_json(self._summary)})

    @classmethod
    def from_bytes(cls, data: bytes) -> "Tagger":
        if data.startswith(crfsuite_file.MARK):
            blueprint, weights = crfsuite_file.read_crfsuite(data)
            return cls(blueprint, weights, {"weights": len(weights)})
        state = model_file.unpack(data)
        blueprint, summary, temperature = (
            Blueprint.restore(state),
            state.json("summary"),
            state.floats("temperature", (1,)),
        )
        state.require(isinstance(summary, dict), "summary")
        state.require(temperature[0] > 9e-4, "temperature")
        return cls(blueprint, state.floats("weights", (blueprint.model.n_weights,)), summary, float(temperature[0]))

    @property
    def _scaled_weights(self) -> Array:
        return self._weights / np.float32(self._temperature)

    def _corpus(self, sentences: Sequence[Sentence], first_number: int = 0) -> Corpus:
        if self._blueprint.takes_dicts:
            return corpus_of_dicts(sentences, first_number)
        return from_tokens(sentences, self._positions, first_number=first_number)

    def _corpora(
        self,
        sentences: Iterable[Sentence],
    ) -> Iterator[Corpus]:
        remaining, done = iter(sentences), 0
        while some := list(itertools.islice(remaining, _SENTENCES_PER_BATCH)):
            yield self._corpus(some, done)
            done += len(some)

    def _text_corpus(self, text: str) -> Corpus:
        if not isinstance(text, str):
            raise DataError(f"expected a string, not {text!r:.60}. Use tag for tokens.")
        document = self._blueprint.tokenizer.document(text)
        builder = CorpusBuilder(*self._blueprint.layout.match(document, "the text", labelled=False), has_text=True)
        builder.add(document, "the text")
        return builder.build()

    def _predict_one(self, tokens: Sentence, constraints: Constraints) -> Prediction:
        corpus = self._corpus([tokens])
        return self._predict(corpus, None if constraints is None else from_lists([constraints], corpus))

    def _predict(self, data: Corpus | Batch, partial: Partial | None = None, warn: bool = True) -> Prediction:
        batch = data if isinstance(data, Batch) else self._blueprint.batch(data)
        if partial is not None:
            batch = replace(batch, bias=as_bias(partial, self._blueprint, batch.corpus))
        prediction = Prediction(self._blueprint, self._decode, batch, self._steering)
        if prediction.decoding.unconverged and warn:
            logger.warning(UNCONVERGED, prediction.decoding.unconverged, "this batch")
        return prediction

    def _predict_files(self, paths: list[str], **reading: Any) -> Iterator[Prediction]:
        """For labelled files."""
        return map(self._predict, read_batches(self._blueprint, paths, True, BATCH_TOKENS, **reading))


def load(path: PathLike) -> Tagger:
    """Open a model file, ours or CRFsuite's. Nothing in it is run, and no path that it names is opened."""
    try:
        with open(path, "rb") as file:
            start = file.read(len(model_file.MARK))
            return Tagger.from_bytes(
                start + file.read() if start.startswith((model_file.MARK, crfsuite_file.MARK)) else start
            )
    except OSError as error:
        raise ModelFileError(f"cannot read the model {path}: {error.strerror}. Check the path.") from None
    except CrfkitError as error:
        raise ModelFileError(f"{path}: {error}") from None
