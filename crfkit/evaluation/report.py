"""An evaluation as one self-contained HTML page."""

import itertools
from collections import Counter
from collections.abc import Iterator, Sequence
from importlib.resources import files
from typing import Any

import jinja2
import numpy as np

from crfkit.corpus.corpus import Column, Corpus
from crfkit.corpus.labels import OUTSIDE, Labels, Scheme
from crfkit.evaluation.scores import Scores, found_in

MOST_ERRORS = 3000
_MOST_KINDS = 60
_CONTEXT = 10


class Report:
    """Collects the confusions and the errors, a batch at a time."""

    def __init__(self, scheme: Scheme) -> None:
        self._scheme = scheme
        self._confusions: Counter[tuple[str, str]] = Counter()
        self._errors: list[dict[str, Any]] = []
        self._n_errors = 0

    def add(self, gold: Column, predicted: Column, corpus: Corpus) -> None:
        labels, starts = Labels(sorted({*gold.values, *predicted.values}), self._scheme), corpus.sentence_starts
        paths, names = (
            [labels.numbers(gold), labels.numbers(predicted)],
            np.array([*labels.kind_names, OUTSIDE], object),
        )
        self._confusions.update(zip(*(names[labels.kinds[path]].tolist() for path in paths), strict=True))
        wanted, given = (labels.spans(path, starts) for path in paths)
        missed, wrong = wanted[~found_in(wanted, given)].tolist(), given[~found_in(given, wanted)].tolist()
        words = corpus.words.strings()
        for first, stop, spans in _overlapping(
            [(*span, "gold") for span in missed] + [(*span, "predicted") for span in wrong]
        ):
            self._n_errors += 1
            if len(self._errors) < MOST_ERRORS:
                sentence = np.searchsorted(starts, first, "right")
                low, high = max(starts[sentence - 1], first - _CONTEXT), min(starts[sentence], stop + _CONTEXT)
                rows = {
                    side: list(
                        _pieces(words, low, high, [(a, b, names[kind]) for a, b, kind, of in spans if of == side])
                    )
                    for side in ("gold", "predicted")
                }
                self._errors.append(
                    {"where": corpus.locate(first), "kinds": sorted({names[s[2]] for s in spans}), "rows": rows}
                )

    def render(self, title: str, scores: Scores, history: Sequence[Sequence[float | None]]) -> str:
        totals: Counter[str] = Counter()
        for (wanted, given), count in self._confusions.items():
            totals.update({wanted: count})
            totals.update({given: 0})
        curves = {
            "Training loss": _curve([row[0] for row in history], "{:,.0f}", logarithmic=True),
            "Dev score": _curve([row[1] for row in history], "{:.1%}", logarithmic=False),
        }
        environment = jinja2.Environment(autoescape=True, undefined=jinja2.StrictUndefined, trim_blocks=True)
        environment.filters["percent"] = lambda share: f"{100 * share:.2f}"
        return environment.from_string(files("crfkit.evaluation").joinpath("report.html").read_text("utf-8")).render(
            title=title,
            scores=scores,
            kinds=sorted(name for name, _ in totals.most_common(_MOST_KINDS)),
            totals=totals,
            confusions=self._confusions,
            curves={name: curve for name, curve in curves.items() if curve},
            errors=self._errors,
            n_errors=self._n_errors,
            error_kinds=sorted(Counter(kind for error in self._errors for kind in error["kinds"]).items()),
        )


def _overlapping(spans: list[tuple]) -> Iterator[tuple[int, int, list[tuple]]]:
    """Spans that overlap are one error."""
    group: list[tuple] = []
    for span in [*sorted(spans), None]:
        if group and (span is None or span[0] >= max(other[1] for other in group)):
            yield group[0][0], max(other[1] for other in group), group
            group = []
        group += [span] if span else []


def _pieces(
    words: list[str], low: int, high: int, spans: list[tuple[int, int, str]]
) -> Iterator[tuple[str, str | None]]:
    kinds = {first: kind for first, _, kind in spans}
    for first, stop in itertools.pairwise(sorted({low, high, *(end for span in spans for end in span[:2])})):
        yield " ".join(words[first:stop]), kinds.get(first)


def _curve(values: Sequence[float | None], form: str, logarithmic: bool) -> dict[str, Any] | None:
    """Points in a box of 100 by 100, and the labels of its axes."""
    known = np.array([value for value in values if value is not None], float)
    if len(known) < 2:
        return None
    heights = np.log(known) if logarithmic and (known > 0).all() else known
    heights = 100 - 100 * (heights - heights.min()) / (np.ptp(heights) or 1)
    points = " ".join(f"{x:.1f},{y:.1f}" for x, y in zip(np.linspace(0, 100, len(known)), heights, strict=True))
    return {"points": points, "low": form.format(known.min()), "high": form.format(known.max()), "count": len(known)}
