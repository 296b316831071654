"""A text with its spans as a file gives them, and the steps from there to a document."""

from collections.abc import Hashable, Iterable, Iterator
from dataclasses import dataclass, field

from crfkit.corpus.documents import CharSpan, Document
from crfkit.corpus.shapes.alignment import Misaligned, SpanAligner
from crfkit.corpus.shapes.locating import RawSpan, locate_spans
from crfkit.corpus.shapes.offset_units import OffsetUnit, OffsetUnitDetector
from crfkit.corpus.sources.source import Source, reader_option
from crfkit.corpus.text.styles import Offsets

_MAX_HELD = 20_000  # Records that may wait for the unit of the file's offsets to show.
_UNIT_NAMES = {"characters": "characters", "utf16": "UTF-16 units, as a browser does", "bytes": "bytes of UTF-8"}


@dataclass
class AnnotatedText:
    """What every shape with spans makes of a record.

    Attributes:
        line: The record's line.
        is_annotated: Whether anyone has been through the text, even if they marked nothing.
        is_in_labelled_file: Whether other records are known to be annotated.
        is_complete: Whether they marked every span, so that the rest is O.
        tokens: The tokens' offsets, if the record gives them.
        sentence_starts: The sentences' offsets, likewise.
        counts_characters: Whether the format leaves no doubt that the offsets count characters.
        task: What it shares with the other records about the same text, if the tool writes several.
        adds_to_task: Whether it adds to what those say. Otherwise it replaces them.
        annotator: Who made it, if the tool says.
        unknown: Parts of the text where a token in no span is unknown, and not O.
        misaligned: What to do with a span that ends inside a token, unless the user has said.
        has_predictions: Whether it has a model's spans, which were left out.
    """

    line: int
    text: str
    spans: list[RawSpan] = field(default_factory=list)
    is_annotated: bool = True
    is_in_labelled_file: bool = False
    is_complete: bool = True
    tokens: Offsets | None = None
    sentence_starts: list[int] | None = None
    counts_characters: bool = False
    task: Hashable | None = None
    adds_to_task: bool = False
    annotator: str | None = None
    unknown: Offsets = field(default_factory=list)
    misaligned: Misaligned = "expand"
    has_predictions: bool = False


Item = AnnotatedText | Document  # A shape with tags gives a finished document.


def to_documents(
    source: Source, aligner: SpanAligner, items: Iterable[Item], unit: OffsetUnit | None, is_labelled: bool
) -> Iterator[Document]:
    """Merge the records about one text, find their spans, and tokenize. With no `unit` of offsets, it is detected.

    If the file `is_labelled`, a text that is not annotated has unknown labels. Otherwise it has no labels.
    """
    predicted_lines = []  # They are told of at the end, since a file that has nothing else gets one error.
    has_annotation = False
    for batch, file_unit in _with_offset_unit(source, _merge_tasks(source, items), unit):
        for item in batch:
            if isinstance(item, Document):
                _report_overlaps(source, aligner, item)
                yield item
                continue
            is_labelled |= item.is_annotated or item.is_in_labelled_file
            own_unit = "characters" if item.counts_characters else file_unit
            spans, unknown = locate_spans(source, item.text, item.spans, own_unit)
            unknown += item.unknown
            has_annotation |= item.is_annotated
            if item.has_predictions and not item.is_annotated and source.needs_labels:
                predicted_lines.append(item.line)
                is_labelled = True
            elif is_labelled and not item.is_annotated:
                message = "it has no annotation, so its labels are unknown."
                source.report("records with no annotation", item.line, message)
            if not item.is_annotated or not item.is_complete:
                unknown.append((0, len(item.text)))
            yield aligner.document(
                source,
                item.text,
                spans if is_labelled else None,
                item.line,
                item.tokens,
                item.misaligned,
                unknown=unknown,
                sentence_starts=item.sentence_starts,
            )
    if predicted_lines and not has_annotation and not source.has_siblings:
        raise source.error(
            predicted_lines[0], f"this file has only a model's predictions. {how_to_use_predictions(source)}"
        )
    for line in predicted_lines:
        message = f"it has only a model's predictions, so its labels are unknown. {how_to_use_predictions(source)}"
        source.report("records with no annotation", line, message)


def _report_overlaps(source: Source, aligner: SpanAligner, document: Document) -> None:
    """A record of tags may have spans beside them. Aligning those again says which the tags lose."""
    if document.spans and document.text and document.offsets and document.lines:
        tokens, line = list(document.offsets), document.lines[0]
        spans = [CharSpan(tokens[first][0], tokens[stop - 1][1], kind, line) for first, stop, kind in document.spans]
        aligner.label(source, document.text, tokens, spans, "expand")


def how_to_use_predictions(source: Source) -> str:
    """A sentence for a message."""
    return f"To take them as gold, pass {reader_option(source, 'predictions=true')}."


def report_several_annotations(source: Source, line: int) -> None:
    """Say that all but one of a task's annotations are skipped."""
    source.report("tasks annotated twice", line, "it has several annotations: the last, or the ground truth, is used.")


def _merge_tasks(source: Source, items: Iterable[Item]) -> Iterator[Item]:
    """One item for each task, in the place of its first record. From the first task on, all wait for the file's end."""
    held: dict[Hashable, Item] = {}
    for item in items:
        task = item.task if isinstance(item, AnnotatedText) else None
        earlier = held.get(task)
        if task is None and not held:
            yield item
        elif not isinstance(earlier, AnnotatedText) or not isinstance(item, AnnotatedText):
            held[task or len(held)] = item
        elif item.adds_to_task:
            if earlier.is_complete and item.is_complete and earlier.annotator != item.annotator:
                source.report(
                    "tasks annotated twice", item.line, "two annotators have marked it. All their spans are used."
                )
            earlier.spans += item.spans
            earlier.unknown += item.unknown
            earlier.is_complete |= item.is_complete
            earlier.tokens = earlier.tokens or item.tokens
        elif item.is_annotated:
            report_several_annotations(source, item.line)
            held[task] = item
    yield from held.values()


def _with_offset_unit(
    source: Source, items: Iterable[Item], given: OffsetUnit | None
) -> Iterator[tuple[list[Item], OffsetUnit]]:
    """Yield the items with the file's unit. From one that the units disagree on, they wait until it is known."""
    detector = OffsetUnitDetector(given)
    held: list[Item] = []
    for item in items:
        if isinstance(item, AnnotatedText) and not item.counts_characters:
            for span in item.spans:
                if span.offsets:
                    detector.add(item.text, *span.offsets, span.quote if span.is_quote_exact else None)
        held.append(item)
        if detector.is_unanimous or len(held) >= _MAX_HELD or source.is_waiting:
            yield held, _choose_unit(source, detector, held[0])
            held = []
    if held:
        yield held, _choose_unit(source, detector, held[0])


def _choose_unit(source: Source, detector: OffsetUnitDetector, first_held: Item) -> OffsetUnit:
    """The user is told if it is in doubt, or is not Python's."""
    best, tied = detector.decide()
    if tied and isinstance(first_held, AnnotatedText):
        source.report(
            "offsets in doubt",
            first_held.line,
            f"the offsets fit whether they count {_UNIT_NAMES[best]}, or {_UNIT_NAMES[tied]}. The first is assumed. "
            f"To choose, pass {reader_option(source, f'offsets={tied}')}, or set that in [corpus].",
        )
    elif best != "characters" and (note := f"Its offsets count {_UNIT_NAMES[best]}.") not in source.notes:
        source.notes.append(note)
    return best
