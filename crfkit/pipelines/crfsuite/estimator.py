"""A scikit-learn estimator with sklearn-crfsuite's arguments, methods and attributes."""

import os
import sys
from collections.abc import Iterable, Sequence
from dataclasses import replace
from types import SimpleNamespace
from typing import Any

import numpy as np
from sklearn.base import BaseEstimator
from sklearn.exceptions import NotFittedError

from crfkit.corpus.corpus import Column, Corpus
from crfkit.corpus.documents import from_tokens
from crfkit.corpus.layout import default_names
from crfkit.errors import ConfigError, DataError
from crfkit.features.token.dicts import COLUMN, corpus_of_dicts
from crfkit.pipelines.config.parsing import ConfigSource
from crfkit.pipelines.crfsuite.arguments import config_for
from crfkit.pipelines.crfsuite.tagger import CrfsuiteTagger
from crfkit.pipelines.tagger import Tagger, load
from crfkit.pipelines.train.api import fit
from crfkit.pipelines.train.loop import Progress


class Predictions(list):
    """A list, as sklearn-crfsuite gave before version 0.4, with the method that its later arrays are used for."""

    def tolist(self) -> list:
        return list(self)


class CRF(BaseEstimator):
    """A linear-chain CRF. An argument left as None has CRFsuite's default.

    X is sequences of tokens. A token is a dict or list of features, as python-crfsuite takes them, or a NumPy
    row. With `config`, a crfkit config or preset, it is a word or a tuple of columns, and the config makes the
    features. `threads` is by default one for each CPU.
    """

    def __init__(
        self,
        algorithm: str | None = None,
        min_freq: float | None = None,
        all_possible_states: bool | None = None,
        all_possible_transitions: bool | None = None,
        c1: float | None = None,
        c2: float | None = None,
        max_iterations: int | None = None,
        num_memories: int | None = None,
        epsilon: float | None = None,
        period: int | None = None,
        delta: float | None = None,
        linesearch: str | None = None,
        max_linesearch: int | None = None,
        calibration_eta: float | None = None,
        calibration_rate: float | None = None,
        calibration_samples: int | None = None,
        calibration_candidates: int | None = None,
        calibration_max_trials: int | None = None,
        pa_type: int | None = None,
        c: float | None = None,
        error_sensitive: bool | None = None,
        averaging: bool | None = None,
        variance: float | None = None,
        gamma: float | None = None,
        verbose: bool = False,
        model_filename: str | os.PathLike[str] | None = None,
        keep_tempfiles: bool = False,
        trainer_cls: Any = None,
        *,
        config: ConfigSource | None = None,
        threads: int | None = None,
    ) -> None:
        for name, value in list(locals().items()):
            if name != "self":
                setattr(self, name, value)

    def fit(
        self,
        X: Iterable,
        y: Iterable,
        X_dev: Iterable | None = None,
        y_dev: Iterable | None = None,
        sample_weight: Any = None,
    ) -> "CRF":
        """Train. A dev set is scored in `training_log_`, and `sample_weight` has a number for each sequence."""
        if (X_dev is None) != (y_dev is None):
            raise DataError("there is only half of a dev set. Pass both X_dev and y_dev.")
        arguments = self.get_params(deep=False)
        config, corpus = config_for(arguments, sample_weight is not None), self._labelled(X, y)
        if not len(corpus):
            raise DataError("X has no tokens. Pass a list of sequences.")
        if sample_weight is not None:
            corpus = _weighted(corpus, np.asarray(sample_weight, float))
        dev = [] if X_dev is None or y_dev is None else [self._labelled(X_dev, y_dev)]
        self._width = _check_widths([corpus, *dev], None)
        rows: list[dict[str, Any]] = []

        def log(progress: Progress) -> None:
            time = progress.seconds - sum(row["time"] for row in rows)
            rows.append({"num": progress.iteration, "loss": progress.objective, "time": time})
            rows[-1] |= (
                {}
                if progress.dev is None
                else {"item_accuracy_float" if arguments["config"] is None else "dev": progress.dev}
            )
            if arguments["verbose"]:
                print("  ".join(f"{name}={value:.6g}" for name, value in rows[-1].items()), file=sys.stdout)

        self._model = fit(
            config, corpus, dev, arguments["threads"], progress=log, calibrate=arguments["config"] is not None
        )
        self._classes = corpus.labels.composed().values if arguments["config"] is None else self._model.labels
        self._log = SimpleNamespace(
            iterations=rows, last_iteration=rows[-1], featgen_num_features=len(self._model._weights)
        )
        if arguments["model_filename"]:
            self._model.save(arguments["model_filename"])
        return self

    def predict(self, X: Iterable) -> list[list[str]]:
        """A list of labels for each sequence."""
        return Predictions(
            labels for p in self._predictions(X) for labels in p.corpus.by_sentence(p.labels().strings())
        )

    def predict_single(self, xseq: Sequence) -> list[str]:
        return self.predict([xseq])[0]

    def predict_marginals(self, X: Iterable) -> list[list[dict[str, float]]]:
        """For each token of each sequence, each label's probability."""
        return Predictions(rows for p in self._predictions(X) for rows in p.corpus.by_sentence(p.marginal_dicts()))

    def predict_marginals_single(self, xseq: Sequence) -> list[dict[str, float]]:
        return self.predict_marginals([xseq])[0]

    def score(self, X: Iterable, y: Iterable) -> float:
        """The share of tokens that get the right label."""
        corpus = self._labelled(X, y)
        return float(
            np.mean(
                np.array(self._fitted()._predict(corpus).labels().strings(), object)
                == corpus.labels.composed().strings()
            )
        )

    @property
    def model_(self) -> Tagger | None:
        """crfkit's own tagger: trained, or read from `model_filename`, which may be a CRFsuite model."""
        path = vars(self)["model_filename"]
        if "_model" not in vars(self) and path and os.path.exists(path):
            self._model = load(path)
        return vars(self).get("_model")

    @property
    def tagger_(self) -> CrfsuiteTagger | None:
        """The model, with the methods of a `pycrfsuite.Tagger`."""
        if self.model_ and getattr(vars(self).get("_tagger"), "model", None) is not self.model_:
            self._tagger = CrfsuiteTagger(self.model_)
        return vars(self).get("_tagger")

    @property
    def training_log_(self) -> SimpleNamespace | None:
        return vars(self).get("_log")

    @property
    def classes_(self) -> list[str] | None:
        return list(vars(self).get("_classes") or self.model_.labels) if self.model_ else None

    @property
    def size_(self) -> int | None:
        """Of the model file, in bytes."""
        return len(self.model_.to_bytes()) if self.model_ else None

    @property
    def attributes_(self) -> list[str] | None:
        """Those that have a weight other than 0."""
        return list(self.tagger_.info().attributes) if self.tagger_ else None

    @property
    def num_attributes_(self) -> int | None:
        return len(self.tagger_.info().attributes) if self.tagger_ else None

    @property
    def state_features_(self) -> dict[tuple[str, str], float] | None:
        """The weights other than 0, by (attribute, label)."""
        return self.tagger_.info().state_features if self.tagger_ else None

    @property
    def transition_features_(self) -> dict[tuple[str, str], float] | None:
        """The weights other than 0, by (label, next label)."""
        return self.tagger_.info().transitions if self.tagger_ else None

    def __sklearn_is_fitted__(self) -> bool:
        return self.model_ is not None

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.target_tags.required, tags.input_tags.two_d_array, tags.input_tags.dict = True, False, True
        return tags

    def __getstate__(self) -> dict[str, Any]:
        state = super().__getstate__() | ({"_model": self.model_} if self.model_ else {})
        return {name: value for name, value in state.items() if name != "_tagger"}

    def _fitted(self) -> Tagger:
        if self.model_ is None:
            raise NotFittedError("this CRF is not trained. Call fit, or give a model_filename that exists.")
        return self.model_

    def _predictions(self, X: Iterable) -> Iterable[Any]:
        model = self._fitted()
        for corpus in model._corpora(X):
            _check_widths([corpus], vars(self).get("_width"))
            yield model._predict(corpus)

    def _labelled(self, X: Iterable, y: Iterable) -> Corpus:
        sequences, config = list(X), vars(self)["config"]
        if config is None:
            corpus = corpus_of_dicts(sequences)
        else:
            sequences = [s if isinstance(s, str) or not isinstance(s, Iterable) else list(s) for s in sequences]
            first = next((sequence[0] for sequence in sequences if isinstance(sequence, list) and sequence), "")
            if not isinstance(first, str | tuple | list):
                raise ConfigError(
                    f"with a config, a token is a word or a tuple, not {first!r:.60}. Remove one or the other."
                )
            names = default_names(1 if isinstance(first, str) else len(first))
            corpus = from_tokens(sequences, {name: at for at, name in enumerate(names)})
        return replace(corpus, columns=corpus.columns | {"label": _label_column(y, corpus)}, label="label")


