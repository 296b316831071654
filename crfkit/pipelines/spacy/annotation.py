"""Reading a Doc's annotation for a model, and writing the model's answers back."""

import bisect
import itertools
from collections.abc import Sequence
from functools import partial
from typing import Any

import numpy as np
from spacy.parts_of_speech import IDS as UNIVERSAL_POS
from spacy.tokens import Doc, Span, SpanGroup, Token

from crfkit.corpus.labels import Labels
from crfkit.corpus.spacy_docs import ANNOTATIONS, BEGINS, INSIDE, Tokens
from crfkit.errors import ConfigError, DataError
from crfkit.models.base import Bias

Array = np.ndarray
KEY = "crfkit"  # In doc.user_data, and under it each component's name.
_ATTRIBUTES = ANNOTATIONS | {
    "upos": "POS",
    "xpos": "TAG",
    "feats": "MORPH",
    "deprel": "DEP",
    "norm": "NORM",
    "vector": "vector",
}
_SET_BY = {
    "TAG": "a tagger",
    "POS": "a morphologizer or attribute ruler",
    "LEMMA": "a lemmatizer",
    "MORPH": "a morphologizer",
    "DEP": "a parser",
}


def attributes_for(columns: Sequence[str], chosen: dict[str, str], values: dict[str, list[str]]) -> dict[str, str]:
    """Each column's token attribute, the words first. A `pos` column with other than universal tags is spaCy's TAG."""
    attributes = {}
    for name in columns:
        is_fine = name == "pos" and not set(values.get(name, ())) <= {*UNIVERSAL_POS, "_"}
        attribute = chosen.get(name, "ORTH" if name == columns[0] else "TAG" if is_fine else _ATTRIBUTES.get(name, ""))
        attributes[name] = "vector" if attribute.lower() == "vector" else attribute.upper()
        if attributes[name] not in (*_ATTRIBUTES.values(), "ORTH", "LOWER", "SHAPE", "ENT_TYPE"):
            raise ConfigError(
                f"the model reads a column {name!r}, and spaCy has no such attribute. "
                f'Map it in the component\'s config, as in columns = {{"{name}": "TAG"}}.'
            )
    return attributes


def require_annotation(docs: Sequence[Doc], attributes: dict[str, str], name: str, training: bool = False) -> None:
    for (column, attribute), doc in itertools.product(list(attributes.items())[1:], docs):
        if attribute == "vector" and not doc.vocab.vectors_length:
            raise DataError(f"the component {name!r} reads word vectors, and this pipeline has none. Load some.")
        if attribute in _SET_BY and not doc.has_annotation(attribute) and doc.text.strip():
            listed = ", and list it in [training] annotating_components" * training
            raise DataError(
                f"the component {name!r} reads {column!r} from token.{attribute.lower()}_, which nothing has set. "
                f"Put {_SET_BY[attribute]} before it{listed}, or map the column with `columns`."
            )


def entity_bias(tokens: Tokens, labels: Labels, strings: Any, as_outside: bool = False) -> Bias | None:
    """Hold the entities that are already there. One of a kind that the model lacks is held as O."""
    iob, kinds = tokens.entities.T
    firsts = np.flatnonzero((iob == BEGINS) | ((iob == INSIDE) & ~_in_entity(np.append(0, iob[:-1]))))
    if not len(firsts):
        return None
    ends = np.append(np.flatnonzero(iob != INSIDE), len(iob))
    rows = np.zeros((len(iob), len(labels)), np.float32)
    for first, stop in zip(firsts.tolist(), ends[np.searchsorted(ends, firsts, "right")].tolist(), strict=True):
        name = strings[int(kinds[first])]
        if name in labels.kind_names and not as_outside:
            labels.hold(rows, first, stop, labels.kind_names.index(name))
        elif (labels.kinds < 0).any():
            rows[first:stop, labels.kinds >= 0] = -np.inf
    return Bias(rows, np.arange(len(rows), dtype=np.int32))


def write_entities(doc: Doc, spans: list[Span], overwrite: bool) -> None:
    if overwrite:
        doc.set_ents(spans, default="outside")
        return
    taken = _in_entity(doc.to_array("ENT_IOB"))
    if not taken.any():
        doc.set_ents(spans, default="outside")
        return
    new = [span for span in spans if not taken[span.start : span.end].any()]
    for span in new:
        taken[span.start : span.end] = True
    doc.set_ents(new, outside=[doc[t : t + 1] for t in np.flatnonzero(~taken).tolist()], default="unmodified")


def write_group(doc: Doc, key: str, spans: list[Span], confidences: list[float], overwrite: bool) -> None:
    old = [] if overwrite else list(doc.spans.get(key, ()))
    old_scores = list(doc.spans[key].attrs.get("scores", [1.0] * len(old))) if old else []
    known = {(span.start, span.end, span.label) for span in old}
    new = [
        (span, sure)
        for span, sure in zip(spans, confidences, strict=True)
        if (span.start, span.end, span.label) not in known
    ]
    scores = [*map(float, old_scores), *(sure for _, sure in new)]
    doc.spans[key] = SpanGroup(doc, name=key, spans=[*old, *(span for span, _ in new)], attrs={"scores": scores})


def write_tags(doc: Doc, target: str, places: list[int], labels: list[str], overwrite: bool) -> None:
    given = dict(zip(places, labels, strict=True))
    for token in doc:
        if overwrite or not getattr(token, target):
            setattr(token, f"{target}_", given.get(token.i, "SPACE" if target == "pos" else "_SP"))


def register_extensions(name: str) -> None:
    """`._.confidence` is the last component's word on a span or token, and `._.NAME_confidence` that component's."""
    for extension, component in (("confidence", None), (f"{name}_confidence", name)):
        for owner, getter in ((Span, _span_confidence), (Token, _token_confidence)):
            if not owner.has_extension(extension):
                owner.set_extension(extension, getter=partial(getter, component))


def span_key(start: int, end: int, label: str) -> str:
    return f"{start}:{end}:{label}"


def _records(doc: Doc, component: str | None) -> list[dict[str, Any]]:
    return [record for name, record in reversed(doc.user_data.get(KEY, {}).items()) if component in (None, name)]


def _span_confidence(component: str | None, span: Span) -> float | None:
    key = span_key(span.start_char, span.end_char, span.label_)
    return next((record["spans"][key] for record in _records(span.doc, component) if key in record["spans"]), None)


def _token_confidence(component: str | None, token: Token) -> float | None:
    """By character, so that it outlives a retokenizer. Whitespace is never in doubt."""
    for record in _records(token.doc, component):
        at = bisect.bisect_right(record["starts"], token.idx) - 1
        return 1.0 if token.is_space or at < 0 else record["tokens"][at]
    return None


def _in_entity(iob: np.ndarray) -> np.ndarray:
    return (iob == BEGINS) | (iob == INSIDE)  # np.isin is slow on short arrays.
