"""What a tagger says about a batch of documents."""

import itertools
import math
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np

from crfkit.corpus.corpus import Column, Corpus
from crfkit.corpus.labels import Labels
from crfkit.corpus.writers.labelled import Labelled
from crfkit.errors import DataError
from crfkit.inference.chain import NoPathError
from crfkit.models.base import Batch, Bias, Decoder
from crfkit.models.bias.n_best import Search, exact_log_z
from crfkit.models.bias.partial_labels import holding
from crfkit.models.weights.transitions import best_legal_path
from crfkit.pipelines.storage.structure import Blueprint

Array = np.ndarray
UNCONVERGED = (
    "Belief propagation did not converge on %d of the documents in %s, so its last state was used. "
    "A higher `damping` or `max_sweeps` in [model] may help."
)


class Span(NamedTuple):
    """The characters or tokens `start:end` are a `label`, with this probability."""

    start: int
    end: int
    label: str
    confidence: float


@dataclass(frozen=True)
class Steering:
    """How to choose an answer. It changes no probability."""

    recall: float = 0.0
    once: tuple[int, ...] = ()  # Kinds.
    posterior: bool = False


class Prediction:
    def __init__(self, blueprint: Blueprint, decode: Decoder, batch: Batch, steering: Steering) -> None:
        self.blueprint, self.batch, self.corpus = blueprint, batch, batch.corpus
        self._decode, self._steering = decode, steering
        self.decoding = decode(batch)
        try:
            self.path = self._choose_path()
        except NoPathError as error:
            raise _impossible(self.corpus, error.sequence) from None

    def labels(self) -> Column:
        return self.blueprint.answer(self.path, self.corpus.sentence_starts)

    def token_spans(self) -> tuple[Array, Array]:
        """Rows of (first token, stop token, kind), and each one's probability."""
        spans = self.blueprint.labels.spans(self.path, self.corpus.sentence_starts)
        return spans, self.decoding.span_probabilities(spans)

    def spans(self, by_character: bool = True) -> list[list[Span]]:
        """Each document's spans, by their place in its text or among its tokens."""
        (spans, confidences), starts = self.token_spans(), self.corpus.document_token_starts
        if by_character:
            offsets = self.corpus.with_text().offsets
            assert offsets is not None
            places = np.column_stack([offsets[spans[:, 0], 0], offsets[spans[:, 1] - 1, 1]])
        else:
            places = spans[:, :2] - starts[np.searchsorted(starts, spans[:, :1], "right") - 1]
        names = np.array(self.blueprint.labels.kind_names, object)[spans[:, 2]]
        found = list(map(Span, *places.T.tolist(), names.tolist(), confidences.tolist()))
        return [found[first:stop] for first, stop in itertools.pairwise(np.searchsorted(spans[:, 0], starts).tolist())]

    def marginals(self) -> tuple[list[str], Array]:
        """Labels, and their probabilities at each token. They are the model's if the user's need a neighbour."""
        labels, data = self.blueprint.labels, self.blueprint.data_labels
        if labels.scheme != data.scheme:
            spelled = Labels(labels.spellings(data.scheme), data.scheme)
            fits = labels.fits(spelled)
            if (fits.sum(axis=0) == 1).all():
                used = np.flatnonzero(fits.any(axis=1))
                return [spelled.names[at] for at in used], (self.decoding.marginals() @ fits[used].T).clip(0, 1)
        return labels.names, self.decoding.marginals().clip(0, 1)

    def marginal_dicts(self) -> list[dict[str, float]]:
        names, table = self.marginals()
        return [dict(zip(names, row, strict=True)) for row in table.tolist()]

    def token_confidences(self) -> Array:
        """The probability of each token's label."""
        names, marginals = self.marginals()
        chosen = self.path if names is self.blueprint.labels.names else Labels(names, "plain").numbers(self.labels())
        return marginals[np.arange(len(chosen)), chosen]

    def probabilities(self) -> Array:
        """Each sentence's probability of the path chosen."""
        log_z = exact_log_z(self.decoding)
        held = holding(self.path, len(self.blueprint.labels))
        return np.exp(np.minimum(exact_log_z(self._decode(replace(self.batch, bias=held))) - log_z, 0))

    def n_best(self, sentence: int, n: int) -> list[tuple[list[str], float]]:
        """A sentence's likeliest labellings that keep to `once`."""
        found: dict[tuple[str, ...], float] = {}
        for path, log_probability in self.search(sentence):
            # In a coarser scheme, two of the model's paths may be one answer.
            found.setdefault(tuple(self.blueprint.answer(path, np.array([0, len(path)])).strings()), log_probability)
            if len(found) >= n:
                break
        return [(list(labels), math.exp(log_probability)) for labels, log_probability in found.items()]

    def details(self, marginals: bool, n_best: int) -> list[list[dict[str, Any]]]:
        """For each document, a record for each of its sentences."""
        cut = self.corpus.by_sentence
        columns: dict[str, list] = {"tokens": cut(self.corpus.words.strings()), "labels": cut(self.labels().strings())}
        if marginals:
            columns["marginals"] = cut(self.marginal_dicts())
        if n_best:
            columns["probability"] = self.probabilities().tolist()
            every = (self.n_best(sentence, n_best) for sentence in range(self.corpus.n_sentences))
            columns["n_best"] = [[{"labels": labels, "probability": p} for labels, p in best] for best in every]
        records = [dict(zip(columns, row, strict=True)) for row in zip(*columns.values(), strict=True)]
        return [records[first:stop] for first, stop in itertools.pairwise(self.corpus.document_starts.tolist())]

    def labelled(self, marginals: bool = False, n_best: int = 0) -> Labelled:
        extras = [{"sentences": some} for some in self.details(marginals, n_best)] if marginals or n_best else None
        is_plain = self.blueprint.labels.scheme == "plain"
        return Labelled(self.corpus, self.labels(), self.decoding.other_columns(), self.spans, is_plain, extras)

    def _choose_path(self) -> Array:
        steering, labels, starts = self._steering, self.blueprint.labels, self.corpus.sentence_starts
        batch, decoding = self.batch, self.decoding
        if steering.recall:
            rows, ids = batch.bias or Bias(np.zeros((1, len(labels))), np.zeros(len(self.corpus), np.int32))
            batch = replace(batch, bias=Bias((rows - steering.recall * (labels.kinds < 0)).astype(np.float32), ids))
            decoding = self._decode(batch)
        if steering.posterior:
            marginals = decoding.marginals()
            return best_legal_path(np.where(marginals > 0, marginals, -1e4), starts, labels)
        path = decoding.best_path()
        if steering.once:
            exact_log_z(decoding)
            for sentence in self._repeating(path):
                best = next(iter(self.search(sentence, batch)), None)
                if best is None:
                    raise NoPathError(sentence)
                path[starts[sentence] : starts[sentence + 1]] = best[0]
        return path

    def _repeating(self, path: Array) -> list[int]:
        """The sentences in which a kind of `once` has two spans."""
        labels, starts = self.blueprint.labels, self.corpus.sentence_starts
        firsts, _, kinds = labels.spans(path, starts).T
        keep = np.isin(kinds, self._steering.once)
        if labels.scheme == "plain":
            keep &= (path[firsts] != path[firsts - 1]) | np.isin(firsts, starts)
        sentences = np.searchsorted(starts, firsts[keep], "right") - 1
        keys, counts = np.unique(np.asarray(sentences * len(labels) + kinds[keep]), return_counts=True)
        return np.unique(keys[counts > 1] // len(labels)).tolist()

    def search(self, sentence: int, batch: Batch | None = None) -> Search:
        batch = batch or self.batch
        tokens = slice(*self.corpus.sentence_starts[sentence : sentence + 2].tolist())
        bias = batch.bias and batch.bias._replace(ids=batch.bias.ids[tokens])
        one = Batch(self.corpus.sentence(sentence), batch.attributes.take(tokens), bias=bias)
        return Search(self._decode, one, self.blueprint.labels, list(self._steering.once))


def _impossible(corpus: Corpus, sentence: int) -> DataError:
    where = corpus.locate(int(corpus.sentence_starts[sentence]))
    return DataError(f"{where}: no labelling of this sentence meets the scheme and the constraints. Allow more labels.")
