"""Flattening spans that may overlap to one label a token, which is all that a chain of labels can hold."""

from collections.abc import Callable, Iterable
from typing import Literal, NamedTuple

from crfkit.corpus.documents import CharSpan
from crfkit.corpus.labels.spelling import OUTSIDE

Overlapping = Literal["longest", "unknown", "fail", "keep"]


class AlignedSpan(NamedTuple):
    """A span of characters, the tokens that it is to label, and all that it touches. It may have none to label."""

    span: CharSpan
    tokens: range
    touched: range


def flatten_spans(
    spans: Iterable[AlignedSpan],
    n_tokens: int,
    unknown: Iterable[range],
    policy: Overlapping,
    report_overlap: Callable[[CharSpan, CharSpan], None],
) -> list[str]:
    """An IOB2 label for each token. An unknown label is the empty string.

    Args:
        unknown: The tokens that are unknown, and not O, if they are in no span.
        report_overlap: Is given each span that is lost, and the longer one that it overlaps.
    """
    labels = [OUTSIDE] * n_tokens
    owners: list[AlignedSpan | None] = [None] * n_tokens
    doubtful = list(unknown)
    for aligned in sorted(spans, key=lambda each: each.span.end - each.span.start, reverse=True):
        span, tokens, touched = aligned
        longer = [owner for owner in owners[tokens.start : tokens.stop] if owner]
        if tokens and not longer:
            labels[tokens.start : tokens.stop] = [f"B-{span.label}"] + [f"I-{span.label}"] * (len(tokens) - 1)
            owners[tokens.start : tokens.stop] = [aligned] * len(tokens)
            continue
        if longer and policy == "keep":  # The span is kept beside the labels, which need say nothing of it.
            continue
        doubtful.append(touched)  # The span is lost, but it says that its tokens are not O.
        if longer:
            report_overlap(span, longer[0].span)
        if longer and policy == "unknown":
            first, stop = longer[0].tokens.start, longer[-1].tokens.stop
            labels[first:stop] = [""] * (stop - first)
    for tokens in doubtful:
        for token in tokens:
            if owners[token] is None:
                labels[token] = ""
    return labels
