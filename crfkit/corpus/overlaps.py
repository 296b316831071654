"""All the spans of a corpus, where they overlap. Its column of labels holds only the outermost."""

from dataclasses import replace

import numpy as np

from crfkit.corpus.corpus import Corpus, concatenated_ranges
from crfkit.corpus.labels.layers import covers_only, in_reading_order, match_rows, renumber_kinds

Array = np.ndarray


def keep_overlaps(corpus: Corpus) -> Corpus:
    """The corpus, marked so that all its spans are learnt and scored. Sentences that share a span become one."""
    corpus = replace(corpus, provenance=corpus.provenance._replace(keeps_overlaps=True))
    if corpus.spans is None:
        return corpus
    firsts, stops = corpus.spans.bounds.T
    is_kept = ~np.isin(corpus.sentence_starts, concatenated_ranges(firsts + 1, stops))
    n_kept_before = np.cumsum(is_kept) - 1
    return replace(
        corpus, sentence_starts=corpus.sentence_starts[is_kept], document_starts=n_kept_before[corpus.document_starts]
    )


def overlapping_kinds(corpus: Corpus) -> list[str]:
    """The kinds that `further_spans` may have, of which the labels may lack some."""
    return corpus.spans.kinds.composed().values if corpus.spans and corpus.provenance.keeps_overlaps else []


def further_spans(corpus: Corpus, outermost: Array, kind_names: list[str], known: Array) -> Array:
    """The spans that the labels do not hold, if the corpus keeps them, as rows of (first token, stop token, kind).

    Args:
        outermost: The spans that the labels spell.
        kind_names: What the kinds' numbers stand for. It must have all of `overlapping_kinds`.
        known: Whether each token's label is known. A span with a token that is not is left out.
    """
    if corpus.spans is None or not corpus.provenance.keeps_overlaps:
        return np.empty((0, 3), np.int64)
    kinds = corpus.spans.kinds.composed()
    spans = renumber_kinds(np.column_stack([corpus.spans.bounds, kinds.ids]), kinds.values, kind_names)
    return spans[covers_only(spans, known) & ~match_rows(spans, outermost)]


def all_spans(corpus: Corpus, outermost: Array, kind_names: list[str], known: Array) -> tuple[Array, list[str]]:
    """The outermost spans and the further ones in reading order, and `kind_names` with any new ones after them."""
    names = list(dict.fromkeys([*kind_names, *overlapping_kinds(corpus)]))
    further = further_spans(corpus, outermost, names, known)
    return in_reading_order(np.concatenate([outermost, further])) if len(further) else outermost, names
