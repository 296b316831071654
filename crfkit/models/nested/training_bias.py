"""A training batch's margins and partial labels, as a bias on joined labels."""

import numpy as np

from crfkit.models.base import Batch, Bias
from crfkit.models.nested.joined_labels import JoinedLabels, distinct_columns

Array = np.ndarray
_SHARE_FOR_SPANS_AROUND = 1 / 3  # Of the margin, for each wrong or missing label around the innermost.


def gold_layers(batch: Batch) -> Array:
    """The gold labels, as [layers, tokens]."""
    outer = batch.labelling[None]
    return outer if batch.inner_layers is None else np.vstack([outer, batch.inner_layers])


def training_bias(joined: JoinedLabels, batch: Batch, gold: Array) -> Bias | None:
    """The batch's bias, which is on the outermost layer, extended to the others. `gold` are joined labels."""
    if batch.bias is None:
        return None
    # Tokens that share a row of the batch's bias and a gold label share a row here.
    pairs, ids = distinct_columns(np.vstack([batch.bias.ids, gold]))
    bias_ids, golds = np.array(pairs, np.int64).reshape(-1, 2).T
    given = batch.bias.rows[bias_ids]
    rows = given[:, joined.rows[:, 0]]
    n_possible = (given == 0).sum(axis=1)  # Under a margin or partial labels, a label that may be right has 0.
    if batch.holds_other_columns:
        # Where any label may be right, there may be any spans inside too.
        is_open = (n_possible == len(joined.labels)) & (joined.rows[golds, 0] == joined.innermost[golds])
        has_other_inner = (joined.rows[golds, None, 1:] != joined.rows[:, 1:]).any(axis=2)
        rows[has_other_inner & ~is_open[:, None]] = -np.inf
    elif batch.margins:
        is_certain = n_possible == 1
        rows[is_certain] = _margins(joined, golds[is_certain], *batch.margins)
    return Bias(rows.astype(np.float32), ids.astype(np.int32))


def _margins(joined: JoinedLabels, golds: Array, wrong: float, miss: float) -> Array:
    """[golds, joined labels]: the head start of each label at a token that has each gold one.

    `miss` is for each span that is lost, half at each of its edges. For each token, it would favour long spans.
    """
    labels = joined.labels
    margins = float(wrong) * (joined.innermost[golds, None] != joined.innermost)

    # Each joined label as its count of every label around the innermost.
    around = np.zeros((len(joined), len(labels)))
    np.add.at(around, (np.nonzero(joined.is_around)[0], joined.rows[joined.is_around]), 1)
    for row, gold in zip(margins, golds.tolist(), strict=True):
        row += _SHARE_FOR_SPANS_AROUND * wrong * np.abs(around - around[gold]).sum(axis=1)

    for edge in (["B", "U"], ["L", "U"]):
        counts = (np.isin(labels.prefixes, edge) & (labels.kinds >= 0))[joined.rows].sum(axis=1)
        margins += miss / 2 * np.maximum(counts[golds, None] - counts, 0)
    return margins
