"""The public face of a trained model."""

import copy
import itertools
from collections.abc import Callable, Iterable, Sequence
from dataclasses import replace
from operator import length_hint
from typing import TYPE_CHECKING, Any

import numpy as np

from crfkit.corpus.corpus import batch_bounds
from crfkit.errors import DataError
from crfkit.evaluation.tally import Scores
from crfkit.pipelines.arguments import as_list, as_strings, check_count
from crfkit.pipelines.parallel.threads import thread_map
from crfkit.pipelines.predict.constraints import Constraints
from crfkit.pipelines.predict.explanation import explain
from crfkit.pipelines.predict.predictor import Predictor, Sentence
from crfkit.pipelines.predict.spans import Span
from crfkit.pipelines.predict.steering import Steering
from crfkit.pipelines.storage.trained_model import TrainedModel
from crfkit.runtime.atomic import PathLike
from crfkit.runtime.cpus import allowed_threads, limit_threads

if TYPE_CHECKING:
    from crfkit.pipelines.data.datasets import Data

CHARACTERS_PER_TOKEN = 5  # Roughly, to size batches.
_TOKENS_PER_BATCH = 8000  # So that a batch's scores stay in the CPU's cache.
_SENTENCES = '[["Ada", "spoke"], ["We", "listened"]]'


