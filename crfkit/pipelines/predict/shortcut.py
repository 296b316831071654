"""The commonest answers of a precomputed chain, with no corpus.

A call may take only microseconds, so the loops here work on plain lists, and stay in C where they can.
"""

import itertools
from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np

from crfkit.models.base import Decoding
from crfkit.pipelines.predict.spans import Span
from crfkit.pipelines.storage.structure import ModelStructure

_EDGE = -1  # In place of a label, before and after a sentence.
_MAX_CACHED = 2**16


class ConvertedLabels(dict[tuple[int, int, int], str]):
    """A label in the user's scheme, by the model's labels before, at and after its token. No scheme needs more."""

    def __init__(self, structure: ModelStructure) -> None:
        self._structure = structure

    def __missing__(self, labels: tuple[int, int, int]) -> str:
        if len(self) >= _MAX_CACHED:
            self.clear()
        path = np.array([label for label in labels if label != _EDGE])
        converted = self._structure.output_labels(path, np.array([0, len(path)])).strings()
        name = self[labels] = converted[0 if labels[0] == _EDGE else 1]
        return name


@dataclass(slots=True)
class ShortcutPrediction:
    """Gives the answers that a `Prediction` would, with no constraints and no steering."""

    structure: ModelStructure
    decoding: Decoding
    path: np.ndarray
    sentence_starts: np.ndarray
    converted: ConvertedLabels | None  # None if the model's labels are in the user's scheme.

    def token_labels(self) -> list[str]:
        """The labels of its one sentence."""
        path = self.path.tolist()
        if self.converted is None:
            return list(map(self.structure.labels.names.__getitem__, path))
        in_context = zip([_EDGE, *path], path, [*path[1:], _EDGE], strict=False)
        return list(map(self.converted.__getitem__, in_context))

    def sentence_labels(self) -> list[list[str]]:
        """A list of labels for each sentence."""
        labels = self.structure.output_labels(self.path, self.sentence_starts).strings()
        return [labels[first:stop] for first, stop in itertools.pairwise(self.sentence_starts.tolist())]

    def marginal_dicts(self) -> list[dict[str, float]]:
        """For each token, each label's probability."""
        names, table = self.structure.output_marginals(self.decoding.marginals())
        return [dict(zip(names, row, strict=True)) for row in table.tolist()]

    def sentence_spans(self) -> list[Span]:
        """The spans of its one sentence, by token."""
        kind_names = self.structure.labels.kind_names
        return [Span(first, stop, kind_names[kind], confidence) for (first, stop, kind), confidence in self._spans()]

    def text_spans(self, offsets: list[tuple[int, int]], document_starts: list[int]) -> list[list[Span]]:
        """Each text's spans, by character, given each token's offsets and each text's first token."""
        kind_names = self.structure.labels.kind_names
        by_text: list[list[Span]] = [[] for _ in document_starts[1:]]
        text = 0
        for (first, stop, kind), confidence in self._spans():
            while first >= document_starts[text + 1]:
                text += 1
            by_text[text].append(Span(offsets[first][0], offsets[stop - 1][1], kind_names[kind], confidence))
        return by_text

    def _spans(self) -> Iterable[tuple[tuple[int, int, int], float]]:
        """Each span's (first token, stop token, kind), with its probability."""
        labels, starts = self.structure.labels, self.sentence_starts.tolist()
        spans = labels.spans_in_list(self.path.tolist(), starts)
        if not spans:
            return []
        if (inner := self.decoding.inner_layers()) is not None:
            for path in inner[(labels.kinds[inner] >= 0).any(axis=1)].tolist():
                spans += labels.spans_in_list(path, starts)
            spans.sort(key=lambda span: (span[0], -span[1]))
        rows = np.fromiter(itertools.chain.from_iterable(spans), np.int64, 3 * len(spans)).reshape(-1, 3)
        return zip(spans, self.decoding.span_probabilities(rows).tolist(), strict=True)
