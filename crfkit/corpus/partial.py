"""Partial labels: a token's label may be unknown, or one of a set."""

from typing import NamedTuple

import numpy as np

from crfkit.corpus.corpus import Column
from crfkit.corpus.labels import is_span_label

UNKNOWN = "?"
EITHER = "|"


def reads_as_partial(values: list[str]) -> bool:
    return all(is_span_label(name) for value in values if value not in ("", UNKNOWN) for name in value.split(EITHER))


class Partial(NamedTuple):
    """Token `t` has one of the labels `sets[ids[t]]`, or any label if that is empty."""

    ids: np.ndarray
    sets: list[list[str]]

    @classmethod
    def of(cls, column: Column, is_partial: bool | None = None) -> "Partial":
        """By default ? and | have their meaning only among span labels, since plain ones may contain them.

        A reader marks a label that it could not find out with the empty string, which is always unknown.
        """
        column = column.composed()
        sets = [[] if value in ("", UNKNOWN) else value.split(EITHER) for value in column.values]
        if is_partial is None:
            is_partial = reads_as_partial(column.values)
        return cls(column.ids, sets if is_partial else [[value] if value else [] for value in column.values])

    @property
    def is_complete(self) -> bool:
        return all(len(names) == 1 for names in self.sets)

    def certain(self) -> Column:
        """Every label that is named, with -1 for each token that has more than one or none."""
        names = list(dict.fromkeys(name for names in self.sets for name in names))
        numbers = dict(zip(names, range(len(names)), strict=True))
        return Column(np.array([numbers[s[0]] if len(s) == 1 else -1 for s in self.sets], np.int32)[self.ids], names)
