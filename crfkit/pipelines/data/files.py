"""Reading data: to train on, or for a model that is already trained."""

import logging
from collections.abc import Iterator

import numpy as np

from crfkit.corpus.alignment import Cutter
from crfkit.corpus.corpus import Corpus
from crfkit.corpus.labels import is_span_label
from crfkit.corpus.layout import Layout, name_columns
from crfkit.corpus.reader import Reader
from crfkit.corpus.readers.conll import Table
from crfkit.corpus.reading import Reading
from crfkit.corpus.source import Source, expand
from crfkit.corpus.text import Tokenizer
from crfkit.errors import DataError
from crfkit.pipelines.config.sections import CorpusOptions, TextOptions
from crfkit.pipelines.storage.structure import Blueprint

BATCH_TOKENS = 20_000
_ROWS_THAT_MAKE_A_TABLE = 8
_TOKENS_TO_JUDGE = 5

logger = logging.getLogger(__name__)


def labelled_reading(options: CorpusOptions, text: TextOptions, reader: Reader | None) -> Reading:
    """How to read training data, as [corpus] and [text] describe it."""
    return Reading(
        lambda document, where: name_columns(document, where, options.columns, options.label),
        reader,
        Cutter(Tokenizer(text.tokens or "words", text.sentences is not False), options.misaligned, options.overlapping),
        options.encoding,
    )


def read_batches(
    blueprint: Blueprint,
    paths: list[str],
    labelled: bool,
    size: int | None,
    reader: Reader | None = None,
    encoding: str | None = None,
    has_siblings: bool = False,
) -> Iterator[Corpus]:
    """Data for a trained model, cut into tokens as its training data was."""
    layout, options = blueprint.layout, blueprint.corpus_options
    if blueprint.takes_dicts:
        raise DataError("this model takes feature dicts, which no file holds. Use it from Python, with crfkit.CRF.")
    reading = Reading(
        lambda document, where: layout.match(document, where, labelled),
        reader,
        Cutter(blueprint.tokenizer, options.misaligned, options.overlapping),
        encoding,
        None if labelled else lambda source: is_running_text(source, layout, blueprint.data_labels.names),
    )
    has_checked = False
    for corpus in reading.batches(expand(paths), size, has_siblings):
        has_checked = has_checked or warn_of_strange_values(corpus, layout)
        yield corpus


def warn_of_strange_values(corpus: Corpus, layout: Layout) -> bool:
    """Notice a column from another tag set, or the wrong column. Return whether there was enough to judge by."""
    for name, values in layout.values.items() if len(corpus) >= _TOKENS_TO_JUDGE else ():
        column = corpus.columns[name]
        is_known = np.isin(np.array(column.values, object), values)
        if column.counts()[is_known].sum() < len(corpus) / 2:
            logger.warning(
                "%s: most of the column %r (%s...) is unlike the training data's (%s...), so the labels will be poor.",
                *(corpus.locate(0), name, ", ".join(column.values[:4]), ", ".join(values[:4])),
            )
    return len(corpus) >= _TOKENS_TO_JUDGE


def is_running_text(source: Source, layout: Layout, labels: list[str]) -> bool:
    """Tell lines of text from columns, which no mark in the file does."""
    table = Table(source)
    rows, regular, known = table.rows, table.regularity, {*labels, "O"}
    if not rows:
        return True
    if table.width == 1:
        return regular < 0.9 or len(rows) == 1
    labelled = sum(row[-1] in known or (len(row[-1]) > 2 and is_span_label(row[-1])) for row in rows) / len(rows)
    if labelled > 0.8 or (table.has_tabs and regular > 0.9):
        return False
    fits_model = len(layout.token_positions()) <= table.width <= len(layout.columns)
    if regular > 0.9 and fits_model and len(layout.token_positions()) > 1:
        return False
    has_sentences = any(not line.strip() for line in source.head)
    if (
        regular == 1
        and has_sentences
        and len(rows) >= _ROWS_THAT_MAKE_A_TABLE
        and table.width <= len(layout.columns) + 2
    ):
        logger.warning(
            "Every line of %s has %d fields, so it is read as columns. If it is text, pass --input-format text.",
            source.name,
            table.width,
        )
        return False
    return True
