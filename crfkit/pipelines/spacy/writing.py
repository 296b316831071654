"""Writing a model's answers into Docs."""

import itertools
from dataclasses import dataclass

import numpy as np
from spacy.tokens import Doc, Span, SpanGroup

from crfkit.corpus.labels.spelling import DEFAULT_KIND
from crfkit.corpus.shapes.spacy_docs import DocTokens
from crfkit.pipelines.predict.prediction import Prediction
from crfkit.pipelines.spacy.alignment import align_spans
from crfkit.pipelines.spacy.annotation import TAG_TARGETS, attribute_for_tags, is_in_entity
from crfkit.pipelines.spacy.extensions import record_span, record_tokens

Array = np.ndarray


@dataclass(frozen=True)
class DocWriter:
    """Sets a component's target in Docs, and records its confidences there under its `name`."""

    name: str
    target: str
    spans_key: str
    overwrite: bool

    def write(
        self, docs: list[Doc], tokens: DocTokens, prediction: Prediction, details: list[list[dict]] | None
    ) -> None:
        """`details` are each Doc's records of its sentences, if the user asked for them."""
        places = tokens.places.tolist()
        token_confidences = prediction.token_confidences().astype(np.float64)
        tags = self._tags(prediction)
        may_overlap = self.target == "spans" and prediction.structure.finds_overlaps
        found: list[list] = [[]] * len(docs)
        if self.target not in TAG_TARGETS:
            found = prediction.spans(by_character=tokens.is_recut, only_outermost=not may_overlap)
        bounds = itertools.pairwise(tokens.corpus.document_token_starts.tolist())
        for number, (doc, (first, stop)) in enumerate(zip(docs, bounds, strict=True)):
            own_places = places[first:stop]
            if tokens.is_recut:
                aligned = align_spans(doc, found[number], may_overlap)
            else:
                aligned = [
                    span._replace(start=own_places[span.start], end=own_places[span.end - 1] + 1)
                    for span in found[number]
                ]
            spans = [Span(doc, span.start, span.end, span.label or DEFAULT_KIND) for span in aligned]
            confidences = [span.confidence for span in aligned]
            is_given = self._given_tokens(doc)
            self._record_tokens(doc, tokens.characters[first:stop], token_confidences[first:stop], is_given)
            for span, confidence in zip(spans, confidences, strict=True):
                record_span(span, self.name, confidence, was_given=bool(is_given[span.start : span.end].any()))
            if self.target == "ents":
                self._write_entities(doc, spans)
            elif self.target == "spans":
                self._write_group(doc, spans, confidences)
            for attribute, labels in tags.items():
                self._write_tags(doc, attribute, dict(zip(own_places, labels[first:stop], strict=True)))
            if details:
                doc.user_data.setdefault("crfkit", {})[self.name] = {"sentences": details[number]}

    def _given_tokens(self, doc: Doc) -> Array:
        """Whether each token has a label from an earlier component, which this one keeps."""
        if self.overwrite or self.target == "spans":
            return np.zeros(len(doc), bool)
        if self.target == "ents":
            return is_in_entity(doc.to_array("ENT_IOB"))
        return doc.to_array(self.target.upper()) != 0

    def _record_tokens(self, doc: Doc, starts: Array, confidences: Array, is_given: Array) -> None:
        """Each of the Doc's tokens gets the confidence of the model's token there. Whitespace is never in doubt."""
        own_starts, is_space = doc.to_array(["IDX", "IS_SPACE"]).astype(np.int64).T
        found = np.append(1.0, confidences)[np.searchsorted(starts, own_starts, "right")]
        found[is_space == 1] = 1.0
        record_tokens(doc, self.name, own_starts.tolist(), found.tolist(), own_starts[is_given].tolist())

    def _tags(self, prediction: Prediction) -> dict[str, list[str]]:
        """Every token's tag, by token attribute: the labels if they are the target, and any other column."""
        tags = {}
        if self.target in TAG_TARGETS:
            tags[self.target] = prediction.token_labels()
        for column in prediction.decoding.other_columns().values():
            tags.setdefault(attribute_for_tags(column.values), column.strings())
        return tags

    def _write_entities(self, doc: Doc, spans: list[Span]) -> None:
        taken = is_in_entity(doc.to_array("ENT_IOB"))
        if self.overwrite or not taken.any():
            # Setting entities leaves the old ids on the tokens, where a new entity would take them.
            for place in np.flatnonzero(taken).tolist():
                doc[place].ent_id = doc[place].ent_kb_id = 0
            doc.set_ents(spans, default="outside")
            return
        new = [span for span in spans if not taken[span.start : span.end].any()]
        for span in new:
            taken[span.start : span.end] = True
        outside = [doc[token : token + 1] for token in np.flatnonzero(~taken).tolist()]
        doc.set_ents(new, outside=outside, default="unmodified")

    def _write_group(self, doc: Doc, spans: list[Span], confidences: list[float]) -> None:
        kept: list[Span] = []
        scores: list[float] = []
        if not self.overwrite and doc.spans.get(self.spans_key):
            group = doc.spans[self.spans_key]
            kept = list(group)
            scores = list(map(float, group.attrs.get("scores", [1.0] * len(kept))))
        known = {(span.start, span.end, span.label) for span in kept}
        for span, confidence in zip(spans, confidences, strict=True):
            if (span.start, span.end, span.label) not in known:
                kept.append(span)
                scores.append(confidence)
        doc.spans[self.spans_key] = SpanGroup(doc, name=self.spans_key, spans=kept, attrs={"scores": scores})

    def _write_tags(self, doc: Doc, attribute: str, by_place: dict[int, str]) -> None:
        for_whitespace = "SPACE" if attribute == "pos" else "_SP"
        for token in doc:
            if self.overwrite or not getattr(token, attribute):
                setattr(token, f"{attribute}_", by_place.get(token.i, for_whitespace))
