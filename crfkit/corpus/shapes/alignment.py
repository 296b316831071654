"""Aligning spans of characters to tokens. A span that does not fit is reported, and never just becomes O."""

import bisect
import itertools
import logging
from collections.abc import Callable, Iterable
from contextlib import suppress
from dataclasses import dataclass, field, replace
from typing import Literal, NamedTuple

from crfkit.corpus.documents import CharSpan, Document
from crfkit.corpus.shapes.flattening import AlignedSpan, Overlapping, flatten_spans
from crfkit.corpus.sources.source import Source
from crfkit.corpus.text.boundary_learning import SpanEdges
from crfkit.corpus.text.styles import Offsets
from crfkit.corpus.text.tokenizer import Tokenizer, token_lines
from crfkit.errors import DataError

Misaligned = Literal["expand", "contract", "split", "unknown", "fail"]
# What each policy does, as the user is told.
_OUTCOMES = {
    "expand": "It is widened to whole tokens",
    "contract": "It is narrowed to whole tokens, or else its tokens' labels are unknown",
    "split": "The token is split there",
    "unknown": "The labels there are taken as unknown",
    "longest": "The longer is kept, and the rest of the other is unknown",
}
_TOKENS_TO_LEARN_FROM = 200_000

logger = logging.getLogger(__name__)


@dataclass(frozen=True)
class SpanAligner:
    """Tokenizes running text into a `Document`, and aligns its spans to the tokens, as the user chose.

    `Reader.read` is given one, so a reader has only to find a document's text and its spans.

    Attributes:
        tokenizer: Finds the tokens and the sentences.
        misaligned: What to do with a span that starts or ends inside a token: "expand" it to whole tokens,
            "contract" it to the whole tokens inside, "split" the token, make the labels "unknown", or "fail".
            None leaves the choice to the reader.
        overlapping: How the model wants spans that share a token flattened to one label a token: keep the "longest",
            make both "unknown", or "fail". The document's `spans` has them all in any case. With "keep", the labels
            are those of the longest, and nothing is lost or reported.
        edges: Is told where spans end among the tokens, if the tokenizer is to be learned from that.
        reports_misaligned: Whether the user is told of spans that start or end inside a token.

    Example:
        >>> from crfkit.corpus.findings import Findings
        >>> source = Source.named("example", Findings())
        >>> document = SpanAligner().document(source, "Ada King spoke.", [CharSpan(0, 8, "PER")])
        >>> document.sentences
        [[('Ada', 'B-PER'), ('King', 'I-PER'), ('spoke', 'O'), ('.', 'O')]]
    """

    tokenizer: Tokenizer = field(default_factory=Tokenizer)
    misaligned: Misaligned | None = None
    overlapping: Overlapping = "longest"
    edges: SpanEdges | None = None
    reports_misaligned: bool = True

    def document(
        self,
        source: Source,
        text: str,
        spans: Iterable[CharSpan] | None = None,
        line: int | None = None,
        tokens: Offsets | None = None,
        misaligned: Misaligned = "expand",
        *,
        unknown: Iterable[tuple[int, int]] = (),
        sentence_starts: Iterable[int] | None = None,
    ) -> Document:
        """Split `text` into sentences of tokens. A sentence never ends inside a span.

        Args:
            source: The file being read, which is told of spans that do not fit.
            text: The whole document.
            spans: They become a column of IOB2 labels. With None there is no such column; with [] all labels are O.
            line: The line of the file that holds all of the text. By default the text's lines are the file's.
            tokens: The tokens' offsets, if the format gives them. By default the tokenizer finds them.
            misaligned: The policy that suits the format. It applies only if the user has set none.
            unknown: Parts of the text, as (start, end), where a token in no span is unknown and not O.
            sentence_starts: The offset at which each sentence starts, if the format gives them.
        """
        word_at: dict[tuple[int, int], str] = {}  # The tokenizer may spell a word otherwise than the text does.
        if tokens is None:
            words, tokens = self.tokenizer.split(text)
            word_at = dict(zip(tokens, words, strict=True))
            if self.edges is not None and spans is not None:
                spans = list(spans)
                valid, _ = _validate_spans(source, text, spans, "expand")
                self.edges.add(text, tokens, [(span.start, span.end) for span in valid])
        if spans is not None:
            alignment = align_spans(self, source, text, tokens, spans, self.misaligned or misaligned, unknown)
            tokens = alignment.tokens

        words = [word_at.get(token) or text[token[0] : token[1]] for token in tokens]
        lines = token_lines(text, tokens) if line is None else [line] * len(tokens)
        if spans is None:
            sentences = self._sentences(text, tokens, list(zip(words)), sentence_starts, frozenset())
            return Document(sentences, columns=("word",), lines=lines, text=text, offsets=tokens)

        rows = list(zip(words, alignment.labels, strict=True))
        inside_spans = frozenset(token for token, label in enumerate(alignment.labels) if label.startswith("I-"))
        sentences = self._sentences(text, tokens, rows, sentence_starts, inside_spans)
        columns = ("word", "label")
        return Document(sentences, columns, "label", lines, text, tokens, from_spans=True, spans=alignment.spans)

    def label(
        self,
        source: Source,
        text: str,
        tokens: Offsets,
        spans: Iterable[CharSpan],
        policy: Misaligned,
        unknown: Iterable[tuple[int, int]] = (),
    ) -> tuple[Offsets, list[str]]:
        """Return the tokens and an IOB2 label for each. An unknown label is the empty string.

        `policy` deals with misaligned spans. The tokens come back as they were given, unless it is "split".
        """
        alignment = align_spans(self, source, text, tokens, spans, policy, unknown)
        return alignment.tokens, alignment.labels

    def _sentences(
        self, text: str, tokens: Offsets, rows: list, starts: Iterable[int] | None, inside_spans: frozenset[int]
    ) -> list[list]:
        """Group the tokens' rows into sentences: those that the file gives, or else those that the tokenizer finds."""
        if starts is None or not tokens or not self.tokenizer.sentences:
            firsts = self.tokenizer.sentence_firsts(text, tokens, inside_spans)
        else:
            token_starts = [start for start, _ in tokens]
            given = {bisect.bisect_left(token_starts, start) for start in starts}
            firsts = sorted({0} | given - inside_spans - {len(tokens)})
        return [rows[first:stop] for first, stop in itertools.pairwise([*firsts, len(tokens)])]


