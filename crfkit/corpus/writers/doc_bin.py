"""Writing spaCy's binary .spacy files."""

import itertools
from collections.abc import Iterable, Iterator
from dataclasses import replace
from functools import partial

import numpy as np
from spacy.tokens import Doc, DocBin, SpanGroup
from spacy.vocab import Vocab

from crfkit.corpus.corpus import Corpus
from crfkit.corpus.labels.spelling import DEFAULT_KIND
from crfkit.corpus.writers.batch import LabelledBatch, SpanLists, SpanRow

# The arguments of Doc that take free text, and the columns that may fill each. The first that exists is used.
_ANNOTATION_COLUMNS = {"tags": ("tag", "xpos", "pos"), "lemmas": ("lemma",)}


def to_doc_bin(batches: Iterable[LabelledBatch]) -> bytes:
    """The contents of a .spacy file with one Doc for each document.

    Spans become `doc.ents`, and plain labels become `token.tag_`. The spans' confidences, if they have any, are in
    `doc.user_data["crfkit.confidences"]`. Where spans may overlap, those are the outermost, and `doc.spans["sc"]` has
    them all, with their confidences as its `scores`.
    """
    vocab = Vocab()
    doc_bin = DocBin(store_user_data=True)
    for batch in batches:
        for doc in _docs(vocab, batch):
            doc_bin.add(doc)
    return doc_bin.to_bytes()


def _docs(vocab: Vocab, batch: LabelledBatch) -> Iterator[Doc]:
    if not _words_are_in_text(batch.corpus):
        batch = _with_words_as_text(batch)
    corpus = batch.corpus.with_text()
    assert corpus.offsets is not None
    sentence_firsts = set(corpus.sentence_starts.tolist())
    labels = batch.known_labels()
    annotations = _annotations(batch, labels)
    bounds = itertools.pairwise(corpus.document_token_starts.tolist())
    documents = list(batch.documents())
    outermost = batch.overlaps.outermost() if batch.overlaps else [spans for _, spans in documents]
    for (text, all_spans), spans, (first, stop) in zip(documents, outermost, bounds, strict=True):
        words, spaces, tokens = _spacy_words(text, corpus.offsets[first:stop].tolist(), first_token=first)
        # The first sentence starts at the Doc's first word, even if that is white space before the first token.
        sent_starts = [
            index == 0 or (token != first and token in sentence_firsts) for index, token in enumerate(tokens)
        ]
        arguments = {name: _for_each_word(values, tokens) for name, values in annotations.items()}
        doc = Doc(vocab, words, spaces, sent_starts=sent_starts, **arguments)  # type: ignore[arg-type]
        if not batch.is_plain:
            _set_entities(doc, spans, [token is not None and not labels[token] for token in tokens])
        doc.user_data["crfkit.confidences"] = [confidence for span in spans for confidence in span[3:]]
        if batch.overlaps:
            _set_group(doc, all_spans)
        yield doc


def _words_are_in_text(corpus: Corpus) -> bool:
    """They are not where CoNLL-U has "de" and "el" for "del". A Doc's words must spell its text."""
    if corpus.texts is None or corpus.offsets is None:
        return True
    lengths = np.array(list(map(len, corpus.words.values)), int)[corpus.words.ids]
    return bool((lengths == corpus.offsets[:, 1] - corpus.offsets[:, 0]).all())


def _with_words_as_text(batch: LabelledBatch) -> LabelledBatch:
    """The batch with its words, joined by spaces, as its texts."""
    old = batch.corpus
    new = replace(old, texts=None, offsets=None).with_text()
    overlaps = batch.overlaps and batch.overlaps._replace(outermost=partial(_move, batch.overlaps.outermost, old, new))
    return replace(batch, corpus=new, spans=partial(_move, batch.spans, old, new), overlaps=overlaps)


def _move(spans: SpanLists, old: Corpus, new: Corpus) -> list[list[SpanRow]]:
    """The spans, at their tokens' offsets in the `new` texts."""
    assert old.offsets is not None
    assert new.offsets is not None
    moved = []
    for (first, stop), own in zip(itertools.pairwise(old.document_token_starts.tolist()), spans(), strict=True):
        starts, ends = (
            dict(zip(old.offsets[first:stop, side].tolist(), new.offsets[first:stop, side].tolist(), strict=True))
            for side in (0, 1)
        )
        moved.append([(starts[span[0]], ends[span[1]], *span[2:]) for span in own])
    return moved


def _annotations(batch: LabelledBatch, labels: list[str]) -> dict[str, list[str]]:
    """Each token's tag and lemma, where there are any, by the name of Doc's argument."""
    columns = batch.corpus.columns
    annotations = {}
    for argument, names in _ANNOTATION_COLUMNS.items():
        if present := [name for name in names if name in columns]:
            annotations[argument] = columns[present[0]].strings()
    if batch.is_plain:
        annotations["tags"] = labels
    return annotations


def _spacy_words(
    text: str, offsets: list[list[int]], first_token: int
) -> tuple[list[str], list[bool], list[int | None]]:
    """Cut `text` as spaCy needs: words, and whether one space follows each, which together give all of the text.

    The third list has each word's token number in the corpus. Whatever else lies between tokens becomes a word of
    its own, and has None there.
    """
    words: list[str] = []
    spaces: list[bool] = []
    tokens: list[int | None] = []

    def add(word: str, has_space: bool, token: int | None) -> None:
        words.append(word)
        spaces.append(has_space)
        tokens.append(token)

    position = 0
    for index, (start, end) in enumerate(offsets):
        if start > position:
            add(text[position:start], has_space=False, token=None)
        next_start = offsets[index + 1][0] if index + 1 < len(offsets) else len(text)
        has_space = end < next_start and text[end] == " "
        add(text[start:end], has_space, token=first_token + index)
        position = end + 1 if has_space else end
    if position < len(text):
        add(text[position:], has_space=False, token=None)
    return words, spaces, tokens


def _for_each_word(values: list[str], tokens: list[int | None]) -> list[str]:
    """From one value for each token of the corpus, one for each of a Doc's words. A word that is no token gets ""."""
    return ["" if token is None else values[token] for token in tokens]


def _set_entities(doc: Doc, spans: Iterable[SpanRow], is_unknown: list[bool]) -> None:
    """Set `doc.ents`, and mark the words with unknown labels as missing, so that they do not read back as O."""
    entities = [doc.char_span(start, end, label or DEFAULT_KIND) for start, end, label, *_ in spans]
    unknown = [doc[index : index + 1] for index, unknown in enumerate(is_unknown) if unknown]
    doc.set_ents([entity for entity in entities if entity], missing=unknown)


def _set_group(doc: Doc, spans: Iterable[SpanRow]) -> None:
    """Set the span group that spaCy's span categorizer uses."""
    found = [(doc.char_span(span[0], span[1], span[2] or DEFAULT_KIND), span[3:]) for span in spans]
    scores = [confidence[0] for span, confidence in found if span and confidence]
    members = [span for span, _ in found if span]
    doc.spans["sc"] = SpanGroup(doc, name="sc", spans=members, attrs={"scores": scores} if scores else {})
