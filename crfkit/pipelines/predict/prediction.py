"""What a model says about a batch of documents."""

import itertools
import math
from collections.abc import Sequence
from functools import cached_property, partial
from typing import Any

import numpy as np

from crfkit.corpus.corpus import Column
from crfkit.corpus.labels.layers import layers_to_spans
from crfkit.corpus.labels.partial import PartialLabels
from crfkit.corpus.labels.schemes import Labels
from crfkit.corpus.writers.batch import LabelledBatch, Overlaps
from crfkit.errors import DataError
from crfkit.inference import NoPathError
from crfkit.models.base import Bias, Decoding
from crfkit.models.bias.n_best import NBestSearch, exact_log_z
from crfkit.models.bias.partial_labels import allowing_only
from crfkit.models.weights.transitions import best_legal_path
from crfkit.pipelines.predict.constraints import partial_labels_to_bias
from crfkit.pipelines.predict.decodable import Decodable
from crfkit.pipelines.predict.spans import Span
from crfkit.pipelines.predict.steering import UNSTEERED, Steering
from crfkit.pipelines.storage.structure import ModelStructure

Array = np.ndarray
UNCONVERGED = (
    "Belief propagation did not converge on %d of the documents in %s, so its last state was used. "
    "A higher `damping` or `max_sweeps` in [model] may help."
)


