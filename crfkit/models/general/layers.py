"""The labels of the columns that a model predicts beside the main ones."""

from collections.abc import Sequence
from typing import get_args

import numpy as np

from crfkit.corpus.labels import MOST_LABELS, Labels, Scheme, detect_scheme
from crfkit.errors import ConfigError
from crfkit.models.base import Batch
from crfkit.state import State, pack_json, pack_strings


def layer_of(batches: Sequence[Batch], column: str) -> Labels:
    """A column's labels. They count as spans only where they have an O and never break their scheme."""
    columns = [(batch.corpus.columns[column].composed(), batch.corpus.sentence_starts) for batch in batches]
    names = sorted({name for values, _ in columns for name in values.values})
    if len(names) > MOST_LABELS:
        raise ConfigError(f"[model] the column {column!r} has {len(names):,} labels. The limit is {MOST_LABELS:,}.")
    labels = Labels(names, detect_scheme(*columns[0]))
    is_legal = not any(len(labels.illegal(labels.numbers(values), starts)) for values, starts in columns)
    return labels if is_legal and "O" in names else Labels(names, "plain")


def save_layer(labels: Labels, number: int) -> dict[str, np.ndarray]:
    return {f"layer{number}": pack_strings(labels.names), f"scheme{number}": pack_json(labels.scheme)}


def restore_layer(state: State, number: int) -> Labels:
    names, scheme = state.strings(f"layer{number}"), state.json(f"scheme{number}")
    state.require(0 < len(names) <= MOST_LABELS and scheme in get_args(Scheme), f"layer{number}")
    return Labels(names, scheme)
