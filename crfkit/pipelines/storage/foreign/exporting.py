"""A crfkit model in CRFsuite's terms, where it has any."""

import numpy as np

from crfkit.errors import ModelFileError
from crfkit.features.blocks import Placement
from crfkit.features.token.dicts import FeatureDicts
from crfkit.models.chain.model import ChainModel
from crfkit.models.weights.table import WeightTable
from crfkit.pipelines.storage.foreign.assembling import Entries
from crfkit.pipelines.storage.foreign.crfsuite import Contents
from crfkit.pipelines.storage.structure import Structure

Array = np.ndarray
_FORBIDDEN = -1e4  # CRFsuite has no impossible transition. The exponential of this is 0.


def as_crfsuite(structure: Structure, weights: Array, labels: list[str] | None = None) -> Contents:
    """The weights that are not 0. `labels` puts the model's labels in another order. Raises ModelFileError."""
    if reason := why_not_crfsuite(structure):
        raise ModelFileError(
            f"CRFsuite cannot hold this model: {reason}. Train with crfkit.CRF or crfkit.pycrfsuite to export, or "
            "tag with crfkit's slim install."
        )
    model = structure.model
    assert isinstance(model, ChainModel)
    node_weights, _, transition_weights = model.split(weights)
    labels = labels or structure.labels.names
    place_of = np.array([labels.index(name) for name in structure.labels.names])
    states = _by_label(model.nodes, node_weights, len(labels))
    used, rows = np.unique(states.rows, return_inverse=True)
    names = _attribute_names(structure)
    grid = np.maximum(model.transitions.scores(transition_weights)[:-1, :-1], _FORBIDDEN)
    before, after = np.nonzero(grid)
    return Contents(
        labels=labels,
        attributes=[names[attribute] for attribute in used.tolist()],
        states=Entries(rows, place_of[states.columns], states.weights),
        transitions=Entries(place_of[before], place_of[after], grid[before, after]),
    )


def why_not_crfsuite(structure: Structure) -> str | None:
    """What the model has and CRFsuite's format lacks, if anything."""
    model, blocks = structure.model, list(structure.config.blocks.values())
    if not all(isinstance(block.extractor, FeatureDicts) for block in blocks):
        return "it makes its own features from the words, and CRFsuite only weighs those that it is given"
    if not isinstance(model, ChainModel) or not model.has_linear_scores or not model.states.are_labels:
        return f"{structure.config.model_name} is not a first-order CRF"
    placement = blocks[0].placement
    is_as_given = placement == Placement(placement.column, min_count=placement.min_count)
    if len(blocks) > 1 or not is_as_given or len(structure.index.induced):
        return "it puts the given features in windows, in conjunctions or on transitions"
    if structure.respells:
        return "it answers in another label scheme than it was trained in"
    allowed, weighted = model.transitions.allowed, model.transitions.weighted
    if weighted[-1].any() or weighted[:, -1].any() or not (allowed[-1, :-1].all() and allowed[:-1, -1].all()):
        return "it has weights or rules for a sequence's first and last label"
    if not _are_c_strings([*structure.labels.names, *_attribute_names(structure)]):
        return "the name of a label or a feature holds a NUL, or is not valid Unicode"
    return None


def _attribute_names(structure: Structure) -> list[str]:
    (window,) = structure.index.windows
    names = window.channel.names()
    return [names[value] for value in np.flatnonzero(window.table[:, 0] >= 0).tolist()]


def _are_c_strings(names: list[str]) -> bool:
    try:
        return b"\0" not in "".join(names).encode("utf-8", "surrogateescape")
    except UnicodeEncodeError:
        return False


def _by_label(table: WeightTable, weights: Array, n_labels: int) -> Entries:
    """A table's weights, with those that several labels share added to each of them."""
    entries = Entries(table.attributes(), table.outputs.astype(np.int64), weights)
    if table.fan is not None:
        by_label = [entries.take(np.isin(entries.columns, table.fan[:, label])) for label in range(n_labels)]
        keys = np.concatenate([own.rows * n_labels + label for label, own in enumerate(by_label)])
        distinct, key_of = np.unique(keys, return_inverse=True)
        sums = np.bincount(key_of, np.concatenate([own.weights for own in by_label]), len(distinct))
        entries = Entries(distinct // n_labels, distinct % n_labels, sums)
    return entries.take(entries.weights != 0)
