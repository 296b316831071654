"""What is worth knowing about labelled data before training on it."""

import itertools
from collections import Counter, defaultdict
from typing import Any

from crfkit.corpus.corpus import Corpus
from crfkit.corpus.findings import Findings
from crfkit.corpus.labels import MOST_LABELS, Labels, detect_scheme, is_span_label
from crfkit.corpus.partial import Partial
from crfkit.errors import DataError


def describe(corpus: Corpus, findings: Findings) -> dict[str, Any]:
    """Counts, labels and the scheme. What looks wrong goes into `findings`."""
    gold, starts = Partial.of(corpus.labels).certain(), corpus.sentence_starts
    if len(gold.values) > MOST_LABELS:
        raise DataError(f"{corpus.locate(0)}: there are {len(gold.values):,} labels. If these are words, pass --label.")
    labels = Labels(gold.values, detect_scheme(gold, starts))
    firsts = {name: int((gold.ids == number).argmax()) for number, name in enumerate(gold.values)}
    for token in labels.illegal(gold.ids, starts).tolist():
        before = "the start" if token in starts else gold.values[gold.ids[token - 1]]
        message = f"{gold.values[gold.ids[token]]} after {before} is illegal here in {labels.scheme.upper()}."
        findings.add("illegal tag sequences", f"{corpus.locate(token)}: {message}")
    spellings = defaultdict(list)
    for name in gold.values:
        spellings[name.casefold() if labels.scheme == "plain" or name[1:2] != "-" else name[2:].casefold()].append(name)
    for names in spellings.values():
        if len({name[2:] if name[1:2] == "-" and labels.scheme != "plain" else name for name in names}) > 1:
            findings.add("labels that differ only in case", f"{corpus.locate(firsts[names[-1]])}: {', '.join(names)}.")
    odd = [name for name in gold.values if not is_span_label(name)]
    for name in odd if len(odd) < len(gold.values) / 2 else ():
        findings.add(
            "labels outside the scheme",
            f"{corpus.locate(firsts[name])}: {name!r} marks no span, though most labels do.",
        )
    counts = Counter(gold.ids.tolist())
    return {
        "documents": corpus.n_documents,
        "sentences": corpus.n_sentences,
        "tokens": len(corpus),
        "longest_sentence": max(stop - first for first, stop in itertools.pairwise(starts.tolist())),
        "columns": list(corpus.columns),
        "scheme": labels.scheme,
        "unknown_labels": counts[-1],
        "labels": {name: counts[number] for number, name in sorted(enumerate(gold.values), key=lambda pair: pair[1])},
    }


def compare(train: Corpus, dev: Corpus, findings: Findings) -> None:
    known, theirs = set(Partial.of(train.labels).certain().values), Partial.of(dev.labels).certain()
    for number, name in enumerate(theirs.values):
        if name not in known:
            findings.add(
                "dev labels missing from train", f"{dev.locate(int((theirs.ids == number).argmax()))}: {name}."
            )
    places, in_dev = (
        list(
            zip(
                map(tuple, corpus.by_sentence(corpus.words.composed().strings())),
                corpus.sentence_starts.tolist(),
                strict=False,
            )
        )
        for corpus in (train, dev)
    )
    in_train = dict(reversed(places))
    for words, token in in_dev:
        if words and words in in_train:
            message = f"{' '.join(words)!r:.60} is also at {train.locate(in_train[words])}."
            findings.add("sentences in both train and dev", f"{dev.locate(token)}: {message}")
