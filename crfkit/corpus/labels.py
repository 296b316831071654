"""Label schemes: how tags spell spans, which tags may follow which, and rewriting between schemes."""

import logging
import re
from collections.abc import Sequence
from functools import cached_property
from typing import Literal

import numpy as np

from crfkit.corpus.corpus import Column, ranges

Array = np.ndarray
Scheme = Literal["plain", "io", "iob1", "iob2", "ioe", "bilou", "bioes", "bmes"]
OUTSIDE = "O"
MOST_LABELS = 4096

# A span's prefix for its only token, then for its first, middle and last ones.
# IOB1 also writes B where a span directly follows another of its kind.
PREFIXES = {
    "io": "IIII",
    "iob1": "IIII",
    "iob2": "BBII",
    "ioe": "EIIE",
    "bilou": "UBIL",
    "bioes": "SBIE",
    "bmes": "SBME",
}
_ONLY, _FIRST, _MIDDLE, _LAST = range(4)
_SPAN_LABEL = re.compile(r"([BIELUSM])(?:([-_])(.+))?", re.DOTALL)

logger = logging.getLogger(__name__)


class Labels:
    """A numbered set of labels in a scheme.

    A label's kind is what it marks, such as PER for B-PER. A plain label is its own kind, and marks
    each token by itself. O has no kind.
    """

    def __init__(self, names: Sequence[str], scheme: Scheme) -> None:
        self.names, self.scheme = list(names), scheme
        matches = [None if scheme == "plain" else _SPAN_LABEL.fullmatch(name) for name in names]
        self.separator = next((match[2] for match in matches if match and match[2]), "-")
        self.prefixes = np.array([match[1] if match else "U" for match in matches], "U1")
        kinds = [(match[3] or "") if match else name for name, match in zip(names, matches, strict=True)]
        self.kind_names = sorted({kind for kind, name in zip(kinds, names, strict=True) if name != OUTSIDE})
        numbers = {kind: number for number, kind in enumerate(self.kind_names)}
        self.kinds = np.array(
            [-1 if name == OUTSIDE else numbers[kind] for kind, name in zip(kinds, names, strict=True)],
            np.int32,
        )
        self._opens = np.isin(self.prefixes, list("BSU"))
        self._closes = np.isin(self.prefixes, list("ELSU"))

    def __len__(self) -> int:
        return len(self.names)

    def numbers(self, column: Column) -> Array:
        """Each token's label as a number in this set, or -1 where it is not in it."""
        own = {name: number for number, name in enumerate(self.names)}
        return np.array([*(own.get(value, -1) for value in column.values), -1], np.int32)[column.ids]

    @cached_property
    def continues(self) -> Array:
        """[i, j]: label j after label i extends the same span. Illegal pairs read as conlleval reads them."""
        return (self.kinds[:, None] == self.kinds) & ~self._closes[:, None] & ~self._opens

    @cached_property
    def allowed(self) -> tuple[Array, Array, Array]:
        """Which steps [i, j], first labels and last labels the scheme permits."""
        if self.scheme == "plain":
            return np.ones((len(self), len(self)), bool), np.ones(len(self), bool), np.ones(len(self), bool)
        outside = self.kinds < 0
        only, first, middle, last = (~outside & (self.prefixes == prefix) for prefix in PREFIXES[self.scheme])
        same = self.kinds[:, None] == self.kinds
        start, stop = outside | only | first, outside | only | last
        steps = (stop[:, None] & start) | (same & (first | middle)[:, None] & (middle | last))
        if self.scheme == "iob1":
            begin = self.prefixes == "B"
            stop = stop | begin
            steps = start | (same & begin)
        return steps, start, stop

    def fits(self, other: "Labels") -> Array:
        """[i, j]: a token with the label i of `other`, in its scheme, may have label j in this one."""
        if other.scheme == self.scheme or "plain" in (other.scheme, self.scheme):
            return np.array(other.names, object)[:, None] == np.array(self.names, object)
        theirs, ours = (np.array([*labels.kind_names, None], object)[labels.kinds] for labels in (other, self))
        return (theirs[:, None] == ours) & (other._places() @ self._places().T)

    def _places(self) -> Array:
        """[labels, 4]: whether each label may be a span's only, first, middle or last token."""
        places = self.prefixes[:, None] == np.array(list(PREFIXES[self.scheme]))
        places[:, [_ONLY, _FIRST]] |= (self.prefixes == "B")[:, None] & (self.scheme == "iob1")
        return places | (self.kinds < 0)[:, None]

    def hold(self, scores: Array, first: int, stop: int, kind: int) -> None:
        """Set to -inf the scores of labels that would not make these tokens a span. It is exact in IOB2 and BILOU."""
        scores[first:stop, self.kinds != kind] = -np.inf
        if self.scheme != "plain":
            continues = self.continues.any(axis=0)
            only_continues = continues & ~self.allowed[1]
            scores[first, only_continues] = scores[stop : stop + 1, only_continues] = -np.inf
            scores[first + 1 : stop, ~continues] = -np.inf

    def illegal(self, path: Array, starts: Array) -> Array:
        """The tokens at which `path` breaks the scheme. -1, an unknown label, breaks nothing."""
        steps, start, stop = (np.pad(table, (0, 1), constant_values=True) for table in self.allowed)
        firsts, lasts = _ends(starts)
        legal = np.append(True, steps[path[:-1], path[1:]])[: len(path)]
        legal[firsts] = start[path[firsts]]
        legal[lasts] &= stop[path[lasts]]
        return np.flatnonzero(~legal)

    def spans(self, path: Array, starts: Array) -> Array:
        """The spans that `path` spells, as int64 rows of (first token, stop token, kind)."""
        kinds = self.kinds[path]
        cut = np.ones(len(path) + 1, bool)
        cut[1:-1] = (kinds[:-1] != kinds[1:]) | self._closes[path[:-1]] | self._opens[path[1:]]
        cut[starts] = True
        bounds = np.flatnonzero(cut)
        spans = np.column_stack([bounds[:-1], bounds[1:], kinds[bounds[:-1]]])
        return spans[spans[:, 2] >= 0]

    def spellings(self, scheme: Scheme) -> list[str]:
        """Every label that `scheme` has for these kinds."""
        return self.rewrite(np.empty(0, int), np.zeros(1, int), scheme).values

    def rewrite(self, path: Array, starts: Array, scheme: Scheme) -> Column:
        """The spans of `path`, spelled in `scheme`."""
        return spell(self.spans(path, starts), starts, self.kind_names, scheme, self.separator)