class Alignment(NamedTuple):
    """A text's tokens, all its spans as (first token, stop token, kind), and those flattened to a label a token."""

    tokens: Offsets
    spans: list[tuple[int, int, str]]
    labels: list[str]


def align_spans(
    aligner: SpanAligner,
    source: Source,
    text: str,
    tokens: Offsets,
    spans: Iterable[CharSpan],
    policy: Misaligned,
    unknown: Iterable[tuple[int, int]] = (),
) -> Alignment:
    """Find each span's tokens. `policy` deals with misaligned spans, and changes the tokens if it is "split"."""
    valid, lost = _validate_spans(source, text, spans, policy)
    starts = [start for start, _ in tokens]
    ends = [end for _, end in tokens]
    misaligned = [span for span in valid if not _contains(starts, span.start) or not _contains(ends, span.end)]
    if aligner.reports_misaligned:
        for span in misaligned:
            _report(source, text, span, "does not start and end with tokens", "misaligned", policy)
    if misaligned and policy == "split":
        tokens = _split_at_edges(tokens, valid)
        starts = [start for start, _ in tokens]
        ends = [end for _, end in tokens]

    def touched_by(start: int, end: int) -> range:
        return range(bisect.bisect_right(ends, start), bisect.bisect_left(starts, end))

    def report_overlap(span: CharSpan, longer: CharSpan) -> None:
        _report(source, text, span, f"overlaps {_quote(text, longer)}", "overlapping", aligner.overlapping)

    aligned = []
    for span in valid:
        touched = touched_by(span.start, span.end)
        within = range(bisect.bisect_left(starts, span.start), bisect.bisect_right(ends, span.end))
        if within == touched or policy == "expand":
            aligned.append(AlignedSpan(span, touched, touched))
        else:
            aligned.append(AlignedSpan(span, within if policy == "contract" else range(0), touched))
    # Spans that were widened to the same tokens count once.
    token_spans = {(each.tokens.start, each.tokens.stop, each.span.label) for each in aligned if each.tokens}
    unknown_tokens = [touched_by(start, end) for start, end in (*lost, *unknown)]
    labels = flatten_spans(aligned, len(tokens), unknown_tokens, aligner.overlapping, report_overlap)
    return Alignment(tokens, sorted(token_spans), labels)


