"""Tagging files: as they stream in, the least certain documents only, or a file to each worker of a cluster."""

import heapq
import io
import itertools
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING

import numpy as np

from crfkit.corpus.corpus import Column, Corpus
from crfkit.corpus.labels.partial import UNKNOWN, PartialLabels
from crfkit.corpus.reader import Reader
from crfkit.corpus.sources.paths import expand_paths
from crfkit.corpus.writers.batch import LabelledBatch
from crfkit.corpus.writers.formats import WRITERS, join_conll, write_conll
from crfkit.corpus.writers.overlaps import report_lost_spans
from crfkit.pipelines.data.files import log_summary, read_for_model
from crfkit.pipelines.predict.constraints import partial_labels_to_bias
from crfkit.pipelines.predict.prediction import Prediction
from crfkit.pipelines.predict.predictor import Predictor

if TYPE_CHECKING:
    from crfkit.pipelines.parallel.cluster import Cluster


@dataclass(frozen=True)
class FileTagger:
    """How `crfkit tag` reads files and what it writes for them.

    Attributes:
        reader, encoding: The files' format and encoding. By default, each is detected.
        constrain: Use the input's labels as constraints.
        marginals: Also give every label's probability at each token.
        n_best: Also give this many of each sentence's likeliest labellings.
        keeps_originals: Keep the lines that were read, for a writer that changes only their labels.
        unsure: Write a label that is less likely than this as unknown.
    """

    predictor: Predictor
    reader: Reader | None = None
    encoding: str | None = None
    constrain: bool = False
    marginals: bool = False
    n_best: int = 0
    keeps_originals: bool = False
    unsure: float = 0.0

    def batches(self, corpora: Iterable[Corpus]) -> Iterator[LabelledBatch]:
        """All the documents, in order, as they are read."""
        return map(self._tag, corpora)

    def least_certain(self, corpora: Iterable[Corpus], count: int) -> Iterator[LabelledBatch]:
        """The `count` documents whose weakest label is weakest, each with that label's probability."""
        kept: list[tuple[float, Corpus]] = []
        for corpus in corpora:
            confidences = self._predict(corpus).token_confidences()
            bounds = itertools.pairwise(corpus.document_token_starts.tolist())
            certainty = np.array([confidences[first:stop].min(initial=1) for first, stop in bounds])
            weakest = np.argsort(certainty, kind="stable")[:count].tolist()
            found = [(float(certainty[document]), corpus.select([document])) for document in weakest]
            kept = heapq.nsmallest(count, kept + found, key=lambda pair: pair[0])
        for lowest, document in kept:
            labelled = self._tag(document)
            (extras,) = labelled.extras or [{}]
            yield replace(labelled, extras=[{"certainty": lowest, **extras}])

    def on_cluster(self, cluster: "Cluster", paths: list[str], output_format: str) -> Iterator[bytes]:
        """Each file's output, in order."""
        from crfkit.pipelines.parallel.cluster import shared_paths

        cluster.require(self.predictor.structure.config.model_packages)
        files = shared_paths(expand_paths(paths))
        has_siblings = len(files) > 1
        outputs = _log_accounts(cluster.map(FileTagger._write_file, files, self, output_format, has_siblings))
        return join_conll(outputs) if output_format == "conll" else outputs

    def _write_file(self, output_format: str, has_siblings: bool, file: str) -> tuple[list[str], bytes]:
        """On a worker: how a file was read, and its output."""
        summaries: list[str] = []
        out, batches = io.BytesIO(), self.batches(self.read([file], has_siblings, summaries.append))
        batches = report_lost_spans(batches, output_format)
        if output_format == "conll":  # Whether marks are needed depends on the other files.
            write_conll(batches, out, marks_documents=True)
        else:
            WRITERS[output_format](batches, out)
        return summaries, out.getvalue()

    def read(
        self, paths: list[str], has_siblings: bool = False, announce: Callable[[str], None] = log_summary
    ) -> Iterator[Corpus]:
        """The files' documents, a batch at a time."""
        return read_for_model(
            self.predictor.structure,
            paths,
            labelled=self.constrain,
            reader=self.reader,
            encoding=self.encoding,
            has_siblings=has_siblings,
            announce=announce,
            keeps_originals=self.keeps_originals,
        )

    def _tag(self, corpus: Corpus) -> LabelledBatch:
        prediction = self._predict(corpus)
        labelled = prediction.labelled_batch(self.marginals, self.n_best)
        if not self.unsure:
            return labelled
        labels = labelled.labels
        is_unsure = prediction.token_confidences() < self.unsure
        with_unknown = Column(np.where(is_unsure, len(labels.values), labels.ids), [*labels.values, UNKNOWN])
        return replace(labelled, labels=with_unknown, is_unknown=is_unsure)

    def _predict(self, corpus: Corpus) -> Prediction:
        if not self.constrain:
            return self.predictor.predict(corpus)
        given = PartialLabels.parse(corpus.labels, is_partial=True)
        return self.predictor.predict(corpus, partial_labels_to_bias(given, self.predictor.structure, corpus))


def _log_accounts(results: Iterable[tuple[list[str], bytes]]) -> Iterator[bytes]:
    """Each file's output, after saying how it was read."""
    for summaries, output in results:
        for summary in summaries:
            log_summary(summary)
        yield output
