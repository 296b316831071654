"""Giving a model the tokens of its own training data, and aligning its spans with a Doc's tokens again."""

import bisect
import logging
from collections.abc import Sequence

import numpy as np
from spacy.tokens import Doc

from crfkit.corpus.documents import CharSpan, CorpusBuilder
from crfkit.corpus.findings import Findings
from crfkit.corpus.shapes.alignment import SpanAligner
from crfkit.corpus.shapes.spacy_docs import BEGINS, INSIDE, DocTokens
from crfkit.corpus.sources.source import Source
from crfkit.corpus.text.tokenizer import Tokenizer
from crfkit.pipelines.predict.spans import Span

_IOB = {"B": BEGINS, "I": INSIDE}
_MAX_WIDENING = 2  # A span that would grow to more than this many times its length is skipped.

logger = logging.getLogger(__name__)


def tokenize_docs(docs: Sequence[Doc], tokenizer: Tokenizer, column: str, keeps_entities: bool) -> DocTokens:
    """Tokenize each Doc's text as `tag_text` would, but keep the Doc's own sentences if it has any.

    If it `keeps_entities`, a token also ends wherever an entity that is already set does.
    """
    aligner = SpanAligner(tokenizer, misaligned="split")
    source = Source.named("the Doc", Findings(quiet=True))
    builder = CorpusBuilder({column: 0}, label=None, has_text=True)
    entities: list[tuple[int, int]] = []
    for doc in docs:
        held = [CharSpan(ent.start_char, ent.end_char, str(ent.label)) for ent in doc.ents] if keeps_entities else []
        starts = [sentence.start_char for sentence in doc.sents] if doc.has_annotation("SENT_START") else None
        document = aligner.document(source, _doc_text(doc), held or None, sentence_starts=starts)
        builder.add(document, source.name)
        # An entity's label is the hash of its type, so B-123 gives a token's ENT_IOB and ENT_TYPE.
        labels = (row[1] if held else "O" for row in document.rows())
        entities += [(_IOB[label[0]], int(label[2:])) if label != "O" else (0, 0) for label in labels]
    corpus = builder.build()
    assert corpus.offsets is not None
    entity_rows = np.array(entities, np.uint64).reshape(-1, 2)
    return DocTokens(corpus, np.empty(0, int), corpus.offsets[:, 0], entity_rows, is_recut=True)


def _doc_text(doc: Doc) -> str:
    """The same as `doc.text`, which is several times slower because it makes an object for each token."""
    strings = doc.vocab.strings
    return "".join([strings[word] + " " * has_space for word, has_space in doc.to_array(["ORTH", "SPACY"]).tolist()])


def align_spans(doc: Doc, spans: list[Span], may_overlap: bool) -> list[Span]:
    """Spans by character, as spans of the Doc's tokens. Of two that would then be one, the likelier stays.

    So it does of two that would share a token, unless they `may_overlap`.
    """
    if not spans:
        return []
    starts, lengths = doc.to_array(["IDX", "LENGTH"]).T.tolist()
    aligned: dict[tuple[int, int, str], Span] = {}
    taken: set[int] = set()
    for span in sorted(spans, key=lambda span: -span.confidence):
        first, stop = bisect.bisect_right(starts, span.start) - 1, bisect.bisect_left(starts, span.end)
        if starts[first] + lengths[first] <= span.start:  # It starts with the space after a token.
            first += 1
        if first >= stop or not (may_overlap or taken.isdisjoint(range(first, stop))):
            continue
        if starts[stop - 1] + lengths[stop - 1] - starts[first] > _MAX_WIDENING * (span.end - span.start) + 2:
            text = doc.text[span.start : span.end]
            logger.info("%r is skipped, since it is a small part of the token %r.", text, doc[first].text)
            continue
        taken.update(range(first, stop))
        aligned.setdefault((first, stop, span.label), span._replace(start=first, end=stop))
    return sorted(aligned.values(), key=lambda span: (span.start, -span.end))
