"""Which output formats hold spans that overlap, and telling the user what the others leave out."""

import logging
from collections.abc import Iterable, Iterator, Sequence

from crfkit.corpus.writers.batch import LabelledBatch, SpanRow

FORMATS_WITH_OVERLAPS = ("jsonl", "brat", "spacy", "parquet", "label-studio", "doccano")
FORMATS_WITH_NESTING = (*FORMATS_WITH_OVERLAPS, "inline")
KEEP_OVERLAPS = f"To keep every span, write one of: {', '.join(FORMATS_WITH_OVERLAPS)}."

logger = logging.getLogger(__name__)


def report_lost_spans(batches: Iterable[LabelledBatch], form: str) -> Iterator[LabelledBatch]:
    """Pass the batches on to the writer of `form`, and then warn once of all the spans that it cannot hold."""
    n_lost = 0
    for batch in batches:
        if batch.overlaps and form not in FORMATS_WITH_NESTING:
            n_lost += batch.overlaps.n_further
        elif batch.overlaps and form not in FORMATS_WITH_OVERLAPS:
            n_lost += sum(len(spans) - len(without_crossing(spans)) for spans in batch.spans())
        yield batch
    if n_lost:
        lost = "1 overlapping span is" if n_lost == 1 else f"{n_lost:,} overlapping spans are"
        reason = "its tags cannot cross" if form in FORMATS_WITH_NESTING else "it has one label for each token"
        logger.warning("%s left out of the %s output, since %s. %s", lost, form, reason, KEEP_OVERLAPS)


def without_crossing(spans: Sequence[SpanRow]) -> list[SpanRow]:
    """Of spans in reading order, those that nest. One that starts inside another and ends after it is left out."""
    kept = []
    open_ends: list[int] = []
    for span in spans:
        while open_ends and open_ends[-1] <= span[0]:
            open_ends.pop()
        if not open_ends or span[1] <= open_ends[-1]:
            kept.append(span)
            open_ends.append(span[1])
    return kept