class Tagger:
    """A trained model. Get one from `crfkit.train` or `crfkit.load`. It pickles, and threads may share it.

    A token is a word, or a tuple of `columns`. Answers are in the label scheme of the training data.

    Where a model's spans may overlap, `spans` and `tag_text` give them all, each before those inside it. Every answer
    that has one label for a token is about the outermost spans, and so are constraints.

    >>> import crfkit
    >>> examples = [(["Ada", "flew", "to", "Oslo"], ["B-PER", "O", "O", "B-LOC"])] * 3
    >>> tagger = crfkit.train("ner", data=examples)
    >>> tagger.tag(["Ada", "flew", "to", "Lima"])
    ['B-PER', 'O', 'O', 'B-LOC']
    >>> [span[:3] for span in tagger.tag_text("Ada flew to Lima")]
    [(0, 3, 'PER'), (12, 16, 'LOC')]

    Several methods take `constraints`, which fix or narrow some tokens' labels. A kind such as PER stands for all
    of its labels. Probabilities are then conditional on the constraints.

    >>> tagger.tag(["Ada", "flew", "to", "Lima"], constraints={3: ["PER"]})
    ['B-PER', 'O', 'O', 'B-PER']
    """

    def __init__(self, predictor: Predictor) -> None:
        self._predictor = predictor

    def __repr__(self) -> str:
        model = self._predictor.model
        return (
            f"<Tagger {model.structure.config.model_name}: {len(self.labels)} labels, {len(model.weights):,} weights>"
        )

    def __reduce__(self) -> tuple[Any, ...]:
        return Tagger.from_bytes, (self.to_bytes(),), {"_steering": self._predictor.steering}

    def __setstate__(self, state: dict[str, Any]) -> None:
        self._predictor = self._predictor.steered(state["_steering"])

    @property
    def labels(self) -> list[str]:
        """The labels of the training data."""
        return list(self._predictor.structure.data_labels.names)

    @property
    def columns(self) -> tuple[str, ...]:
        """What a token's tuple holds. Columns after the last one that the model reads may be left off."""
        return self._predictor.structure.layout.inputs

    @property
    def config(self) -> dict[str, Any]:
        """The config that it was trained with, with every default written out."""
        return copy.deepcopy(self._predictor.structure.config.values)

    @property
    def summary(self) -> dict[str, Any]:
        """How training ended: `objective`, `iterations`, `weights`, and `dev` if there was a dev set."""
        return self._predictor.model.public_summary()

    def steered(self, *, recall: float = 0.0, once: Iterable[str] = (), posterior: bool = False) -> "Tagger":
        """The same model, choosing its answers in another way. Its probabilities stay as they are.

        Args:
            recall: Subtracted from the score of O at each token. Above 0 finds more spans; below, surer ones.
            once: Kinds, such as "city", that may have at most one span in a sentence.
            posterior: Maximise the expected number of right labels, not the chance that all are right.
        """
        steering = Steering.from_arguments(self._predictor.structure.labels, recall, once, posterior)
        return Tagger(self._predictor.steered(steering))

    def tag(self, tokens: Sentence, *, constraints: Constraints = None) -> list[str]:
        """A label for each token of a sentence."""
        return self._predictor.predict_sentence(tokens, constraints).token_labels()

    def tag_many(
        self,
        sentences: Iterable[Sentence],
        *,
        constraints: Sequence[Constraints] | None = None,
        threads: int | None = None,
    ) -> list[list[str]]:
        """A list of labels for each sentence. It is faster than `tag` on each, and gives the same answers.

        Args:
            sentences: Each is its own document.
            constraints: An entry for each sentence, which is None where it has none.
            threads: By default two work, one in the kernels while the other is in Python. More seldom help.
                An encoder uses every CPU by default, and no more than a number that you give.
        """
        listed = as_list(sentences, "sentences", _SENTENCES)
        if constraints is not None:
            with limit_threads(threads):
                corpus = self._predictor.to_corpus(listed)
                return self._predictor.predict_constrained(corpus, constraints).sentence_labels()
        sizes = [length_hint(sentence) for sentence in listed]
        return self._in_batches(self._predictor.tag_sentences, listed, sizes, threads)

    def tag_document(
        self, sentences: Iterable[Sentence], *, constraints: Sequence[Constraints] | None = None
    ) -> list[list[str]]:
        """Labels for the sentences of one document, for features and models that look across them."""
        corpus = self._predictor.to_corpus(as_list(sentences, "sentences", _SENTENCES))
        document = replace(corpus, document_starts=np.array([0, corpus.n_sentences]))
        return self._predictor.predict_constrained(document, constraints).sentence_labels()

    def tag_columns(self, tokens: Sentence) -> dict[str, list[str]]:
        """A sentence's labels by column, for a model that predicts several columns at once."""
        prediction = self._predictor.predict_in_full(tokens)
        columns = prediction.decoding.other_columns() | {self._predictor.structure.layout.label: prediction.labels()}
        return {name: column.strings() for name, column in columns.items()}

    def tag_text(self, text: str) -> list[Span]:
        """The spans in running text, by character offset, each with its probability.

        The text is one document. It is split into tokens and sentences as the training data was.
        """
        return self._predictor.tag_texts([text])[0]

    def tag_texts(self, texts: Iterable[str], *, threads: int | None = None) -> list[list[Span]]:
        """The spans of each text. It is faster than `tag_text` on each, and gives the same answers.

        `threads` is as for `tag_many`.
        """
        if isinstance(texts, str):
            raise DataError("tag_texts takes a list of strings. Use tag_text for one.")
        listed = as_list(texts, "texts", '["Ada spoke.", "We listened."]')
        sizes = [len(text) // CHARACTERS_PER_TOKEN if isinstance(text, str) else 0 for text in listed]
        return self._in_batches(self._predictor.tag_texts, listed, sizes, threads)

    def spans(self, tokens: Sentence, *, constraints: Constraints = None) -> list[Span]:
        """A sentence's spans, by token index, each with the probability that exactly it is a span."""
        return self._predictor.predict_sentence(tokens, constraints).sentence_spans()

    def marginals(self, tokens: Sentence, *, constraints: Constraints = None) -> list[dict[str, float]]:
        """For each token, a dict of each label's probability there."""
        return self._predictor.predict_sentence(tokens, constraints).marginal_dicts()

    def probability(self, tokens: Sentence, labels: Sequence[str]) -> float:
        """The probability that a sentence has exactly these labels."""
        listed = list(labels) if isinstance(labels, str) else as_strings(labels, "labels", '["B-PER", "O"]')
        return self._predictor.predict_in_full(tokens).labelling_probability(listed)

    def n_best(self, tokens: Sentence, n: int, *, constraints: Constraints = None) -> list[tuple[list[str], float]]:
        """A sentence's `n` likeliest labellings and their probabilities, the likeliest first."""
        check_count(n, "n")
        return self._predictor.predict_in_full(tokens, constraints).n_best(sentence=0, n=n)

    def explain(self, text_or_tokens: str | Sentence) -> list[dict[str, Any]]:
        """Why each `token` got its `label`, and not the `runner_up`.

        The `margin` is the log of the odds between the two. `blocks` divides it among the config's blocks of
        features, each with its `score` and its `features`. The token's own `features` list every single weight, under
        the labels that the model trains in. If spans may overlap, `inner` has the same for each inner span there.
        """
        if isinstance(text_or_tokens, str):
            corpus = self._predictor.texts_to_corpus([text_or_tokens])
        else:
            corpus = self._predictor.to_corpus([text_or_tokens])
        return explain(self._predictor.model, self._predictor.structure.batch(corpus))

    def evaluate(self, data: "Data", *, from_text: bool = False) -> Scores:
        """Score the model on labelled data, which has any of the forms that `crfkit.train` takes.

        The result is what `crfkit evaluate --json` prints. `["span"]["f1"]` is the span F1, where labels are spans,
        and `["token"]["accuracy"]` the share of right labels.

        With `from_text`, the model tokenizes the data's raw text itself, as `tag_text` does. Spans are then compared by
        character offsets, and `["cutting"]["f1"]` says how well its tokens match the data's.
        """
        from crfkit.pipelines.data.datasets import make_dataset  # With the readers, which tagging does not need.
        from crfkit.pipelines.predict.scoring import Evaluation

        evaluation = Evaluation(calibration=True)
        evaluation.add_dataset(self._predictor, make_dataset(data, "data", "test"), from_text)
        return evaluation.scores()

    def save(self, path: PathLike) -> None:
        """Write the model file. If that fails, any file already at `path` stays whole."""
        self._predictor.model.save(path)

    def export_crfsuite(self, path: PathLike) -> None:
        """Write the model in CRFsuite's format, for python-crfsuite to open. Steering is not part of it.

        That format holds only a first-order chain over feature dicts, as `crfkit.CRF` trains by default. For any
        other model this raises `CrfkitError`, with the reason.
        """
        self._predictor.model.export_crfsuite(path)

    def to_bytes(self) -> bytes:
        """The contents of the model file. Steering is not part of it."""
        return self._predictor.model.to_bytes()

    @classmethod
    def from_bytes(cls, data: bytes) -> "Tagger":
        """Open the contents of a model file, as `crfkit.load` opens a path."""
        return cls(Predictor(TrainedModel.from_bytes(data)))

    def _in_batches(
        self, work: Callable[[list, int], list], items: list, sizes: list[int], threads: int | None
    ) -> list:
        """`work(some items, the first one's number)` gives a result for each. `sizes` are the items' tokens."""
        if threads is not None:
            check_count(threads, "threads")
        self._predictor.expect(sum(sizes))
        bounds = batch_bounds(sizes, _TOKENS_PER_BATCH)
        n_workers = min(2, allowed_threads()) if threads is None else threads
        n_workers = min(n_workers, max(len(bounds), 1))
        # An encoder has threads of its own, so the workers share out those that the caller allows.
        threads_per_worker = allowed_threads() if threads is None else threads // max(n_workers, 1)

        def work_on(batch: slice) -> list:
            with limit_threads(threads_per_worker):
                return work(items[batch], batch.start)

        with thread_map(n_workers) as map_batches:
            return list(itertools.chain.from_iterable(map_batches(work_on, bounds)))


def load(path: PathLike) -> Tagger:
    """Open a model file: ours, CRFsuite's, or the text model of CRF++ or Wapiti.

    No path that the file names is opened, and only an encoder in it is run.

    >>> import crfkit
    >>> crfkit.train("pos", data=[(["dogs", "bark"], ["NOUN", "VERB"])]).save("model.crfkit")
    >>> crfkit.load("model.crfkit").tag(["dogs", "bark"])
    ['NOUN', 'VERB']
    """
    return make_tagger(TrainedModel.load(path))


def make_tagger(model: TrainedModel) -> Tagger:
    """The public face of a model."""
    return Tagger(Predictor(model))


def get_predictor(tagger: Tagger) -> Predictor:
    """What does a tagger's work. It is for crfkit's own integrations, and so is no member of `Tagger`."""
    return tagger._predictor
