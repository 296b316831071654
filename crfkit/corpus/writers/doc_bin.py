"""Writing spaCy's binary .spacy files."""

import itertools
from collections.abc import Iterable, Iterator

from spacy.tokens import Doc, DocBin
from spacy.vocab import Vocab

from crfkit.corpus.writers.labelled import Labelled


def to_doc_bin(batches: Iterable[Labelled]) -> bytes:
    """Spans become `doc.ents` and plain labels `token.tag_`. Confidences go in `doc.user_data`."""
    vocab, docs = Vocab(), DocBin(store_user_data=True)
    for batch in batches:
        for doc in _docs(vocab, batch):
            docs.add(doc)
    return docs.to_bytes()


def _docs(vocab: Vocab, batch: Labelled) -> Iterator[Doc]:
    corpus = batch.corpus.with_text()
    assert corpus.offsets is not None
    opens_sentence, labels = set(corpus.sentence_starts.tolist()), batch.labels.strings()
    # Of the other columns, only those that spaCy takes as free text are kept.
    other = {"tags": ("tag", "xpos", "pos"), "lemmas": ("lemma",)}
    columns = {
        key: corpus.columns[name].strings()
        for key, names in other.items()
        for name in reversed(names)
        if name in corpus.columns
    }
    columns |= {"tags": labels} if batch.is_plain else {}
    bounds = itertools.pairwise(corpus.document_token_starts.tolist())
    for (text, spans), (first, stop) in zip(batch.documents(), bounds, strict=True):
        words, spaces, tokens = _cover(text, corpus.offsets[first:stop].tolist())
        starts = [not n or (bool(t) and first + (t or 0) in opens_sentence) for n, t in enumerate(tokens)]
        given = {key: ["" if t is None else values[first + t] for t in tokens] for key, values in columns.items()}
        doc = Doc(vocab, words, spaces, sent_starts=starts, **given)  # type: ignore[arg-type]
        if not batch.is_plain:
            found = (doc.char_span(start, end, label or "SPAN") for start, end, label, *_ in spans)
            unknown = [doc[n : n + 1] for n, t in enumerate(tokens) if t is not None and labels[first + t] == "?"]
            doc.set_ents(list(filter(None, found)), missing=unknown)
        doc.user_data["crfkit.confidences"] = [span[3] for span in spans if len(span) > 3]
        yield doc


def _cover(text: str, offsets: list[list[int]]) -> tuple[list[str], list[bool], list[int | None]]:
    """spaCy's words and spaces for `text`, and each word's own token. What lies between tokens is a word too."""
    pieces: list[tuple[str, bool, int | None]] = []
    done = 0
    for token, (start, end) in enumerate(offsets):
        if start > done:
            pieces.append((text[done:start], False, None))
        following = offsets[token + 1][0] if token + 1 < len(offsets) else len(text)
        has_space = end < following and text[end] == " "
        pieces.append((text[start:end], has_space, token))
        done = end + has_space
    if done < len(text):
        pieces.append((text[done:], False, None))
    return [piece[0] for piece in pieces], [piece[1] for piece in pieces], [piece[2] for piece in pieces]
