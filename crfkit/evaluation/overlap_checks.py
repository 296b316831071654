"""How the spans of labelled data overlap, and which of them a model of overlapping spans cannot give."""

from typing import NamedTuple

import numpy as np

from crfkit.corpus.corpus import Column, Corpus
from crfkit.corpus.findings import Findings
from crfkit.corpus.labels.layers import assign_layers, is_inner, match_rows
from crfkit.corpus.labels.schemes import Labels
from crfkit.corpus.overlaps import all_spans, keep_overlaps

Array = np.ndarray


class LayeredSpans(NamedTuple):
    """All of a corpus's spans, as rows of (first token, stop token, kind), and each one's layer from 0."""

    corpus: Corpus
    kind_names: list[str]
    spans: Array
    layers: Array

    @classmethod
    def find(cls, corpus: Corpus, gold: Column, labels: Labels) -> "LayeredSpans":
        """`gold` are the corpus's certain labels, and `labels` its values."""
        with_outside = Labels([*labels.names, labels.spelling.outside], *labels.notation)  # For the id -1.
        outermost = with_outside.spans(gold.ids, corpus.sentence_starts)
        # Flattening leaves part of a crossing span unknown, but the span was given all the same.
        everywhere = np.ones(len(corpus), bool)
        spans, kind_names = all_spans(keep_overlaps(corpus), outermost, with_outside.kind_names, known=everywhere)
        is_further = ~match_rows(spans, outermost)
        layers = np.zeros(len(spans), np.int64)
        layers[is_further] = 1 + assign_layers(spans[is_further])
        return cls(corpus, kind_names, spans, layers)

    def describe(self, number: int) -> str:
        """A span's place, kind and words, to begin a message with."""
        first, stop, kind = self.spans[number].tolist()
        text = " ".join(self.corpus.words.take(slice(first, stop)).strings())
        return f"{self.corpus.locate(first)}: the {self.kind_names[kind]} {text!r:.50}"

    def kinds_around(self) -> dict[int, set[tuple[str, ...]]]:
        """For each span past the first layer, by its number: the kinds of all the layers down to it, at its tokens."""
        kinds = np.full((self.layers.max(initial=0) + 1, len(self.corpus)), -1, np.int32)
        for (first, stop, kind), layer in zip(self.spans.tolist(), self.layers.tolist(), strict=True):
            kinds[layer, first:stop] = kind
        names = [*self.kind_names, "O"]
        found = {}
        for number in np.flatnonzero(self.layers > 0).tolist():
            first, stop, _ = self.spans[number].tolist()
            columns = kinds[: self.layers[number] + 1, first:stop].T.tolist()
            found[number] = {tuple(names[kind] for kind in column) for column in columns}
        return found


def count_overlaps(layered: LayeredSpans, max_depth: int) -> dict[str, int]:
    """How many spans there are, how many overlap in each way, and how many layers they take."""
    spans = layered.spans
    return {
        "spans": len(spans),
        "inside_another": int(is_inner(spans).sum()),
        "on_the_same_words_as_another": len(spans) - len(np.unique(spans[:, :2], axis=0)),
        "crossing_another": _count_crossing(spans),
        "layers": int(layered.layers.max(initial=-1)) + 1,
        "too_deep_to_learn": int((layered.layers >= max_depth).sum()),
    }


def _count_crossing(spans: Array) -> int:
    """The spans that start inside another and end after it. `spans` are in reading order."""
    count = 0
    open_stops: list[int] = []
    for first, stop, _ in spans.tolist():
        open_stops = [other for other in open_stops if other > first]
        count += any(other < stop for other in open_stops)
        open_stops.append(stop)
    return count


def find_deep_spans(layered: LayeredSpans, max_depth: int, findings: Findings) -> None:
    """Add to `findings` the spans that nested.v1 has no layer for."""
    for number in np.flatnonzero(layered.layers >= max_depth).tolist():
        problem = f"is in layer {layered.layers[number] + 1}, and nested.v1 learns {max_depth}"
        findings.add("spans too deep to learn", f"{layered.describe(number)} {problem}. Raise `max_depth` in [model].")


def find_unseen_overlaps(train: LayeredSpans, dev: LayeredSpans, findings: Findings) -> None:
    """Add to `findings` the spans of `dev` whose kinds never overlap so in `train`, so that no model will give them."""
    seen = set().union(*train.kinds_around().values())
    for number, stacks in dev.kinds_around().items():
        if unseen := sorted(stacks - seen):
            overlap = " in ".join(reversed(unseen[0]))
            findings.add("dev overlaps missing from train", f"{dev.describe(number)} is {overlap}.")