class Prediction:
    """The chosen labels of a batch. Spans and probabilities are computed when they are asked for.

    Attributes:
        corpus: The tokens.
        decoding: The results of inference on them.
        path: The chosen labels, as numbers among the model's own. Where spans overlap, they spell the outermost.
    """

    def __init__(
        self, structure: ModelStructure, batch: Decodable, bias: Bias | None = None, steering: Steering = UNSTEERED
    ) -> None:
        self.structure = structure
        self.corpus = batch.corpus
        self._batch = batch
        self._bias = bias
        self._steering = steering
        try:
            self.decoding = batch.decode(bias)
            self.path, self._chosen_by = self._choose_path()
        except NoPathError as error:
            where = self.corpus.locate(int(self.corpus.sentence_starts[error.sequence]))
            raise DataError(
                f"{where}: no labelling of this sentence meets the scheme and the constraints. Allow more labels."
            ) from None

    def labels(self) -> Column:
        """Each token's label, in the scheme of the training data."""
        return self.structure.output_labels(self.path, self.corpus.sentence_starts)

    def token_labels(self) -> list[str]:
        """The same, as a list."""
        return self.labels().strings()

    def sentence_labels(self) -> list[list[str]]:
        """The same, as a list for each sentence."""
        return self.corpus.by_sentence(self.token_labels())

    @cached_property
    def inner_layers(self) -> Array | None:
        """The labels of the spans that overlap those of `path`, as [layers, tokens], if the model has any."""
        inner = self._chosen_by.inner_layers()
        if inner is None or np.array_equal(self.path, self._chosen_by.best_path()):
            return inner
        return self._batch.decode(allowing_only(self.path, len(self.structure.labels))).inner_layers()

    @cached_property
    def outer_rows(self) -> Array:
        """The spans of `path`, as rows of (first token, stop token, kind)."""
        return self.structure.labels.spans(self.path, self.corpus.sentence_starts)

    @cached_property
    def span_rows(self) -> Array:
        """Those and the spans of any inner layers, in reading order."""
        if self.inner_layers is None:
            return self.outer_rows
        return layers_to_spans([self.path, *self.inner_layers], self.corpus.sentence_starts, self.structure.labels)

    def token_spans(self) -> tuple[Array, Array]:
        """Those rows, and each one's probability."""
        return self.span_rows, self.decoding.span_probabilities(self.span_rows)

    def spans(self, by_character: bool = True, only_outermost: bool = False) -> list[list[Span]]:
        """Each document's spans, by their place in its text or among its tokens."""
        spans = self.outer_rows if only_outermost else self.span_rows
        confidences = self.decoding.span_probabilities(spans)
        firsts, stops, kinds = spans.T
        document_starts = self.corpus.document_token_starts
        if by_character:
            offsets = self.corpus.with_text().offsets
            assert offsets is not None
            starts, ends = offsets[firsts, 0], offsets[stops - 1, 1]
        else:
            before = document_starts[np.searchsorted(document_starts, firsts, "right") - 1]
            starts, ends = firsts - before, stops - before
        # There may be a span for every token, so `map` keeps the loops in C.
        names = map(self.structure.labels.kind_names.__getitem__, kinds.tolist())
        found = list(map(Span, starts.tolist(), ends.tolist(), names, confidences.tolist()))
        bounds = np.searchsorted(firsts, document_starts).tolist()
        return [found[first:stop] for first, stop in itertools.pairwise(bounds)]

    def sentence_spans(self) -> list[Span]:
        """For a corpus of one sentence: its spans, by token."""
        return self.spans(by_character=False)[0]

    def marginal_dicts(self) -> list[dict[str, float]]:
        """For each token, each label's probability."""
        names, table = self.structure.output_marginals(self.decoding.marginals())
        return [dict(zip(names, row, strict=True)) for row in table.tolist()]

    def token_confidences(self) -> Array:
        """The probability of each token's label."""
        names, marginals = self.structure.output_marginals(self.decoding.marginals())
        is_own = names == self.structure.labels.names
        chosen = self.path if is_own else Labels(names, "plain").numbers(self.labels())
        return marginals[np.arange(len(chosen)), chosen]

    def probabilities(self) -> Array:
        """Each sentence's probability of the path chosen."""
        log_z = exact_log_z(self.decoding)
        only_this_path = self._batch.decode(allowing_only(self.path, len(self.structure.labels)))
        return np.exp(np.minimum(exact_log_z(only_this_path) - log_z, 0))

    def labelling_probability(self, labels: Sequence[str]) -> float:
        """For a corpus of one sentence: the probability of these labels, which are in the user's scheme."""
        own, data_labels, starts = self.structure.labels, self.structure.data_labels, self.corpus.sentence_starts
        given = Column.of(labels).composed()
        if len(given.ids) != len(self.corpus):
            raise DataError(f"there are {len(self.corpus)} tokens and {len(given.ids)} labels. Give a label for each.")
        # Only for its error, which names a label that the model lacks.
        partial_labels_to_bias(PartialLabels(given.ids, [[name] for name in given.values]), self.structure, self.corpus)
        if self.structure.converts_labels:
            spelled = Labels(given.values, *data_labels.notation)
            if len(spelled.illegal(given.ids, starts)):
                return 0.0
            given = spelled.rewrite(given.ids, starts, own.scheme)
        path = own.numbers(given)
        if (path < 0).any():
            return 0.0
        return math.exp(self._search(self._bias, 0).log_probability(path))

    def n_best(self, sentence: int, n: int) -> list[tuple[list[str], float]]:
        """A sentence's likeliest labellings that satisfy `once`, with their probabilities."""
        found: dict[tuple[str, ...], float] = {}
        for path, log_probability in self._search(self._bias, sentence):
            labels = self.structure.output_labels(path, np.array([0, len(path)])).strings()
            found.setdefault(tuple(labels), log_probability)  # In a coarser scheme, two paths may be one answer.
            if len(found) >= n:
                break
        # Where several paths of a model's own spell one labelling, the search may find them out of order.
        likeliest_first = sorted(found.items(), key=lambda pair: -pair[1])
        return [(list(labels), math.exp(log_probability)) for labels, log_probability in likeliest_first]

    def details(self, marginals: bool, n_best: int) -> list[list[dict[str, Any]]]:
        """For each document, a record for each of its sentences."""
        corpus = self.corpus
        fields: dict[str, list] = {
            "tokens": corpus.by_sentence(corpus.words.strings()),
            "labels": self.sentence_labels(),
        }
        if marginals:
            fields["marginals"] = corpus.by_sentence(self.marginal_dicts())
        if n_best:
            fields["probability"] = self.probabilities().tolist()
            fields["n_best"] = [
                [{"labels": labels, "probability": share} for labels, share in self.n_best(sentence, n_best)]
                for sentence in range(corpus.n_sentences)
            ]
        records = [{key: values[number] for key, values in fields.items()} for number in range(corpus.n_sentences)]
        return [records[first:stop] for first, stop in itertools.pairwise(corpus.document_starts.tolist())]

    def labelled_batch(self, marginals: bool = False, n_best: int = 0) -> LabelledBatch:
        """The prediction in the form that writers take."""
        extras = None
        if marginals or n_best:
            extras = [{"sentences": sentences} for sentences in self.details(marginals, n_best)]
        is_plain = self.structure.labels.scheme == "plain"
        tokenizer = self.structure.tokenizer
        is_from_text = len(self.corpus.columns) == 1 or self.corpus.provenance.from_spans
        overlaps = None
        if self.structure.finds_overlaps:
            overlaps = Overlaps(partial(self.spans, only_outermost=True), len(self.span_rows) - len(self.outer_rows))
        return LabelledBatch(
            self.corpus,
            self.labels(),
            self.decoding.other_columns(),
            self.spans,
            is_plain,
            extras,
            name=self.structure.layout.label,
            replaces=self.corpus.label,
            is_predicted=True,
            is_respelled=is_from_text and bool(tokenizer.respellings or tokenizer.splits),
            overlaps=overlaps,
        )

    def _choose_path(self) -> tuple[Array, Decoding]:
        """The path, and the decoding that it was chosen by."""
        steering, labels, starts = self._steering, self.structure.labels, self.corpus.sentence_starts
        bias, decoding = self._bias, self.decoding
        if steering.recall:  # It changes the path alone, so `self.decoding` is kept for the probabilities.
            rows, ids = bias or Bias(np.zeros((1, len(labels))), np.zeros(len(self.corpus), np.int32))
            penalty = np.where(labels.kinds < 0, steering.recall, 0)
            bias = Bias((rows - penalty).astype(np.float32), ids)
            decoding = self._batch.decode(bias)
        if steering.posterior:
            marginals = decoding.marginals()
            return best_legal_path(np.where(marginals > 0, marginals, -1e4), starts, labels), decoding
        path = np.array(decoding.best_path(), np.int32)
        if steering.once:
            exact_log_z(decoding)  # Refuses a model type that cannot search, even where nothing repeats.
            for sentence in self._sentences_with_repeats(path):
                best = next(iter(self._search(bias, sentence)), None)
                if best is None:
                    raise NoPathError(sentence)
                path[starts[sentence] : starts[sentence + 1]] = best[0]
        return path, decoding

    def _sentences_with_repeats(self, path: Array) -> list[int]:
        """The sentences in which a kind of `once` has two spans, or with plain labels two runs."""
        labels, starts = self.structure.labels, self.corpus.sentence_starts
        firsts, _, kinds = labels.spans(path, starts).T
        is_counted = np.isin(kinds, self._steering.once)
        if labels.scheme == "plain":  # Only the first token of a run counts.
            is_counted &= (path[firsts] != path[firsts - 1]) | np.isin(firsts, starts)
        sentences = np.searchsorted(starts, firsts[is_counted], "right") - 1
        # One integer stands for each (sentence, kind), so that np.unique can count them.
        keys, counts = np.unique(np.asarray(sentences * len(labels) + kinds[is_counted]), return_counts=True)
        return np.unique(keys[counts > 1] // len(labels)).tolist()

    def _search(self, bias: Bias | None, sentence: int) -> NBestSearch:
        one = self._batch.sentence(sentence)
        if bias is not None:
            bias = bias.take(slice(*self.corpus.sentence_starts[sentence : sentence + 2].tolist()))
        return NBestSearch(one.decode, one.corpus, bias, self.structure.labels, list(self._steering.once))
