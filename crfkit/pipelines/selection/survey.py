"""Seeing what kind of task some data is, and so which presets to start from."""

import numpy as np

from crfkit.corpus.columns.profile import ColumnProfile
from crfkit.corpus.corpus import Column, Corpus
from crfkit.corpus.labels.detection import interpret_labels
from crfkit.corpus.labels.schemes import Labels
from crfkit.corpus.text.sentences import holds_sentences
from crfkit.pipelines.config.sections import CorpusOptions
from crfkit.pipelines.selection.candidates import Survey

Array = np.ndarray
_LONG_SEQUENCE = 80
_MAX_OUTSIDE_IN_RECORDS = 0.4
_GIVES_AWAY = 0.2  # The share of a blind guess's errors that are left, when a column alone is used to guess.
_PRESETS = {
    "entities": ("ner",),
    "chunks": ("ner", "pos"),
    "messages": ("seminars_accurate", "ner"),
    "records": ("fields", "ner"),
    "tags": ("pos", "fields"),
}


def survey_corpus(corpus: Corpus, options: CorpusOptions) -> Survey:
    """Find the kind of task, and which columns features may use. The data was read with these options."""
    found = interpret_labels(corpus.labels, corpus.sentence_starts, options.hints)
    certain = found.read(corpus.labels).certain()
    labels = Labels(certain.values, *found.notation)
    is_known = certain.ids >= 0
    kinds = labels.kinds[certain.ids[is_known]]
    has_spans = labels.scheme != "plain"
    share_outside = float((kinds < 0).mean()) if len(kinds) else 0.0
    # A column must not leak the labels: where the spans are, or, if nearly all tokens have a kind, which it is.
    targets = (kinds >= 0).astype(int) if share_outside > _MAX_OUTSIDE_IN_RECORDS else kinds + 1
    are_chunks = (
        has_spans and ColumnProfile(0, corpus.labels, corpus.sentence_starts).is_syntactic and share_outside < 0.6
    )
    if are_chunks:  # A part of speech tells a chunk's kind well enough, and is fair all the same.
        targets = certain.ids[is_known]
    others = [name for name in list(corpus.columns)[1:] if name not in (corpus.label, options.weight)]
    is_treebank = {"upos", "head"} <= set(corpus.columns)  # Its columns were labelled together, and text has none.
    usable = [
        name for name in others if not is_treebank and _is_usable(corpus, corpus.columns[name], is_known, targets)
    ]

    is_running_text = holds_sentences(corpus)
    if are_chunks:
        kind = "chunks"
    elif has_spans and share_outside > _MAX_OUTSIDE_IN_RECORDS:
        is_long = len(corpus) / corpus.n_sentences > _LONG_SEQUENCE and not is_running_text
        kind = "messages" if is_long else "entities"
    else:
        kind = "records" if has_spans or _labels_come_in_order(corpus, certain) else "tags"
    return Survey(corpus, kind, len(labels.kind_names), has_spans, share_outside > 0, tuple(usable))  # type: ignore[arg-type]


def choose_presets(survey: Survey) -> tuple[str, ...]:
    """The presets that suit the data, the likeliest first."""
    if survey.corpus.provenance.keeps_overlaps and survey.has_spans:
        return ("ner_nested",)
    return ("chunking_accurate",) if survey.kind == "chunks" and "pos" in survey.columns else _PRESETS[survey.kind]


def _is_usable(corpus: Corpus, column: Column, is_known: Array, targets: Array) -> bool:
    """Whether new data could have this column before it is labelled. Annotators' names and inner spans fail this."""
    profile = ColumnProfile(0, column, corpus.sentence_starts)
    if profile.n_distinct < 2 or profile.is_mostly_empty or (profile.has_spans and not profile.is_syntactic):
        return False
    if profile.n_distinct > max(len(corpus.words.values) / 4, 20):  # Lemmas would seem to give away all that words do.
        return not profile.is_numbering
    # Compare the errors of guessing the commonest target for each value with those of guessing one target for all.
    table = np.zeros((profile.n_distinct, targets.max(initial=0) + 1), int)
    np.add.at(table, (column.ids[is_known], targets), 1)
    return bool(table.sum() - table.max(axis=1).sum() > _GIVES_AWAY * (table.sum() - table.sum(axis=0).max()))


def _labels_come_in_order(corpus: Corpus, labels: Column) -> bool:
    """Whether a plain label seldom comes back in its sequence, as an address's fields do not and tags do."""
    sentence_ids = np.repeat(np.arange(corpus.n_sentences), np.diff(corpus.sentence_starts))
    keys = sentence_ids * (len(labels.values) + 1) + labels.ids + 1
    n_runs = 1 + np.count_nonzero(np.diff(keys))
    return bool(len(np.unique(keys)) > 0.85 * n_runs)
