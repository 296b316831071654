"""An evaluation as one self-contained HTML page."""

from collections import Counter
from collections.abc import Iterator, Sequence
from importlib.resources import files
from typing import Any, NamedTuple

import jinja2
import numpy as np

from crfkit.corpus.corpus import Column, Corpus
from crfkit.corpus.labels.layers import match_rows
from crfkit.corpus.labels.schemes import Notation
from crfkit.corpus.labels.spelling import DEFAULT_KIND, OUTSIDE
from crfkit.evaluation.scores import number_labels, spelled_spans
from crfkit.evaluation.span_scores import SpanSets
from crfkit.evaluation.tally import Scores

Array = np.ndarray
MAX_ERRORS = 3000
_MAX_KINDS = 60  # In the confusion matrix.
_CONTEXT = 10  # The tokens shown on each side of an error.


class _Span(NamedTuple):
    first: int
    stop: int
    kind: str
    side: str  # "gold" or "predicted" if only that side has it, or else "both".


class _Mark(NamedTuple):
    """A span as the page draws it. One that crosses the end of another is drawn in parts."""

    kind: str
    is_right: bool
    pieces: list["str | _Mark"]

    @property
    def height(self) -> int:
        """How many levels of marks it has inside."""
        return max((piece.height + 1 for piece in self.pieces if isinstance(piece, _Mark)), default=0)


class Report:
    """Collects confusions and errors a batch at a time, and then renders them as a page.

    Every error is counted, but only the first `MAX_ERRORS` are kept to show.
    """

    def __init__(self) -> None:
        self._confusions: Counter[tuple[str, str]] = Counter()  # Tokens, by gold kind and predicted kind.
        self._errors: list[dict[str, Any]] = []
        self._n_errors = 0

    def add(self, gold: Column, predicted: Column, notation: Notation, corpus: Corpus, spans: SpanSets | None) -> None:
        """Compare one batch's labels, which must both be in this notation, and its `spans` if they may overlap."""
        labels, gold_path, predicted_path = number_labels(gold, predicted, notation)
        kind_names = [name or DEFAULT_KIND for name in labels.kind_names]
        label_kinds = np.array([*kind_names, OUTSIDE], object)[labels.kinds]  # The kind -1 indexes O.
        gold_kinds = label_kinds[gold_path].tolist()
        predicted_kinds = label_kinds[predicted_path].tolist()
        self._confusions.update(zip(gold_kinds, predicted_kinds, strict=True))

        spans = spans or spelled_spans(labels, gold_path, predicted_path, corpus.sentence_starts)
        missed = spans.gold[~match_rows(spans.gold, spans.predicted)]
        spurious = spans.predicted[~match_rows(spans.predicted, spans.gold)]
        listed = [
            _Span(first, stop, spans.kind_names[kind] or DEFAULT_KIND, side)
            for rows, side in ((missed, "gold"), (spurious, "predicted"), (spans.correct, "both"))
            for first, stop, kind in rows.tolist()
        ]
        words = corpus.words.strings()
        for group in _overlapping_groups(listed):
            if all(span.side == "both" for span in group):
                continue
            self._n_errors += 1
            if len(self._errors) < MAX_ERRORS:
                self._errors.append(_describe_error(group, corpus, words))

    def render(
        self, title: str, scores: Scores, history: Sequence[Sequence[float | None]], learning: Sequence[dict] = ()
    ) -> str:
        """Return the page's HTML.

        Args:
            title: The page's heading.
            scores: The scores of the same predictions, with their `calibration`.
            history: The training loss and the dev score of each iteration. Either may be None.
            learning: The held-out `score` at each number of training `sentences`, if the model has those.
        """
        gold_totals: Counter[str] = Counter()
        for (gold_kind, predicted_kind), count in self._confusions.items():
            gold_totals[gold_kind] += count
            gold_totals.setdefault(predicted_kind, 0)  # A kind that is only ever predicted is in the matrix too.
        curves = {
            "Training loss": _curve([row[0] for row in history], "{:,.0f}", logarithmic=True),
            "Dev score": _curve([row[1] for row in history], "{:.1%}", logarithmic=False),
        }
        errors_by_kind = Counter(kind for error in self._errors for kind in error["kinds"])
        return _template().render(
            title=title,
            scores=scores,
            kinds=sorted(kind for kind, _ in gold_totals.most_common(_MAX_KINDS)),
            totals=gold_totals,
            confusions=self._confusions,
            curves={name: curve for name, curve in curves.items() if curve is not None},
            learning=learning,
            learning_curve=_curve([point["score"] for point in learning], "{:.1%}", logarithmic=False),
            errors=self._errors,
            n_errors=self._n_errors,
            error_kinds=sorted(errors_by_kind.items()),
        )


