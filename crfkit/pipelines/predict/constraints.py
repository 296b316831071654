"""What a user says about some tokens' labels, as a bias."""

import unicodedata
from collections.abc import Iterable, Mapping, Sequence

import numpy as np

from crfkit.corpus.corpus import Corpus
from crfkit.corpus.labels import Labels, is_span_label
from crfkit.corpus.partial import Partial
from crfkit.errors import DataError, suggest
from crfkit.models.base import Bias
from crfkit.pipelines.storage.structure import Blueprint

Allowed = str | Iterable[str] | None
# By token index, or one for each token.
Constraints = Mapping[int, Allowed] | Sequence[Allowed] | None


def from_lists(constraints: Sequence[Constraints], corpus: Corpus) -> Partial:
    """`constraints` has an entry for each sentence."""
    numbers: dict[tuple[str, ...], int] = {(): 0}
    ids, starts = np.zeros(len(corpus), np.int32), corpus.sentence_starts.tolist()
    if len(constraints) != corpus.n_sentences:
        raise DataError("there are not as many constraints as sentences. Give None for a sentence that has none.")
    for sentence, given in enumerate(constraints):
        length = starts[sentence + 1] - starts[sentence]
        for token, allowed in given.items() if isinstance(given, Mapping) else enumerate(given or ()):
            names = () if allowed is None else (allowed,) if isinstance(allowed, str) else tuple(allowed)
            if not -length <= token < length or (allowed is not None and not names):
                raise DataError(f"sequence {sentence}, token {token}: constrain a token that is there, to some label.")
            ids[starts[sentence] + token % length] = numbers.setdefault(names, len(numbers))
    return Partial(ids, list(map(list, numbers)))


def as_bias(partial: Partial, blueprint: Blueprint, corpus: Corpus) -> Bias:
    """A name is a label in the user's scheme, or a kind such as PER for any of its labels."""
    labels, data = blueprint.labels, blueprint.data_labels
    rows = np.zeros((len(partial.sets), len(labels)), bool)
    for number, names in enumerate(partial.sets):
        rows[number] = not names
        for name in (unicodedata.normalize("NFC", name) for name in names):
            if name in labels.kind_names:
                fits = labels.kinds == labels.kind_names.index(name)
            else:
                fits = labels.fits(Labels([name], data.scheme if is_span_label(name) else "plain"))[0]
            if not fits.any():
                where = corpus.locate(int((partial.ids == number).argmax()))
                raise DataError(f"{where}: the model has no label {name!r}. {suggest(name, data.names)}")
            rows[number] |= fits
    return Bias(np.where(rows, 0, -np.inf).astype(np.float32), partial.ids)
