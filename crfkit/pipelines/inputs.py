"""Reading data for a model that is already trained."""

import logging
from collections.abc import Iterator

from crfkit import registry
from crfkit.corpus.corpus import Corpus
from crfkit.corpus.labels import is_span_label
from crfkit.corpus.reader import Reader
from crfkit.corpus.readers.conll import Table
from crfkit.corpus.reading import Reading, detect_reader
from crfkit.corpus.source import Source, expand
from crfkit.pipelines.blueprint import Blueprint

BATCH_TOKENS = 20_000
_ROWS_THAT_MAKE_A_TABLE = 8

logger = logging.getLogger(__name__)


def read_batches(
    blueprint: Blueprint,
    paths: list[str],
    labelled: bool,
    size: int | None,
    reader: Reader | None = None,
    encoding: str | None = None,
) -> Iterator[Corpus]:
    def choose_reader(source: Source) -> Reader:
        name = detect_reader(source)
        if name == "conll.v1" and not labelled and _is_running_text(source, blueprint):
            name = "text.v1"
        return registry.readers.get(name)()

    reading = Reading(
        (lambda _: reader) if reader else choose_reader,
        blueprint.tokenizer,
        lambda document, where: blueprint.layout.match(document, where, labelled),
        encoding,
    )
    return reading.batches(expand(paths), size)


def _is_running_text(source: Source, blueprint: Blueprint) -> bool:
    """Tell lines of text from columns, which no mark in the file does."""
    table = Table(source)
    rows, known = table.rows, set(blueprint.data_labels.names)
    if not rows:
        return True
    regular = sum(len(row) == table.width for row in rows) / len(rows)
    if table.width == 1:
        return regular < 0.9 or len(rows) == 1
    labelled = sum(row[-1] in known or (len(row[-1]) > 2 and is_span_label(row[-1])) for row in rows) / len(rows)
    if labelled > 0.8 or (table.has_tabs and regular > 0.9):
        return False
    fits_model = len(blueprint.layout.token_positions()) <= table.width <= len(blueprint.layout.columns)
    if regular > 0.9 and fits_model and len(blueprint.layout.token_positions()) > 1:
        return False
    if regular == 1 and len(rows) >= _ROWS_THAT_MAKE_A_TABLE:
        logger.warning(
            "Every line of %s has %d fields, so it is read as columns. If it is text, pass --input-format text.",
            source.name,
            table.width,
        )
        return False
    return True
