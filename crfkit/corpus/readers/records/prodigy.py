"""Prodigy's answers: to a whole text that was marked by hand, or to a yes/no question about one span."""

from crfkit.corpus.readers.records.annotated import Annotated

_YES_NO_VIEWS = ("ner", "spans")
# What the recipes that ask such questions add to a span. Old exports name no view.
_SIGNS_OF_A_SUGGESTION = ("rank", "priority")


def without_rejected(spans: list) -> list:
    """Once answers are merged, each span has its own."""
    return [span for span in spans if not isinstance(span, dict) or span.get("answer", "accept") == "accept"]


def apply_answer(annotated: Annotated, record: dict) -> None:
    """Take note of what an accepted record does not say, and of which other records have the same text."""
    annotated.is_annotated = True
    annotated.is_complete = not _is_yes_no(record) or bool(record.get("no_missing"))
    if "_input_hash" in record:
        annotated.task = ("Prodigy", str(record["_input_hash"]), annotated.text)
        annotated.adds_to_task = True


def merge(earlier: Annotated, later: Annotated) -> None:
    """Add one answer to another about the same text. Each may be of another span, or of other labels."""
    earlier.spans += later.spans
    earlier.is_complete |= later.is_complete
    earlier.tokens = earlier.tokens or later.tokens


def _is_yes_no(record: dict) -> bool:
    spans = record.get("spans")
    if not spans:
        return False  # The question was whether the text has no entities.
    if "_view_id" in record:
        return record["_view_id"] in _YES_NO_VIEWS
    return len(spans) == 1 and any(key in spans[0] for key in _SIGNS_OF_A_SUGGESTION)