def fit_tokenizer_to_spans(
    aligner: SpanAligner, read_quietly: Callable[[SpanAligner], Iterable[Document]], warns: bool
) -> SpanAligner:
    """The aligner, with a tokenizer that splits where the spans of the data's first documents start and end."""
    edges = SpanEdges()
    n_tokens = 0
    with suppress(DataError):  # The real reading will meet it too, and say all that there is to say.
        for document in read_quietly(replace(aligner, edges=edges)):
            n_tokens += sum(len(sentence) for sentence in document.sentences)
            if n_tokens >= _TOKENS_TO_LEARN_FROM or (n_tokens and not document.from_spans):
                break
    tokenizer = edges.adapt(aligner.tokenizer)
    if tokenizer.clitics and warns:
        logger.warning(
            "Spans often stop before the endings %s, so those are split off every word. If the spans' offsets are "
            "wrong instead, correct them. To widen such spans, set `misaligned` in [corpus] to expand.",
            ", ".join(tokenizer.clitics[:10]),
        )
    return replace(aligner, tokenizer=tokenizer)


def report_bad_span(source: Source, line: int, problem: str, outcome: str, remedy: str) -> None:
    """Count a span that cannot be used, and report it."""
    source.findings.totals["spans"] += 1
    source.fault("bad spans", line, problem, outcome=outcome, remedy=remedy, unit="spans")


def _validate_spans(
    source: Source, text: str, spans: Iterable[CharSpan], policy: Misaligned
) -> tuple[list[CharSpan], Offsets]:
    """The spans, trimmed, sorted and each once; and the parts of the text where a bad one leaves the labels unknown."""
    distinct = {}
    lost = []
    for span in spans:
        if not 0 <= span.start <= span.end <= len(text) or not span.label.strip():
            lost.append(_report_invalid(source, text, span, policy))
            continue
        source.findings.totals["spans"] += 1
        covered = text[span.start : span.end]
        start = span.end - len(covered.lstrip())
        trimmed = CharSpan(start, start + len(covered.strip()), span.label.strip(), span.line)
        if trimmed.start == trimmed.end:
            _report(source, text, trimmed, "is empty", "misaligned", policy)
        else:
            distinct[trimmed.start, trimmed.end, trimmed.label] = trimmed
    return sorted(distinct.values()), lost


def _report_invalid(source: Source, text: str, span: CharSpan, policy: Misaligned) -> tuple[int, int]:
    """Return the part of the text in which the span must have been meant to lie."""
    problem = (
        f"the span ({span.start}, {span.end}, {span.label!r:.40}) needs a label, and offsets in order within "
        f"the text's {len(text)} characters."
    )
    if policy == "fail":
        raise source.error(span.line, f"{problem} Correct it.")
    starts_in_text = 0 <= span.start < span.end and bool(text[span.start : span.end].strip())
    outcome = "The labels there are unknown." if starts_in_text else "The text's tokens in no other span are unknown."
    report_bad_span(source, span.line, problem, outcome, "Correct it.")
    return (span.start, span.end) if starts_in_text else (0, len(text))


def _split_at_edges(tokens: Offsets, spans: list[CharSpan]) -> Offsets:
    """Split the tokens wherever a span starts or ends inside one."""
    edges = sorted({span.start for span in spans} | {span.end for span in spans})
    pieces: Offsets = []
    for start, end in tokens:
        inner_edges = edges[bisect.bisect_right(edges, start) : bisect.bisect_left(edges, end)]
        pieces += itertools.pairwise([start, *inner_edges, end])
    return pieces


def _contains(ordered: list[int], offset: int) -> bool:
    index = bisect.bisect_left(ordered, offset)
    return index < len(ordered) and ordered[index] == offset


def _report(source: Source, text: str, span: CharSpan, problem: str, option: str, policy: str) -> None:
    """Say what is done about a span, or raise if the policy is "fail". `option` is the setting that chose it."""
    message = f"{_quote(text, span)} {problem}."
    if policy == "fail":
        raise source.error(span.line, f"{message} Correct it, or choose another `{option}` policy.")
    outcome = _OUTCOMES[policy] if span.start < span.end else "It is skipped"
    source.report(f"{option} spans", span.line, f"{message} {outcome} ({option} = {policy}).")


def _quote(text: str, span: CharSpan) -> str:
    return f"the {span.label} ({span.start}, {span.end}) {text[span.start : span.end]!r:.50}"