def _label_column(y: Iterable, corpus: Corpus) -> Column:
    labels = [some if isinstance(some, str) or not isinstance(some, Iterable) else list(some) for some in y]
    if len(labels) != corpus.n_sentences:
        raise DataError(f"X has {corpus.n_sentences} sequences and y has {len(labels)}. Give labels for each.")
    for number, (some, length) in enumerate(zip(labels, np.diff(corpus.sentence_starts).tolist(), strict=True)):
        if not isinstance(some, list) or len(some) != length:
            given = len(some) if isinstance(some, list) else "no list of"
            raise DataError(f"sequence {number} has {length} tokens and {given} labels. Give each token one.")
        for token, label in enumerate(some):
            if not isinstance(label, str):
                raise DataError(
                    f"sequence {number}, token {token}: the label {label!r:.40} is not a string. Use str()."
                )
    return Column.of(str(label) for some in labels for label in some)


def _weighted(corpus: Corpus, weights: np.ndarray) -> Corpus:
    if weights.shape != (corpus.n_sentences,):
        raise DataError(f"sample_weight has the shape {weights.shape}. Give one number for each sequence.")
    column = Column(
        np.repeat(np.arange(len(weights)), np.diff(corpus.sentence_starts)), list(map(str, weights.tolist()))
    )
    *inputs, label = corpus.columns.items()
    return replace(corpus, columns=dict([*inputs, ("sample_weight", column), label]))


def _check_widths(corpora: list[Corpus], width: tuple | None) -> tuple | None:
    """Rows of numbers must all be as long as the first in training. Return that shape."""
    for corpus in corpora:
        tokens: list[Any] = corpus.columns[COLUMN].values if COLUMN in corpus.columns else []
        for at, token in enumerate(tokens) if np.ndarray in set(map(type, tokens)) else ():
            if (
                isinstance(token, np.ndarray)
                and token.dtype.kind in "biuf"
                and token.shape != (width := width or token.shape)
            ):
                raise DataError(
                    f"{corpus.locate(at)}: its features have the shape {token.shape}, not {width}. Make them alike."
                )
    return width