def _template() -> jinja2.Template:
    environment = jinja2.Environment(autoescape=True, undefined=jinja2.StrictUndefined, trim_blocks=True)
    environment.filters["percent"] = lambda share: f"{100 * share:.2f}"
    return environment.from_string(files("crfkit.evaluation").joinpath("report.html").read_text("utf-8"))


def _overlapping_groups(spans: list[_Span]) -> Iterator[list[_Span]]:
    """Group the spans that overlap, in order. A group in which the sides differ is one error."""
    group: list[_Span] = []
    group_stop = 0
    for span in sorted(spans):
        if group and span.first >= group_stop:
            yield group
            group = []
        group.append(span)
        group_stop = max(group_stop, span.stop)
    if group:
        yield group


def _describe_error(spans: list[_Span], corpus: Corpus, words: list[str]) -> dict[str, Any]:
    """What the page shows of one error: its place, its kinds, and each side's reading of the words around it."""
    first = spans[0].first
    stop = max(span.stop for span in spans)
    starts = corpus.sentence_starts
    sentence = np.searchsorted(starts, first, "right") - 1
    shown_first = max(starts[sentence], first - _CONTEXT)
    shown_stop = min(starts[sentence + 1], stop + _CONTEXT)
    rows = {}
    for side in ("gold", "predicted"):
        own_spans = [span for span in spans if span.side in (side, "both")]
        rows[side] = _mark_spans(words, shown_first, shown_stop, own_spans)
    kinds = sorted({span.kind for span in spans if span.side != "both"})
    return {"where": corpus.locate(first), "kinds": kinds, "rows": rows}


def _mark_spans(words: list[str], first: int, stop: int, spans: list[_Span]) -> list[str | _Mark]:
    """The words `first:stop` as pieces of text and marks, which have pieces of their own."""
    pieces: list[str | _Mark] = []
    left = sorted(spans, key=lambda span: (span.first, -span.stop))
    position = first
    while left:
        outer, *others = left
        inside = [span._replace(stop=min(span.stop, outer.stop)) for span in others if span.first < outer.stop]
        if position < outer.first:
            pieces.append(" ".join(words[position : outer.first]))
        pieces.append(_Mark(outer.kind, outer.side == "both", _mark_spans(words, outer.first, outer.stop, inside)))
        position = outer.stop
        left = [span._replace(first=max(span.first, position)) for span in others if span.stop > position]
        left.sort(key=lambda span: (span.first, -span.stop))
    if position < stop:
        pieces.append(" ".join(words[position:stop]))
    return pieces


def _curve(values: Sequence[float | None], number_format: str, *, logarithmic: bool) -> dict[str, Any] | None:
    """The points of an SVG line in a box of 100 by 100, and the labels of its axes. None with under two values."""
    known = np.array([value for value in values if value is not None], float)
    if len(known) < 2:
        return None
    heights = np.log(known) if logarithmic and (known > 0).all() else known
    height_range = np.ptp(heights) or 1
    xs = np.linspace(0, 100, len(known))
    ys = 100 - 100 * (heights - heights.min()) / height_range  # In SVG, y grows downwards.
    return {
        "points": " ".join(f"{x:.1f},{y:.1f}" for x, y in zip(xs, ys, strict=True)),
        "low": number_format.format(known.min()),
        "high": number_format.format(known.max()),
        "count": len(known),
    }
