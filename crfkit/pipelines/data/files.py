"""Reading files: to train on, or for a model that is already trained."""

import logging
from collections.abc import Callable, Iterable, Iterator
from functools import partial
from pathlib import Path

import numpy as np

from crfkit.corpus.columns.detection import ColumnDetector
from crfkit.corpus.columns.layout import ColumnLayout
from crfkit.corpus.columns.matching import ColumnMatcher
from crfkit.corpus.columns.span_columns import SpanColumns
from crfkit.corpus.corpus import Corpus
from crfkit.corpus.plausibility import Guard
from crfkit.corpus.reader import Reader
from crfkit.corpus.readers.text_detection import TextDetector
from crfkit.corpus.reading import CorpusLoader
from crfkit.corpus.records.tables import Table
from crfkit.corpus.shapes.alignment import SpanAligner
from crfkit.corpus.sources.paths import expand_paths
from crfkit.corpus.sources.splits import Split
from crfkit.corpus.text.tokenizer import Tokenizer
from crfkit.pipelines.config.sections import CorpusOptions, TextOptions
from crfkit.pipelines.data import reader_options
from crfkit.pipelines.storage.structure import DataFormat

BATCH_TOKENS = 20_000
_TOKENS_TO_JUDGE = 5

logger = logging.getLogger(__name__)


def training_loader(
    options: CorpusOptions,
    text: TextOptions,
    reader: Reader | None,
    folders: Iterable[Path] = (Path(),),
    by_position: bool = False,
    inputs: frozenset[str] = frozenset(),
) -> CorpusLoader:
    """How to read training data, as [corpus] and [text] describe it.

    Args:
        folders: A file that they name is in one of these.
        by_position: Whether the features are templates, which know the columns by their places.
        inputs: The columns that the config reads by name.
    """
    tokenizer = Tokenizer(text.tokens or "words", sentences=text.sentences is not False)
    return CorpusLoader(
        find_columns=ColumnDetector(
            options.columns, options.word, options.label, options.spans, options.label_names_in(folders)
        ),
        reader=reader,
        aligner=SpanAligner(tokenizer, options.misaligned, options.overlapping),
        encoding=options.encoding,
        outside=options.outside,
        announce=log_summary,
        adapt_reader=partial(reader_options.for_training, options.word, options.label, by_position),
        guard=_guard(options, by_position, checks_offsets=learns_from_spans(options, text)),
        expects_columns=by_position or _describes_columns(options),
        span_columns=_span_columns(options, by_position, inputs),
        split="train",
    )


def _span_columns(options: CorpusOptions, by_position: bool, inputs: frozenset[str]) -> SpanColumns:
    keeps = options.overlapping == "keep"
    reads_others = options.label is None and options.scheme != "plain" and not by_position
    return SpanColumns(keeps, reads_others, inputs, options.outside, splits_at_bars=keeps and options.partial is False)


def _guard(options: CorpusOptions, by_position: bool, checks_offsets: bool, stops: bool = True) -> Guard:
    checks_words = not by_position and options.word is None and options.columns is None
    return Guard(stops, checks_words, options.label is None and options.columns is None, checks_offsets)


def _describes_columns(options: CorpusOptions) -> bool:
    return options.columns is not None or options.word is not None or options.label is not None


def learns_from_spans(options: CorpusOptions, text: TextOptions) -> bool:
    """Whether spans decide where tokens end. They do unless the user has said how to tokenize or to align spans."""
    return text.tokens is None and options.misaligned is None


def column_matcher(form: DataFormat, labelled: bool) -> ColumnMatcher:
    """Finds a model's columns in new data."""
    return ColumnMatcher(
        form.layout,
        form.data_labels,
        labelled,
        is_label_chosen=form.corpus_options.label is not None,
        are_names_chosen=form.config.values.get("corpus", {}).get("label_names") is not None,
        is_by_position=form.config.reads_columns_by_position and not form.layout.order,
    )


def model_aligner(form: DataFormat, keeps_offsets: bool = False) -> SpanAligner:
    """Tokenizes running text, and aligns spans to its tokens, as was done for a model's training data.

    If it `keeps_offsets`, it fits the tokens to the spans instead.
    """
    options = form.corpus_options
    if keeps_offsets:
        return SpanAligner(form.tokenizer, "split", options.overlapping, reports_misaligned=False)
    return SpanAligner(form.tokenizer, options.misaligned, options.overlapping)


def read_for_model(
    form: DataFormat,
    paths: list[str] | Table,
    *,
    labelled: bool,
    reader: Reader | None = None,
    encoding: str | None = None,
    has_siblings: bool = False,
    announce: Callable[[str], None] | None = None,
    keeps_originals: bool = False,
    keeps_offsets: bool = False,
    split: Split = "test",
) -> Iterator[Corpus]:
    """Batches of whole documents, with the columns and the tokens of a model's training data.

    Args:
        labelled: Whether the files must have gold labels. If not, they may be running text.
        has_siblings: Whether these are only some of the user's files.
        announce: Is given a line that says how they are read.
        keeps_originals: Whether the writer will need their lines.
        keeps_offsets: Whether spans must stay where the files have them, even inside a token.
        split: Which to read, of a labelled dataset that has several.
    """
    layout = form.layout
    form.require_words("a file")
    labels = frozenset(form.data_labels.names)
    options, by_position = form.corpus_options, form.config.reads_columns_by_position
    is_text = TextDetector(layout, labels, form.tokenizer, has_templates=by_position)
    loader = CorpusLoader(
        find_columns=column_matcher(form, labelled),
        reader=reader,
        aligner=model_aligner(form, keeps_offsets),
        encoding=encoding,
        is_text=None if labelled else is_text,
        announce=announce,
        keeps_originals=keeps_originals,
        adapt_reader=partial(reader_options.for_model, form, labelled, reader is None),
        guard=_guard(options, by_position, options.misaligned is None, stops=False) if labelled and announce else None,
        expects_columns=by_position or _describes_columns(options),
        span_columns=_span_columns(options, by_position, form.config.named_columns) if labelled else None,
        split=split if labelled else None,
    )
    inputs = [paths] if isinstance(paths, Table) else expand_paths(paths, split=loader.split, is_quiet=announce is None)
    has_checked = False
    for corpus in loader.batches(inputs, BATCH_TOKENS, has_siblings):
        if not has_checked:
            has_checked = warn_about_unseen_values(corpus, layout)
        yield corpus


def log_summary(line: str) -> None:
    """Tell the user how a file is read."""
    logger.info("%s", line)


def warn_about_unseen_values(corpus: Corpus, layout: ColumnLayout) -> bool:
    """Notice a column from another tag set, or the wrong column. Return whether there was enough to judge by."""
    if len(corpus) < _TOKENS_TO_JUDGE:
        return False
    for name, values in layout.values.items():
        column = corpus.columns[name]
        is_known = np.isin(np.array(column.values, object), values)
        if column.counts()[is_known].sum() < len(corpus) / 2:
            logger.warning(
                "%s: most of the column %r (%s...) is unlike the training data's (%s...), so the labels will be poor.",
                corpus.locate(0),
                name,
                ", ".join(column.values[:4]),
                ", ".join(values[:4]),
            )
    return True
