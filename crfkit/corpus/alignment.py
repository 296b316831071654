"""From spans of characters to labels of tokens. A span that does not fit is reported, and never just becomes O."""

import bisect
import itertools
from collections.abc import Iterable
from dataclasses import dataclass, field
from typing import Literal, NamedTuple

from crfkit.corpus.documents import Document
from crfkit.corpus.labels import OUTSIDE
from crfkit.corpus.source import Source
from crfkit.corpus.text import Offsets, Tokenizer, lines_of

Misaligned = Literal["expand", "contract", "split", "unknown", "fail"]
Overlapping = Literal["longest", "unknown", "fail"]
_DONE = {
    "expand": "It is widened to whole tokens",
    "contract": "It is narrowed to whole tokens, or else its tokens' labels are unknown",
    "split": "The token is cut there",
    "unknown": "The labels there are taken as unknown",
    "longest": "The longer is kept, and the rest of the other is unknown",
}


class Marked(NamedTuple):
    """The characters `start:end` are a `label`, as `line` of the file says."""

    start: int
    end: int
    label: str
    line: int = 1


@dataclass(frozen=True)
class Cutter:
    """Makes documents of running text, for a reader."""

    tokenizer: Tokenizer = field(default_factory=Tokenizer)
    misaligned: Misaligned | None = None
    overlapping: Overlapping = "longest"

    def document(
        self,
        source: Source,
        text: str,
        spans: Iterable[Marked] | None = None,
        line: int | None = None,
        tokens: Offsets | None = None,
        misaligned: Misaligned = "expand",
    ) -> Document:
        """With `spans`, it has an IOB2 label column.

        Args:
            line: The line that holds all of the text. By default the text's lines are the file's.
            tokens: Their offsets, if the format gives them.
            misaligned: The format's policy, if the user has set none.
        """
        tokens = self.tokenizer.tokens(text) if tokens is None else tokens
        labels = None
        if spans is not None:
            tokens, labels = self.label(source, text, tokens, spans, self.misaligned or misaligned)
        words = [text[start:end] for start, end in tokens]
        rows = iter(zip(words, labels, strict=True) if labels is not None else zip(words))
        inside = frozenset(t for t, label in enumerate(labels or ()) if label.startswith("I-"))
        return Document(
            [list(itertools.islice(rows, len(sentence))) for sentence in self.tokenizer.cut(text, tokens, inside)],
            ("word",) if labels is None else ("word", "label"),
            None if labels is None else "label",
            lines_of(text, tokens, 1) if line is None else [line] * len(tokens),
            text,
            tokens,
        )

    def label(
        self, source: Source, text: str, tokens: Offsets, spans: Iterable[Marked], policy: Misaligned
    ) -> tuple[Offsets, list[str]]:
        """The tokens, which "split" may have changed, and their labels. An unknown label is empty."""
        trimmed = sorted({span[:3]: span for span in (_trim(source, text, span) for span in spans)}.values())
        starts, ends = {start for start, _ in tokens}, {end for _, end in tokens}
        for span in trimmed:
            if span.start not in starts or span.end not in ends:
                _report(source, text, span, "misaligned", "does not start and end with tokens", policy)
        if policy == "split":
            tokens = _split_at(tokens, sorted({edge for span in trimmed for edge in span[:2]}))
        firsts, lasts = [start for start, _ in tokens], [end for _, end in tokens]
        labels, owners = [OUTSIDE] * len(tokens), list[Marked | None]([None]) * len(tokens)
        for span in sorted(trimmed, key=lambda span: span.start - span.end):
            touched = range(bisect.bisect_right(lasts, span.start), bisect.bisect_left(firsts, span.end))
            within = range(bisect.bisect_left(firsts, span.start), bisect.bisect_right(lasts, span.end))
            covered = (
                touched if within == touched or policy == "expand" else within if policy == "contract" else range(0)
            )
            if rival := next(filter(None, (owners[t] for t in covered)), None):
                _report(source, text, span, "overlapping", f"overlaps {_quote(text, rival)}", self.overlapping)
                if self.overlapping == "unknown":
                    _forget(labels, owners, covered)
                covered = range(0)
            for t in covered:
                labels[t], owners[t] = f"{'I' if t > covered[0] else 'B'}-{span.label}", span
            for t in () if covered else touched:
                labels[t] = labels[t] if owners[t] else ""
        return tokens, labels


def _trim(source: Source, text: str, span: Marked) -> Marked:
    """Spaces at a span's ends are no part of it."""
    covered = text[span.start : span.end]
    if not 0 <= span.start <= span.end <= len(text) or not span.label.strip():
        raise source.error(
            span.line,
            f"the span ({span.start}, {span.end}, {span.label!r}) needs a label, and offsets in order within "
            f"the text's {len(text)} characters. Correct it.",
        )
    start = span.end - len(covered.lstrip())
    return Marked(start, start + len(covered.strip()), span.label.strip(), span.line)


def _forget(labels: list[str], owners: list[Marked | None], tokens: range) -> None:
    """Make unknown every span that has one of these tokens."""
    first, last = tokens[0], tokens[-1]
    while first and owners[first] and owners[first - 1] is owners[first]:
        first -= 1
    while last + 1 < len(labels) and owners[last] and owners[last + 1] is owners[last]:
        last += 1
    labels[first : last + 1] = [""] * (last + 1 - first)


def _split_at(tokens: Offsets, edges: list[int]) -> Offsets:
    cuts = (
        [start, *edges[bisect.bisect_right(edges, start) : bisect.bisect_left(edges, end)], end]
        for start, end in tokens
    )
    return [piece for some in cuts for piece in itertools.pairwise(some)]


def _quote(text: str, span: Marked) -> str:
    return f"the {span.label} ({span.start}, {span.end}) {text[span.start : span.end]!r:.50}"


def _report(source: Source, text: str, span: Marked, kind: str, problem: str, policy: str) -> None:
    message = f"{_quote(text, span)} {problem}."
    if policy == "fail":
        raise source.error(span.line, f"{message} Correct it, or choose another `{kind}` policy.")
    done = _DONE[policy] if span.start < span.end else "It is empty, and is left out"
    source.report(f"{kind} spans", span.line, f"{message} {done} ({kind} = {policy}).")
