"""What is worth knowing about labelled data before training on it."""

import itertools
from collections import Counter, defaultdict
from collections.abc import Iterator
from typing import Any

import numpy as np

from crfkit.corpus.columns.label_names import is_number
from crfkit.corpus.columns.profile import ColumnProfile
from crfkit.corpus.corpus import Column, Corpus
from crfkit.corpus.findings import Findings
from crfkit.corpus.labels.detection import NO_HINTS, LabelHints, LabelInterpretation, interpret_labels
from crfkit.corpus.labels.layers import MAX_DEPTH
from crfkit.corpus.labels.schemes import MAX_LABELS, Labels
from crfkit.corpus.labels.spelling import STANDARD
from crfkit.corpus.plausibility import PICK_LABELS
from crfkit.evaluation.overlap_checks import LayeredSpans, count_overlaps, find_deep_spans, find_unseen_overlaps

_LONG_SEQUENCE = 2000
_MANY_SENTENCES = 20


def describe(
    corpus: Corpus, findings: Findings, hints: LabelHints = NO_HINTS, max_depth: int = MAX_DEPTH
) -> dict[str, Any]:
    """Return a labelled corpus's sizes, columns, scheme and label counts, and add what looks wrong to `findings`.

    If some spans overlap, `overlaps` counts them. A model may have `max_depth` layers of those.
    """
    interpretation = interpret_labels(corpus.labels, corpus.sentence_starts, hints)
    gold = interpretation.read(corpus.labels).certain()
    labels = Labels(gold.values, *interpretation.notation)
    find_weak_labels(corpus, labels, hints.spans, findings)
    if hints.scheme != "plain":
        find_stray_labels(corpus, interpretation, findings)
    if len(labels) > MAX_LABELS:
        problem = f"there are {len(labels):,} labels, and the limit is {MAX_LABELS:,}."
        findings.add("labels over the limit", f"{corpus.locate(0)}: {problem} If these are words, pass --label.")
    else:
        _find_illegal_sequences(corpus, gold, labels, findings)
        _find_case_variants(corpus, gold, labels, findings)

    overlaps = {}
    if layered := _find_layers(corpus, hints):
        overlaps["overlaps"] = count_overlaps(layered, max_depth)
        find_deep_spans(layered, max_depth, findings)

    counts_by_id = Counter(gold.ids.tolist())
    counts_by_name = {name: counts_by_id[number] for number, name in enumerate(gold.values)}
    sentence_lengths = [stop - first for first, stop in itertools.pairwise(corpus.sentence_starts.tolist())]
    return {
        "documents": corpus.n_documents,
        "sentences": corpus.n_sentences,
        "tokens": len(corpus),
        "longest_sentence": max(sentence_lengths),
        "columns": list(corpus.columns),
        "scheme": labels.scheme,
        "unknown_labels": counts_by_id[-1],
        "labels": dict(sorted(counts_by_name.items())),
        **overlaps,
    }


def compare(train: Corpus, dev: Corpus, findings: Findings, hints: LabelHints = NO_HINTS) -> None:
    """Add to `findings` what would make dev scores mislead: labels that train lacks, and sentences that both have."""
    train_labels = set(_certain(train, hints).values)
    dev_gold = _certain(dev, hints)
    for name in dev_gold.values:
        if name not in train_labels:
            findings.add("dev labels missing from train", f"{_locate_first(dev, dev_gold, name)}: {name}.")

    train_layers, dev_layers = _find_layers(train, hints), _find_layers(dev, hints)
    if train_layers and dev_layers:
        find_unseen_overlaps(train_layers, dev_layers, findings)

    first_in_train: dict[tuple[str, ...], int] = {}
    for words, token in _sentences(train):
        first_in_train.setdefault(words, token)
    for words, token in _sentences(dev):
        if words and words in first_in_train:
            message = f"{' '.join(words)!r:.60} is also at {train.locate(first_in_train[words])}."
            findings.add("sentences in both train and dev", f"{dev.locate(token)}: {message}")


def find_weak_labels(corpus: Corpus, labels: Labels, wants_spans: bool, findings: Findings) -> None:
    """Add to `findings` what would train a poor model. `labels` may be those of more than this corpus."""
    problems = list(_span_problems(ColumnProfile(1, corpus.labels, corpus.sentence_starts), labels, wants_spans))
    if len(corpus) >= _LONG_SEQUENCE and corpus.n_sentences == 1 and not corpus.provenance.from_spans:
        message = f"all {len(corpus):,} tokens are one sentence. Put a blank line after each sentence."
        problems = [("files with no sentence breaks", message)]
    elif len(corpus) >= _MANY_SENTENCES and corpus.n_sentences == len(corpus):
        remedy = "Put a blank line after each sentence only, or set `sentence` to the column of sentence ids."
        problems = [
            ("one-token sentences", f"every sentence is one token, so there is no context to learn from. {remedy}")
        ]
    for kind, message in problems:
        findings.add(kind, f"{corpus.locate(0)}: {message}")


