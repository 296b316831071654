"""What is worth knowing about labelled data before training on it."""

import itertools
from collections import Counter, defaultdict
from collections.abc import Iterator
from typing import Any

from crfkit.corpus.corpus import Column, Corpus
from crfkit.corpus.findings import Findings
from crfkit.corpus.labels import MOST_LABELS, Labels, Scheme, detect_scheme, is_span_label
from crfkit.corpus.partial import Partial
from crfkit.errors import DataError


def describe(corpus: Corpus, findings: Findings) -> dict[str, Any]:
    """Return a labelled corpus's sizes, columns, scheme and label counts, and add what looks wrong to `findings`."""
    gold = Partial.of(corpus.labels).certain()
    if len(gold.values) > MOST_LABELS:
        raise DataError(f"{corpus.locate(0)}: there are {len(gold.values):,} labels. If these are words, pass --label.")
    scheme = detect_scheme(gold, corpus.sentence_starts)
    _find_illegal_sequences(corpus, gold, scheme, findings)
    _find_case_variants(corpus, gold, scheme, findings)
    _find_labels_outside_scheme(corpus, gold, findings)

    counts_by_id = Counter(gold.ids.tolist())
    counts_by_name = {name: counts_by_id[number] for number, name in enumerate(gold.values)}
    sentence_lengths = [stop - first for first, stop in itertools.pairwise(corpus.sentence_starts.tolist())]
    return {
        "documents": corpus.n_documents,
        "sentences": corpus.n_sentences,
        "tokens": len(corpus),
        "longest_sentence": max(sentence_lengths),
        "columns": list(corpus.columns),
        "scheme": scheme,
        "unknown_labels": counts_by_id[-1],
        "labels": dict(sorted(counts_by_name.items())),
    }


def compare(train: Corpus, dev: Corpus, findings: Findings) -> None:
    """Add to `findings` what would make dev scores mislead: labels that train lacks, and sentences that both have."""
    train_labels = set(Partial.of(train.labels).certain().values)
    dev_gold = Partial.of(dev.labels).certain()
    for name in dev_gold.values:
        if name not in train_labels:
            findings.add("dev labels missing from train", f"{_locate_first(dev, dev_gold, name)}: {name}.")

    first_in_train: dict[tuple[str, ...], int] = {}
    for words, token in _sentences(train):
        first_in_train.setdefault(words, token)
    for words, token in _sentences(dev):
        if words and words in first_in_train:
            message = f"{' '.join(words)!r:.60} is also at {train.locate(first_in_train[words])}."
            findings.add("sentences in both train and dev", f"{dev.locate(token)}: {message}")


def _find_illegal_sequences(corpus: Corpus, gold: Column, scheme: Scheme, findings: Findings) -> None:
    starts = corpus.sentence_starts
    for token in Labels(gold.values, scheme).illegal(gold.ids, starts).tolist():
        previous = "the start" if token in starts else gold.values[gold.ids[token - 1]]
        message = f"{gold.values[gold.ids[token]]} after {previous} is illegal here in {scheme.upper()}."
        findings.add("illegal tag sequences", f"{corpus.locate(token)}: {message}")


def _find_case_variants(corpus: Corpus, gold: Column, scheme: Scheme, findings: Findings) -> None:
    """Find labels such as B-PER and I-Per, which are probably meant to be of one kind."""
    groups = defaultdict(list)
    for name in gold.values:
        groups[_without_prefix(name, scheme).casefold()].append(name)
    for names in groups.values():
        spellings = {_without_prefix(name, scheme) for name in names}
        if len(spellings) > 1:
            where = _locate_first(corpus, gold, names[-1])
            findings.add("labels that differ only in case", f"{where}: {', '.join(names)}.")


def _find_labels_outside_scheme(corpus: Corpus, gold: Column, findings: Findings) -> None:
    plain_names = [name for name in gold.values if not is_span_label(name)]
    if len(plain_names) < len(gold.values) / 2:
        for name in plain_names:
            where = _locate_first(corpus, gold, name)
            findings.add("labels outside the scheme", f"{where}: {name!r} marks no span, though most labels do.")


def _without_prefix(name: str, scheme: Scheme) -> str:
    has_prefix = scheme != "plain" and name[1:2] == "-"
    return name[2:] if has_prefix else name


def _locate_first(corpus: Corpus, gold: Column, name: str) -> str:
    """Say where the first token with this label is."""
    has_label = gold.ids == gold.values.index(name)
    return corpus.locate(int(has_label.argmax()))


def _sentences(corpus: Corpus) -> Iterator[tuple[tuple[str, ...], int]]:
    """Each sentence's words, and the number of its first token."""
    sentences = corpus.by_sentence(corpus.words.composed().strings())
    first_tokens = corpus.sentence_starts[:-1].tolist()
    return zip(map(tuple, sentences), first_tokens, strict=True)
