"""CRF++'s template files."""

import logging
import re
from collections import defaultdict
from dataclasses import dataclass

import numpy as np

from crfkit.corpus.corpus import Column, Corpus
from crfkit.features.base import ContextExtractor, Observed
from crfkit.features.blocks import FARTHEST, Block, Parts, Placement
from crfkit.resources import Resource

_MACRO = re.compile(r"%x\[([+-]?\d{1,4}),\s*(\d{1,4})\]")

logger = logging.getLogger(__name__)


def crfpp(path: Resource) -> Parts:
    """The templates of a CRF++ file. U lines go with labels and B lines with steps; a bare B is the model's own.

    Args:
        path: The template file.
    """
    groups: defaultdict[str, list[str]] = defaultdict(list)
    for number, line in enumerate(map(str.strip, path.lines()), 1):
        if not line or line[0] == "#":
            continue
        too_far = any(abs(int(row)) > FARTHEST for row, _ in _MACRO.findall(line))
        if line[0] not in "UB" or "%x" in _MACRO.sub("", line) or too_far:
            raise ValueError(f"{path.name}:{number}: {line!r:.60} is no template. Write it as U01:%x[-1,0].")
        # Lines with one identifier make a bag: their features are the same wherever their text is.
        groups[line.partition("%x")[0]].append(line)
    if not groups:
        raise ValueError(f"{path.name} has no templates. Check that this is the right file.")
    bare = [name for name, lines in groups.items() if name[0] == "B" and lines == [name]]
    if not bare:
        logger.warning("%s has no bare B, but the model has transitions all the same. maxent.v1 has none.", path.name)
    return Parts(
        {
            str(number): Block(_Templates(tuple(lines)), Placement(attach="nodes" if name[0] == "U" else "edges"))
            for number, (name, lines) in enumerate(groups.items())
            if name not in bare[:1]
        }
    )


@dataclass(frozen=True)
class _Templates(ContextExtractor):
    lines: tuple[str, ...]

    @property
    def reads(self) -> tuple[str, ...]:
        return tuple(f"#{int(column)}" for line in self.lines for _, column in _MACRO.findall(line))

    def extract(self, words: Column, corpus: Corpus) -> Observed:
        expanded = [_expand(line, corpus) for line in self.lines]
        if len(expanded) == 1:
            types, names = expanded[0].ids, expanded[0].values
        else:
            types, names = np.arange(len(corpus)), list(zip(*(column.strings() for column in expanded), strict=True))  # type: ignore[arg-type]
        if self.lines[0][0] == "B":  # No step leads to a sentence's first token.
            types = np.where(np.isin(np.arange(len(corpus)), corpus.sentence_starts), len(names), types)
        return Observed(types, [*names, None])


def _expand(line: str, corpus: Corpus) -> Column:
    starts, tokens = corpus.sentence_starts, np.arange(len(corpus))
    first, stop = np.repeat(starts[:-1], np.diff(starts)), np.repeat(starts[1:], np.diff(starts))
    literal, *rest = _MACRO.split(line)
    ids, names = np.zeros(len(corpus), np.int64), np.array([literal], object)
    for row, number, literal in zip(map(int, rest[0::3]), rest[1::3], rest[2::3], strict=True):
        column, place = corpus.columns[f"#{int(number)}"], tokens + row
        past = np.where(place < first, first - place, place - stop + 1)
        cells = np.where(past > 0, len(column.values) + past - 1, column.ids[place.clip(0, max(len(corpus) - 1, 0))])
        values = [*column.values, *(f"_B{'-' if row < 0 else '+'}{distance + 1}" for distance in range(abs(row)))]
        keys, ids = np.unique(ids * len(values) + cells, return_inverse=True)
        names = names[keys // len(values)] + np.array(values, object)[keys % len(values)] + literal
    return Column(ids, names.tolist())
