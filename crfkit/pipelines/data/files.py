"""Reading files: to train on, or for a model that is already trained."""

import logging
from collections.abc import Iterable, Iterator
from functools import partial
from pathlib import Path

import numpy as np

from crfkit.corpus.alignment import Cutter
from crfkit.corpus.columns.matching import Matching
from crfkit.corpus.columns.naming import Naming
from crfkit.corpus.corpus import Corpus
from crfkit.corpus.layout import Layout
from crfkit.corpus.paths import expand
from crfkit.corpus.reader import Reader
from crfkit.corpus.readers.table import Table
from crfkit.corpus.reading import Reading
from crfkit.corpus.source import Source
from crfkit.corpus.spelling import has_prefix
from crfkit.corpus.text.tokenizer import Tokenizer
from crfkit.errors import DataError
from crfkit.pipelines.config.sections import CorpusOptions, TextOptions
from crfkit.pipelines.storage.structure import Structure

BATCH_TOKENS = 20_000
_ROWS_THAT_MAKE_A_TABLE = 8
_TOKENS_TO_JUDGE = 5
_LINES_TO_JUDGE = 50
_CHARACTERS_TO_JUDGE = 200
_WORDS_IN_A_PHRASE = 2

logger = logging.getLogger(__name__)


def training_reading(
    options: CorpusOptions, text: TextOptions, reader: Reader | None, folders: Iterable[Path] = (Path(),)
) -> Reading:
    """How to read training data, as [corpus] and [text] describe it. A file that they name is in one of `folders`."""
    tokenizer = Tokenizer(text.tokens or "words", sentences=text.sentences is not False)
    return Reading(
        match=Naming(options.columns, options.word, options.label, options.spans, options.label_names_in(folders)),
        reader=reader,
        cutter=Cutter(tokenizer, options.misaligned, options.overlapping),
        encoding=options.encoding,
        outside=options.outside,
        announce=_announce,
    )


def learns_from_spans(options: CorpusOptions, text: TextOptions) -> bool:
    """Whether spans decide where tokens end. They do unless the user has said how to cut, or how to fit spans."""
    return text.tokens is None and options.misaligned is None


def matching_of(structure: Structure, labelled: bool) -> Matching:
    """Finds a model's columns in new data."""
    is_label_chosen = structure.corpus_options.label is not None
    return Matching(structure.layout, structure.data_labels, labelled, is_label_chosen)


def cutter_of(structure: Structure, keeps_offsets: bool = False) -> Cutter:
    """Cuts running text, and fits spans to its tokens, as was done for a model's training data.

    If it `keeps_offsets`, it fits the tokens to the spans instead.
    """
    options = structure.corpus_options
    if keeps_offsets:
        return Cutter(structure.tokenizer, "split", options.overlapping, reports_misaligned=False)
    return Cutter(structure.tokenizer, options.misaligned, options.overlapping)


def read_for_model(
    structure: Structure,
    paths: list[str],
    *,
    labelled: bool,
    reader: Reader | None = None,
    encoding: str | None = None,
    has_siblings: bool = False,
    announces: bool = False,
    keeps_originals: bool = False,
    keeps_offsets: bool = False,
) -> Iterator[Corpus]:
    """Batches of whole documents, with the columns and the tokens of a model's training data.

    Args:
        labelled: Whether the files must have gold labels. If not, they may be running text.
        has_siblings: Whether these are only some of the user's files.
        announces: Whether to log how they are read.
        keeps_originals: Whether the writer will need their lines.
        keeps_offsets: Whether spans must stay where the files have them, even inside a token.
    """
    layout = structure.layout
    if structure.config.takes_dicts:
        raise DataError("this model takes feature dicts, which no file holds. Use it from Python, with crfkit.CRF.")
    is_text = partial(is_running_text, layout=layout, labels=structure.data_labels.names, tokenizer=structure.tokenizer)
    reading = Reading(
        match=matching_of(structure, labelled),
        reader=reader,
        cutter=cutter_of(structure, keeps_offsets),
        encoding=encoding,
        is_text=None if labelled else is_text,
        announce=_announce if announces else None,
        keeps_originals=keeps_originals,
    )
    has_checked = False
    for corpus in reading.batches(expand(paths), BATCH_TOKENS, has_siblings):
        if not has_checked:
            has_checked = warn_of_strange_values(corpus, layout)
        yield corpus


def _announce(line: str) -> None:
    logger.info("%s", line)


def warn_of_strange_values(corpus: Corpus, layout: Layout) -> bool:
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


def is_running_text(source: Source, layout: Layout, labels: list[str], tokenizer: Tokenizer) -> bool:
    """Tell lines of text from columns, which no mark in the file does."""
    table = Table(source)
    if not table.rows:
        return True
    is_regular = table.regularity > 0.9
    if table.width == 1:
        return table.regularity < 0.9 or len(table.rows) == 1 or _are_phrases(table.rows, tokenizer)
    known = {*labels, "O"}
    last_fields = [row[-1] for row in table.rows]
    n_labelled = sum(field in known or has_prefix(field) for field in last_fields)
    if n_labelled / len(table.rows) > 0.8 or (is_regular and (table.has_tabs or table.has_span_labels)):
        return False
    if is_regular and 1 < len(layout.token_positions()) <= table.width <= len(layout.columns):
        return False
    has_sentences = any(not line.strip() for line in source.head)
    is_a_table = table.regularity == 1 and len(table.rows) >= _ROWS_THAT_MAKE_A_TABLE
    if is_a_table and has_sentences and table.width <= len(layout.columns) + 2:
        logger.warning(
            "Every line of %s has %d fields, so it is read as columns. If it is text, pass --input-format text.",
            source.name,
            table.width,
        )
        return False
    return True


def _are_phrases(rows: list[list[str]], tokenizer: Tokenizer) -> bool:
    """Whether lines with no spaces hold several words each, as lines of Chinese or Thai do."""
    lines = [row[0][:_CHARACTERS_TO_JUDGE] for row in rows[:_LINES_TO_JUDGE]]
    n_words = [sum(word[0].isalnum() for word in tokenizer.split(line).words) for line in lines]
    return sum(n_words) >= _WORDS_IN_A_PHRASE * len(lines)
