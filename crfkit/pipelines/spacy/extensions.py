"""The confidences of spans and tokens: where a Doc keeps them, and the extensions that read them."""

import bisect
from functools import partial
from typing import Any

from spacy.tokens import Doc, Span, Token

KEY = "crfkit"  # In doc.user_data, and under it each component's name.


def register_extensions(name: str) -> None:
    """`._.confidence` is the last component's word on a span or token, and `._.NAME_confidence` that component's."""
    for extension, component in (("confidence", None), (f"{name}_confidence", name)):
        for owner, getter in ((Span, _span_confidence), (Token, _token_confidence)):
            if not owner.has_extension(extension):
                owner.set_extension(extension, getter=partial(getter, component))


def span_key(start: int, end: int, label: str) -> str:
    """A span's key among the confidences. It is a string, since `user_data` must be msgpack to cross processes."""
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
