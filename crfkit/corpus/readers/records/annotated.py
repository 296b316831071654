"""What the records of every tool are first turned into."""

from collections.abc import Hashable
from dataclasses import dataclass, field

from crfkit.corpus.locating import Written
from crfkit.corpus.text.styles import Offsets

FORMS = 'Write {"text": ..., "spans": [{"start": 0, "end": 3, "label": ...}]} or {"tokens": [...], "tags": [...]}.'


class RecordError(Exception):
    """A record cannot be read. Both attributes are sentences."""

    def __init__(self, problem: str, remedy: str = FORMS) -> None:
        self.problem = problem
        self.remedy = remedy


@dataclass
class Annotated:
    """A text, and its spans as they are written.

    Attributes:
        line: The record's line.
        is_annotated: Whether anyone has been through the text, even if they marked nothing.
        is_complete: Whether they marked every span, so that the rest is O.
        tokens: The tokens' offsets, if the record gives them.
        sentence_starts: The sentences' offsets, likewise.
        is_counted_in_characters: Whether the format leaves no doubt of how the offsets are counted.
        task: What it shares with the other records about the same text, if the tool writes several.
        adds_to_task: Whether it adds to what those say. Otherwise it replaces them.
    """

    line: int
    text: str
    spans: list[Written] = field(default_factory=list)
    is_annotated: bool = True
    is_complete: bool = True
    tokens: Offsets | None = None
    sentence_starts: list[int] | None = None
    is_counted_in_characters: bool = False
    task: Hashable | None = None
    adds_to_task: bool = False
