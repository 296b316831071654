"""CRF++'s template files."""

import logging
import re
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from crfkit.corpus.corpus import Column, Corpus
from crfkit.features.base import ContextExtractor, Description, Observed
from crfkit.features.blocks import FARTHEST, Block, Parts, Placement
from crfkit.resources import Resource

Array = np.ndarray
_MACRO = re.compile(r"%x\[([+-]?\d{1,4}),\s*(\d{1,4})\]")  # %x[offset,column]

logger = logging.getLogger(__name__)


def crfpp(path: Resource) -> Parts:
    """The templates of a CRF++ file. U lines go with labels and B lines with transitions; a bare B is the model's own.

    Args:
        path: The template file.
    """
    groups = _read_templates(path)
    # A bare B is one with no macro. The model's own transitions stand in for the first of them.
    bare = next((name for name, lines in groups.items() if name[0] == "B" and lines == [name]), None)
    if bare is None:
        logger.warning("%s has no bare B, but the model has transitions all the same. maxent.v1 has none.", path.name)
    blocks = {}
    for number, (name, lines) in enumerate(groups.items()):
        if name != bare:
            placement = Placement(attach="nodes" if name[0] == "U" else "edges")
            blocks[str(number)] = Block(_Templates(tuple(lines)), placement)
    return Parts(blocks)


def _read_templates(file: Resource) -> dict[str, list[str]]:
    """A file's template lines, checked, by their identifier: the text before the first macro."""
    groups: defaultdict[str, list[str]] = defaultdict(list)
    for number, line in enumerate(map(str.strip, file.lines()), 1):
        if not line or line[0] == "#":
            continue
        has_broken_macro = "%x" in _MACRO.sub("", line)
        looks_too_far = any(abs(int(offset)) > FARTHEST for offset, _ in _MACRO.findall(line))
        if line[0] not in "UB" or has_broken_macro or looks_too_far:
            raise ValueError(f"{file.name}:{number}: {line!r:.60} is no template. Write it as U01:%x[-1,0].")
        identifier, _, _ = line.partition("%x")
        groups[identifier].append(line)
    if not groups:
        raise ValueError(f"{file.name} has no templates. Check that this is the right file.")
    return groups


@dataclass(frozen=True)
class _Templates(ContextExtractor):
    """The lines with one identifier. As in CRF++, the same text is the same feature, whichever of them gives it."""

    lines: tuple[str, ...]

    @property
    def reads(self) -> tuple[str, ...]:
        """The columns that the macros name, by number."""
        return tuple(f"#{int(column)}" for line in self.lines for _, column in _MACRO.findall(line))

    def extract(self, words: Column, corpus: Corpus) -> Observed:
        expanded = [_expand(line, corpus) for line in self.lines]
        descriptions: Sequence[Description]
        if len(expanded) == 1:
            types = expanded[0].ids
            descriptions = expanded[0].values
        else:
            types = np.arange(len(corpus))
            descriptions = list(zip(*(column.strings() for column in expanded), strict=True))
        if self.lines[0][0] == "B":
            # No transition leads to a sentence's first token, so it gets the None that ends the descriptions.
            is_first = np.isin(np.arange(len(corpus)), corpus.sentence_starts)
            types = np.where(is_first, len(descriptions), types)
        return Observed(types, [*descriptions, None])


def _expand(line: str, corpus: Corpus) -> Column:
    """A line's text at each token, with its macros filled in. Each distinct text is built only once."""
    starts = corpus.sentence_starts
    sentence_first = np.repeat(starts[:-1], np.diff(starts))
    sentence_stop = np.repeat(starts[1:], np.diff(starts))
    # After the opening text, `split` gives three pieces for each macro: its offset, its column and the text after it.
    opening, *pieces = _MACRO.split(line)
    ids = np.zeros(len(corpus), np.int64)
    texts = np.array([opening], object)
    for offset, number, text_after in zip(pieces[0::3], pieces[1::3], pieces[2::3], strict=True):
        cells = _shifted(corpus.columns[f"#{int(number)}"], int(offset), sentence_first, sentence_stop)
        pairs, ids = np.unique(ids * len(cells.values) + cells.ids, return_inverse=True)
        text_ids, cell_ids = np.divmod(pairs, len(cells.values))
        texts = texts[text_ids] + np.array(cells.values, object)[cell_ids] + text_after
    return Column(ids, texts.tolist())


def _shifted(column: Column, offset: int, sentence_first: Array, sentence_stop: Array) -> Column:
    """Each token's value at `offset` from it. Past its sentence's ends, that is CRF++'s `_B-1`, `_B+1` and so on."""
    n_tokens = len(sentence_first)
    sources = np.arange(n_tokens) + offset
    overshoot = np.where(sources < sentence_first, sentence_first - sources, sources - sentence_stop + 1)
    inside_ids = column.ids[sources.clip(0, max(n_tokens - 1, 0))]
    ids = np.where(overshoot > 0, len(column.values) + overshoot - 1, inside_ids)
    sign = "-" if offset < 0 else "+"
    markers = [f"_B{sign}{distance}" for distance in range(1, abs(offset) + 1)]
    return Column(ids, [*column.values, *markers])
