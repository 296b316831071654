"""Tagging files: as they stream in, the least certain documents only, or a file to each worker of a cluster."""

import heapq
import io
import itertools
from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING

import numpy as np

from crfkit.corpus.corpus import Corpus
from crfkit.corpus.partial import Partial
from crfkit.corpus.reader import Reader
from crfkit.corpus.source import expand
from crfkit.corpus.writers.formats import WRITERS
from crfkit.corpus.writers.labelled import Labelled
from crfkit.pipelines.data.files import BATCH_TOKENS, read_batches
from crfkit.pipelines.predict.prediction import Prediction
from crfkit.pipelines.tagger import Tagger

if TYPE_CHECKING:
    from crfkit.pipelines.parallel.cluster import Cluster


@dataclass(frozen=True)
class Tagging:
    tagger: Tagger
    reader: Reader | None = None
    encoding: str | None = None
    constrain: bool = False  # Keep to the labels that the input has.
    marginals: bool = False
    n_best: int = 0

    def batches(self, paths: list[str], has_siblings: bool = False) -> Iterator[Labelled]:
        return (
            self._predict(corpus).labelled(self.marginals, self.n_best) for corpus in self._read(paths, has_siblings)
        )

    def least_certain(self, paths: list[str], count: int) -> Iterator[Labelled]:
        """The `count` documents whose weakest label is weakest, each with that label's probability."""
        kept: list[tuple[float, Corpus]] = []
        for corpus in self._read(paths):
            confidences = self._predict(corpus).token_confidences()
            bounds = itertools.pairwise(corpus.document_token_starts.tolist())
            certainty = np.array([confidences[first:stop].min(initial=1) for first, stop in bounds])
            weakest = np.argsort(certainty, kind="stable")[:count].tolist()
            found = [(float(certainty[document]), corpus.select([document])) for document in weakest]
            kept = heapq.nsmallest(count, kept + found, key=lambda pair: pair[0])
        for lowest, document in kept:
            one = self._predict(document).labelled(self.marginals, self.n_best)
            yield replace(one, extras=[{"certainty": lowest, **(one.extras[0] if one.extras else {})}])

    def on_cluster(self, cluster: "Cluster", paths: list[str], form: str) -> Iterator[bytes]:
        from crfkit.pipelines.parallel.cluster import shared_paths

        cluster.require(self.tagger._blueprint.config.model_packages)
        files = shared_paths(expand(paths))
        return cluster.map(Tagging._write_file, files, self, form, len(files) > 1)

    def _write_file(self, form: str, has_siblings: bool, file: str) -> bytes:
        out = io.BytesIO()
        WRITERS[form](self.batches([file], has_siblings), out)
        return out.getvalue()

    def _read(self, paths: list[str], has_siblings: bool = False) -> Iterator[Corpus]:
        return read_batches(
            self.tagger._blueprint, paths, self.constrain, BATCH_TOKENS, self.reader, self.encoding, has_siblings
        )

    def _predict(self, corpus: Corpus) -> Prediction:
        return self.tagger._predict(corpus, Partial.of(corpus.labels, True) if self.constrain else None)
