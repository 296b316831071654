"""Features that the caller has made: python-crfsuite's dicts and lists, and NumPy rows."""

import itertools
import numbers
from collections.abc import Iterator, Mapping, Sequence
from typing import Any

import numpy as np

from crfkit.corpus.corpus import Column, Corpus, ObjectColumn, interner, starts_of
from crfkit.errors import DataError
from crfkit.features.base import ContextExtractor, Description, Observed

COLUMN = "features"
DEEPEST = 32


def feature_dicts() -> ContextExtractor:
    """For Python callers: each token is a dict or list of features as python-crfsuite takes them, or an array."""
    return _Dicts()


def corpus_of_dicts(sentences: Sequence[Any], first_number: int = 0) -> Corpus:
    """Each sequence is a document. A 2-D array is a sequence of rows."""
    listed = []
    for number, sentence in enumerate(sentences, first_number):
        sentence = sentence.items() if type(sentence).__name__ == "ItemSequence" else sentence
        if isinstance(sentence, str | bytes | Mapping) or not hasattr(sentence, "__iter__"):
            raise DataError(
                f"sequence {number} is {sentence!r:.60}, not a list of tokens. Pass a list of lists of dicts."
            )
        listed.append(sentence if isinstance(sentence, list) else list(sentence))
    tokens, starts = list(itertools.chain.from_iterable(listed)), starts_of(map(len, listed))
    ids = np.arange(len(tokens), dtype=np.int32)
    columns = {"word": Column(ids * 0, ["_"]), COLUMN: ObjectColumn(ids, tokens)}
    return Corpus(columns, starts, np.arange(len(listed) + 1), first_sentence=first_number)


class _Dicts(ContextExtractor):
    takes_dicts = True

    def extract(self, words: Column, corpus: Corpus) -> Observed:
        tokens: list[Any] = (
            words.values
            if np.array_equal(words.ids, np.arange(len(words.ids)))
            else [words.values[i] for i in words.ids]
        )
        kinds, items = set(map(type, tokens)), interner()
        if kinds <= {dict} or kinds <= {list, tuple}:
            # Most tokens repeat the same few items, so each distinct item is described once.
            flat = itertools.chain.from_iterable(map(dict.items, tokens) if dict in kinds else tokens)
            try:
                types = np.fromiter(map(items.__getitem__, flat), np.int32)
                descriptions = [_describe(dict([item]) if dict in kinds else [item]) for item in items]
                return Observed(types, descriptions, starts_of(map(len, tokens)))
            except (TypeError, ValueError):  # Nested values, or a fault whose token the slow way will name.
                pass
        described: list[Description] = []
        try:
            described.extend(map(_describe, tokens))
        except ValueError as error:
            raise DataError(f"{corpus.locate(len(described))}: {error}") from None
        return Observed(np.arange(len(tokens)), described)


def _describe(token: Any) -> Description:
    if isinstance(token, str | bytes | numbers.Number) or token is None:
        raise ValueError(
            f"{token!r:.60} is not a dict, list or array of features. "
            "For plain words, give crfkit.CRF a config, such as 'ner'."
        )
    if isinstance(token, np.ndarray) and token.dtype.kind in "biuf":
        if token.ndim != 1:
            raise ValueError(f"its features have the shape {token.shape}. Give each token one row.")
        return token
    described: dict[str, float] = {}
    for name, value in _flatten(token, "", 0):
        described[name] = described.get(name, 0) + value
    return next(iter(described)) if list(described.values()) == [1] else described


def _flatten(features: Any, prefix: str, depth: int) -> Iterator[tuple[str, float]]:
    if depth > DEEPEST:
        raise ValueError(f"its features are nested over {DEEPEST} deep. Flatten them.")
    if isinstance(features, np.ndarray) and features.dtype.kind in "biuf":
        features = dict(zip(map(str, itertools.count()), features.ravel().tolist(), strict=False))
    if not isinstance(features, Mapping):
        if not isinstance(features, list | tuple | set | frozenset | np.ndarray):
            raise ValueError(
                f"{prefix[:-1] or 'it'} is {features!r:.40}. Use a string, a number, a dict or a list of strings."
            )
        names = [prefix + _text(name) for name in features]
        yield from ((name, 1.0) for name in (sorted(names) if isinstance(features, set | frozenset) else names))
        return
    for key, value in features.items():
        if isinstance(value, str | bytes):
            yield f"{prefix}{_text(key)}:{_text(value)}", 1.0
        elif isinstance(value, numbers.Real | np.bool_):
            yield prefix + _text(key), float(value)
        else:
            yield from _flatten(value, f"{prefix}{_text(key)}:", depth + 1)


def _text(name: Any) -> str:
    if not isinstance(name, str | bytes):
        raise ValueError(f"{name!r:.40} cannot name a feature. Use a string; for a vector, use a NumPy array.")
    return name.decode("utf-8", "surrogateescape") if isinstance(name, bytes) else str(name)
