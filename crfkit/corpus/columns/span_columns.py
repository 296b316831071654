"""Spans that overlap in a file of tokens: in several columns of labels, or as several labels in one cell."""

import re
from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from crfkit.corpus.columns.label_names import label_name
from crfkit.corpus.columns.profile import ColumnProfile
from crfkit.corpus.columns.usual_names import is_prediction
from crfkit.corpus.corpus import Column, Corpus, SpanTable, concatenated_ranges
from crfkit.corpus.findings import OVERLAPS, Findings
from crfkit.corpus.labels.layers import assign_layers, covers_only, is_inner
from crfkit.corpus.labels.schemes import Notation, spans_to_labels
from crfkit.corpus.labels.spelling import OUTSIDE, STANDARD, has_prefix
from crfkit.corpus.overlaps import keep_overlaps

_LEFT_OUT = "columns of labels that are not read"
_Span = tuple[int, int, str]
# Of one kind's labels in a cell, those of spans that go on longest come first, so that each span keeps its rank.
_PREFIXES_BY_RANK = "IMLEBUS"


@dataclass(frozen=True)
class SpanColumns:
    """Finds the spans that a corpus's column of labels does not hold, and keeps them or says that they are lost.

    Attributes:
        keeps: Whether to keep them, as `overlapping = "keep"` asks.
        reads_other_columns: Whether other columns may be labels too. They may not if the user has named the one.
        inputs: The columns that a model reads or predicts, which are never further labels.
        outside: The user's name for O.
        splits_at_bars: Whether B-PER|B-ORG is two labels. Otherwise it means either of them.
    """

    keeps: bool = False
    reads_other_columns: bool = True
    inputs: frozenset[str] = frozenset()
    outside: str | None = None
    splits_at_bars: bool = False

    def apply(self, corpus: Corpus, findings: Findings, must_merge: bool = False) -> Corpus:
        """The corpus with all its spans in `spans`.

        If they are kept, or it `must_merge`, the columns of labels become one that has the outermost spans.
        """
        if corpus.label is None:
            return corpus
        in_cells = list(self._split_cells(corpus))
        own = in_cells or [self._profile(corpus, corpus.labels)]
        others = self._other_columns(corpus, own[0], findings) if self.reads_other_columns else {}
        if in_cells or others:
            layers = [*own, *others.values()]
            spans = sorted(set(_listed(corpus.spans)).union(*(layer.named_spans for layer in layers)))
            corpus = replace(corpus, spans=_as_table(spans))
            if self.keeps or must_merge:
                corpus = _without_columns(_with_outermost(corpus, spans, layers), set(others))
            elif in_cells:
                corpus = _with_outermost(corpus, sorted(set().union(*(layer.named_spans for layer in own))), own)
            if not self.keeps:
                _report_lost(corpus, spans, self._profile(corpus, corpus.labels).named_spans, findings)
        return keep_overlaps(corpus) if self.keeps else corpus

    def _profile(self, corpus: Corpus, column: Column) -> ColumnProfile:
        return ColumnProfile(0, column, corpus.sentence_starts, self.outside)

    def _split_cells(self, corpus: Corpus) -> Iterator[ColumnProfile]:
        """If some cells have several labels, a column for each kind's first span, one for its second, and so on."""
        labels = corpus.labels
        separator = re.compile(r"[\s|]+" if self.splits_at_bars else r"\s+")
        cells = [separator.split(value) for value in labels.values]
        cells = [
            cell if all(map(has_prefix, cell)) else [value] for cell, value in zip(cells, labels.values, strict=True)
        ]
        if all(len(cell) == 1 for cell in cells):
            return
        ranked = [_by_kind_and_rank(cell) for cell in cells]
        # What is no span's label stays in every column, and so stays O or unknown.
        defaults = [OUTSIDE if ranks else value for ranks, value in zip(ranked, labels.values, strict=True)]
        for key in sorted({key for ranks in ranked for key in ranks}):
            values = Column.of(ranks.get(key, default) for ranks, default in zip(ranked, defaults, strict=True))
            yield self._profile(corpus, Column(values.ids[labels.ids], values.values))

    def _other_columns(self, corpus: Corpus, own: ColumnProfile, findings: Findings) -> dict[str, ColumnProfile]:
        """The other columns that mark spans as the labels do, or that are all O."""
        names = [name for name in list(corpus.columns)[1:] if name != corpus.label and name not in self.inputs]
        if not names or not (own.is_all_outside or (own.has_spans and not own.is_syntactic)):
            return {}
        found = {}
        for name in names:
            other = self._profile(corpus, _with_label_names(corpus, name))
            is_alike = other.has_prefixes or (other.has_spans and own.has_spans and not own.has_prefixes)
            if not other.is_all_outside and (not is_alike or other.is_syntactic):
                continue
            if not _is_second_opinion(name, other, own):
                found[name] = other
            elif self.keeps and not findings.counts[_LEFT_OUT]:
                problem = f"the column {name!r} seems to be a second opinion on the labels, and not a further layer"
                findings.add(_LEFT_OUT, f"{corpus.locate(0)}: {problem}, so it is not read.")
        return found