def spell(spans: Array, starts: Array, kind_names: Sequence[str], scheme: Scheme, separator: str = "-") -> Column:
    """Labels for the tokens of sentences `starts`, from sorted rows of (first, stop, kind)."""
    firsts, stops, kinds = spans.T
    base = 1 + 4 * kinds
    codes = np.zeros(starts[-1], np.int32)
    codes[ranges(firsts, stops)] = np.repeat(base + _MIDDLE, stops - firsts)
    prefixes = PREFIXES[scheme]
    if scheme == "iob1":
        prefixes = "IBII"
        follows = np.append(False, (firsts[1:] == stops[:-1]) & (kinds[1:] == kinds[:-1]))[: len(spans)]
        follows &= ~np.isin(firsts, starts)
        codes[firsts[follows]] = base[follows] + _FIRST
    else:
        codes[stops - 1] = base + _LAST
        codes[firsts] = base + np.where(stops - firsts == 1, _ONLY, _FIRST)
    names = Column.of([OUTSIDE, *(label_name(prefix, kind, separator) for kind in kind_names for prefix in prefixes)])
    return Column(names.ids[codes], names.values)


def label_name(prefix: str, kind: str, separator: str) -> str:
    return f"{prefix}{separator}{kind}" if kind else prefix


def is_span_label(name: str) -> bool:
    return name == OUTSIDE or _SPAN_LABEL.fullmatch(name) is not None


def detect_scheme(column: Column, starts: Array) -> Scheme:
    """The scheme in which the fewest of these labels are illegal."""
    used = column.values
    odd = [name for name in used if not is_span_label(name)]
    if odd:
        if len(odd) < len(used) / 2 and sum(name[1:2] == "-" for name in used) > len(odd):
            logger.warning(
                "Most labels mark spans, but %s not, so all are read as plain labels. "
                "Correct them, or set `scheme` in [corpus].",
                ", ".join(map(repr, odd[:5])) + (" does" if len(odd) == 1 else " do"),
            )
        return "plain"
    prefixes = {name[0] for name in used if name != OUTSIDE}
    order: list[Scheme] = ["io", "iob2", "iob1", "bilou", "bioes", "ioe", "bmes"]
    fitting = [scheme for scheme in order if prefixes <= set(PREFIXES[scheme] + "B" * (scheme == "iob1"))]
    if not prefixes or not fitting:
        return "plain"
    if len(fitting) == 1:
        return fitting[0]
    return min(fitting, key=lambda scheme: len(Labels(column.values, scheme).illegal(column.ids, starts)))


def _ends(starts: Array) -> tuple[Array, Array]:
    """The first and last tokens of the sentences that have any."""
    filled = starts[:-1] < starts[1:]
    return starts[:-1][filled], starts[1:][filled] - 1
