"""A labelled corpus, ready to be written in another format."""

import itertools
import logging
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from crfkit.corpus.corpus import Column, Corpus, cumulative_starts, texts_with_offsets
from crfkit.corpus.labels.detection import LabelHints, interpret_labels
from crfkit.corpus.labels.layers import assign_layers, match_rows
from crfkit.corpus.labels.partial import UNKNOWN
from crfkit.corpus.labels.schemes import Labels, Scheme, spans_to_labels
from crfkit.corpus.labels.spelling import STANDARD
from crfkit.corpus.overlaps import all_spans
from crfkit.corpus.text.tokenizer import Tokenizer
from crfkit.corpus.writers.batch import LabelledBatch, Overlaps, SpanRow
from crfkit.errors import DataError

SPAN_FORMATS = ("jsonl", "inline", "brat", "label-studio", "doccano")
FORMATS_WITH_COLUMNS = ("conll", "csv", "tsv", "joined", "conllu")  # They can have several columns of labels.
_FORMATS_WITH_UNKNOWN_LABELS = ("conllu", "spacy")  # They have their own way to leave a label out.

logger = logging.getLogger(__name__)


def as_labelled(corpus: Corpus, hints: LabelHints, scheme: Scheme | None, form: str) -> LabelledBatch:
    """Prepare a corpus with gold labels for a writer.

    Args:
        corpus: What was read.
        hints: What the user has said of its labels.
        scheme: The scheme to rewrite the labels in. With None they stay as they are.
        form: The output format. If it cannot write a label that is unknown or one of several, or if the labels are
            rewritten, such a label is a DataError.
    """
    starts = corpus.sentence_starts
    interpretation = interpret_labels(corpus.labels, starts, hints)
    certain = interpretation.read(corpus.labels).certain()
    is_unknown = certain.ids < 0
    if is_unknown.any() and (scheme or form in SPAN_FORMATS):
        raise DataError(
            f"{corpus.locate(int(is_unknown.argmax()))}: this token has no certain label, and would come out as O. "
            "Write a format with a label for each token, such as conll, in the same scheme; or set --misaligned."
        )
    # O comes last, so that the id -1 of a label in doubt reads as O and is in no span.
    notation = interpretation.notation
    labels = Labels([*certain.values, notation.spelling.outside], *notation)
    has_only_outside = not labels.kind_names
    is_plain = labels.scheme == "plain" and not has_only_outside
    if scheme and is_plain:
        raise DataError(f"{corpus.locate(0)}: plain labels and spans cannot be rewritten as each other. Drop --scheme.")
    if is_plain and is_unknown.any() and form not in _FORMATS_WITH_UNKNOWN_LABELS:
        logger.warning("An unknown label is written as ?. To read it as that, set `partial = true` in [corpus].")

    if scheme:
        written = labels.rewrite(certain.ids, starts, scheme)
    else:
        written = Column(corpus.labels.ids, [value or UNKNOWN for value in corpus.labels.values])
    assert corpus.label is not None
    outermost = labels.spans(certain.ids, starts)
    spans, kind_names = all_spans(corpus, outermost, labels.kind_names, known=~is_unknown)
    overlaps, layers = None, {}
    if len(spans) > len(outermost) and form in FORMATS_WITH_COLUMNS:
        layers = _layer_columns(spans[~match_rows(spans, outermost)], starts, kind_names, labels, scheme)
    elif len(spans) > len(outermost):
        overlaps = Overlaps(partial(_character_spans, corpus, outermost, kind_names), len(spans) - len(outermost))
    return LabelledBatch(
        corpus=corpus if form == "conllu" and any(corpus.originals or ()) else _without_labels(corpus),
        labels=written,
        other_columns=layers,
        spans=partial(_character_spans, corpus, spans, kind_names),
        is_plain=is_plain,
        extras=_token_keys(corpus) if form == "jsonl" else None,
        name=corpus.label,
        replaces=corpus.label,
        is_unknown=is_unknown,
        overlaps=overlaps,
    )


def _layer_columns(
    spans: np.ndarray, starts: np.ndarray, kind_names: list[str], like: Labels, scheme: Scheme | None
) -> dict[str, Column]:
    """A column for each layer of these spans, the innermost first, so that the outermost labels stay last."""
    layers = assign_layers(spans)
    spelling = STANDARD if scheme else like.spelling
    columns = {}
    for layer in range(layers.max(), -1, -1):
        own = spans[layers == layer]
        columns[f"inner{layer + 1}"] = spans_to_labels(
            own, starts, kind_names, scheme or like.scheme, like.separator, spelling
        )
    return columns


def _without_labels(corpus: Corpus) -> Corpus:
    """Writers call the labels `label`, so another column of that name gets one for its place."""
    names = {"label": f"col{list(corpus.columns).index('label')}"} if "label" in corpus.columns else {}
    columns = {names.get(name, name): column for name, column in corpus.columns.items() if name != corpus.label}
    return replace(corpus, columns=columns, label=None)


def _token_keys(corpus: Corpus) -> list[dict[str, Any]]:
    """For each document, its `tokens` and `sents` if reading its text again would split it in other places."""
    tokenizer = Tokenizer()
    keys: list[dict[str, Any]] = []
    for text, sentences in texts_with_offsets(corpus):
        own = [sentence for sentence in sentences if sentence]
        tokens = list(itertools.chain.from_iterable(own))
        do_overlap = any(end > start for (_, end), (start, _) in itertools.pairwise(tokens))
        firsts = cumulative_starts(len(sentence) for sentence in own)[:-1].tolist()
        if do_overlap or (tokens == tokenizer.tokens(text) and firsts == tokenizer.sentence_firsts(text, tokens)):
            keys.append({})
        else:
            sents = [{"start": sentence[0][0], "end": sentence[-1][1]} for sentence in own]
            keys.append({"tokens": [{"start": start, "end": end} for start, end in tokens], "sents": sents})
    return keys


def _character_spans(corpus: Corpus, token_spans: np.ndarray, kind_names: list[str]) -> list[list[SpanRow]]:
    """Each document's spans, as offsets into its text."""
    offsets = corpus.with_text().offsets
    assert offsets is not None
    spans: list[SpanRow] = [
        (int(offsets[first, 0]), int(offsets[stop - 1, 1]), kind_names[kind])
        for first, stop, kind in token_spans.tolist()
    ]
    document_bounds = np.searchsorted(token_spans[:, 0], corpus.document_token_starts).tolist()
    return [spans[first:stop] for first, stop in itertools.pairwise(document_bounds)]
