"""What a tagger finds."""

from typing import NamedTuple


class Span(NamedTuple):
    """The characters or tokens `start:end` are a `label`.

    >>> span = Span(0, 3, "PER", 0.98)
    >>> "Ada spoke"[span.start : span.end]
    'Ada'

    Attributes:
        start: The first character, from `tag_text`, or the first token, from `spans`.
        end: The one after the last.
        label: What it is, such as PER, with no B- or I-.
        confidence: The model's probability that exactly this is a span with this label.
    """

    start: int
    end: int
    label: str
    confidence: float