def find_stray_labels(corpus: Corpus, interpretation: LabelInterpretation, findings: Findings) -> None:
    """Add to `findings` the labels that mark no span, where most do."""
    written = corpus.labels.composed()
    kind = "labels outside the scheme"
    if interpretation.notation.scheme == "plain":
        plain_names = [name for name in written.values if name not in ("", "?") and not STANDARD.has(name)]
        if sum(name[1:2] == "-" for name in written.values if STANDARD.has(name)) > len(plain_names):
            for name in plain_names:
                findings.add(
                    kind,
                    f"{_locate_first(corpus, written, name)}: {name!r} marks no span, though most labels do, so all "
                    "are read as plain labels. Correct it, or set `outside` in [corpus] if it stands for O.",
                )
        return
    is_stray = np.array([name in interpretation.strays for name in written.values], bool)[written.ids]
    for token in np.flatnonzero(is_stray).tolist():
        problem = (
            f"{corpus.locate(token)}: {written.values[written.ids[token]]!r} marks no span, though most labels do."
        )
        findings.add_fault(kind, problem, "The token's label is unknown.", "Correct it.")


def _find_layers(corpus: Corpus, hints: LabelHints) -> LayeredSpans | None:
    """The corpus's spans, if some of them overlap."""
    if corpus.spans is None:
        return None
    interpretation = interpret_labels(corpus.labels, corpus.sentence_starts, hints)
    if interpretation.notation.scheme == "plain":
        return None
    gold = interpretation.read(corpus.labels).certain()
    layered = LayeredSpans.find(corpus, gold, Labels(gold.values, *interpretation.notation))
    return layered if layered.layers.any() else None


def _certain(corpus: Corpus, hints: LabelHints) -> Column:
    return interpret_labels(corpus.labels, corpus.sentence_starts, hints).read(corpus.labels).certain()


def _find_illegal_sequences(corpus: Corpus, gold: Column, labels: Labels, findings: Findings) -> None:
    firsts = set(corpus.sentence_starts.tolist())
    may_follow, may_start, _ = labels.allowed
    for token in labels.illegal(gold.ids, corpus.sentence_starts).tolist():
        label, previous = gold.ids[token], gold.ids[token - 1]
        if token in firsts:
            place = "at the end of a sentence" if may_start[label] else "after the start"
        elif previous >= 0 and not may_follow[previous, label]:
            place = f"after {gold.values[previous]}"
        else:
            place = "at the end of a sentence"
        message = f"{gold.values[label]} {place} is illegal in {labels.scheme.upper()}."
        findings.add("illegal tag sequences", f"{corpus.locate(token)}: {message}")


def _find_case_variants(corpus: Corpus, gold: Column, labels: Labels, findings: Findings) -> None:
    """Find labels such as B-PER and I-Per, which are probably meant to be of one kind."""
    groups: defaultdict[str, dict[str, str]] = defaultdict(dict)
    for name, kind in zip(labels.names, labels.kinds.tolist(), strict=True):
        kind_name = labels.kind_names[kind] if kind >= 0 else name
        groups[kind_name.casefold()][name] = kind_name
    for kind_names in groups.values():
        if len(set(kind_names.values())) > 1:
            where = _locate_first(corpus, gold, list(kind_names)[-1])
            findings.add("labels that differ only in case", f"{where}: {', '.join(kind_names)}.")


def _locate_first(corpus: Corpus, gold: Column, name: str) -> str:
    """Say where the first token with this label is."""
    has_label = gold.ids == gold.values.index(name)
    return corpus.locate(int(has_label.argmax()))


def _sentences(corpus: Corpus) -> Iterator[tuple[tuple[str, ...], int]]:
    """Each sentence's words, and the number of its first token."""
    sentences = corpus.by_sentence(corpus.words.composed().strings())
    first_tokens = corpus.sentence_starts[:-1].tolist()
    return zip(map(tuple, sentences), first_tokens, strict=True)


def _span_problems(column: ColumnProfile, labels: Labels, wants_spans: bool) -> Iterator[tuple[str, str]]:
    examples = ", ".join(column.examples())
    has_unknown = column.share(lambda label: label in ("", "?")) > 0
    if not labels.kind_names:
        problem = "there are no spans: no token has a label other than O."
        yield "data with no spans", f"{problem} Check that the export has the annotations. {PICK_LABELS}"
    elif labels.scheme != "plain":
        if has_unknown and not (labels.kinds < 0).any() and column.share(lambda label: label in ("", "?")) > 0.5:
            remedy = "Add some texts in which every span is marked."
            yield "data with no O", f"no token is known to be O, so a model will take every token for a span. {remedy}"
    elif all(map(is_number, labels.names)) and (wants_spans or (len(labels) > 2 and column.share("0".__eq__) > 0.5)):
        remedy = "Give their names, in order from 0, as `label_names` in [corpus] or --label-names."
        yield "labels that are numbers", f"the labels are numbers ({examples}...), which mark no spans. {remedy}"
    elif wants_spans:
        yield (
            "data with no spans",
            f"this config is for spans, but the labels ({examples}...) mark no spans, so each token is labelled by "
            f'itself. {PICK_LABELS} If a run of one label is a span, set `scheme = "io"`. For tags, use the preset '
            "pos or fields.",
        )