def _by_kind_and_rank(cell: list[str]) -> dict[tuple[str, int], str]:
    """The labels of a cell, each under its kind and the number of that kind's labels before it."""
    parsed = [(parts, label) for label in cell if (parts := STANDARD.parse(label))]
    n_before: Counter[str] = Counter()
    ranked = {}
    for parts, label in sorted(parsed, key=lambda pair: _PREFIXES_BY_RANK.find(pair[0].prefix)):
        ranked[parts.kind, n_before[parts.kind]] = label
        n_before[parts.kind] += 1
    return ranked


def _with_label_names(corpus: Corpus, name: str) -> Column:
    """A column such as Hugging Face's `nested_ner_tags` numbers its labels as the outer ones are numbered."""
    column, names = corpus.columns[name], corpus.provenance.label_names
    if not names or "nested" not in name:
        return column
    return Column(column.ids, [label_name(value, names) or value for value in column.values])


def _is_second_opinion(name: str, other: ColumnProfile, own: ColumnProfile) -> bool:
    """Whether a column has a tagger's or another annotator's view of the same spans.

    Columns of the outermost and of the innermost spans agree on most too, but where they differ, they nest.
    """
    if is_prediction(name):
        return True
    differing = other.named_spans - own.named_spans
    if len(differing) >= len(other.named_spans) / 2:
        return False
    bounds = _as_table(sorted(own.named_spans ^ other.named_spans)).bounds
    inner = is_inner(bounds)
    is_in_inner = np.zeros(len(own), bool)
    is_in_inner[concatenated_ranges(*bounds[inner].T)] = True
    return bool(covers_only(bounds[~inner], ~is_in_inner).any())  # Some span differs, and has no other inside.


def _listed(table: SpanTable | None) -> list[_Span]:
    if table is None:
        return []
    return [
        (first, stop, kind) for (first, stop), kind in zip(table.bounds.tolist(), table.kinds.strings(), strict=True)
    ]


def _as_table(spans: list[_Span]) -> SpanTable:
    bounds = np.array([span[:2] for span in spans], np.int64).reshape(-1, 2)
    return SpanTable(bounds, Column.of(kind for _, _, kind in spans))


def _with_outermost(corpus: Corpus, spans: list[_Span], layers: list[ColumnProfile]) -> Corpus:
    """The corpus with the outermost of `spans` as its labels. A token that is in doubt in any layer is unknown."""
    assert corpus.label is not None
    marked = [layer for layer in layers if layer.has_spans]
    if not marked:
        return corpus
    # Of two spans on the same tokens, that of the earlier column is the outer.
    by_column = dict.fromkeys([*(span for layer in marked for span in sorted(layer.named_spans)), *spans])
    table = _as_table(list(by_column))
    rows = np.column_stack([table.bounds, table.kinds.ids])
    outermost = rows[assign_layers(rows) == 0]
    outermost = outermost[np.argsort(outermost[:, 0])]
    written = marked[0].labels
    scheme, spelling = Notation("iob2") if written.scheme == "io" else written.notation  # IO cannot part two spans.
    labels = spans_to_labels(outermost, corpus.sentence_starts, table.kinds.values, scheme, written.separator, spelling)
    is_unknown = np.any([layer.is_in_doubt for layer in marked], axis=0)
    labels = Column(np.where(is_unknown, len(labels.values), labels.ids), [*labels.values, ""]).take(slice(None))
    return replace(corpus, columns=corpus.columns | {corpus.label: labels})


def _without_columns(corpus: Corpus, names: set[str]) -> Corpus:
    columns = {name: column for name, column in corpus.columns.items() if name not in names}
    order = tuple(name for name in corpus.provenance.order if name not in names)
    return replace(corpus, columns=columns, provenance=corpus.provenance._replace(order=order))


def _report_lost(corpus: Corpus, spans: list[_Span], kept: set[_Span], findings: Findings) -> None:
    for first, stop, kind in spans:
        if (first, stop, kind) not in kept:
            text = " ".join(corpus.words.values[word] for word in corpus.words.ids[first:stop].tolist())
            findings.add(OVERLAPS, f"{corpus.locate(first)}: the {kind} {text!r:.50} is in a further layer of labels.")
