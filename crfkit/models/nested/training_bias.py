"""A training batch's margins and partial labels, as a bias on joined labels."""

import numpy as np

from crfkit.models.base import Batch, Bias
from crfkit.models.nested.joined_labels import JoinedLabels, distinct_columns

Array = np.ndarray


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
    """[golds, joined labels]"""
    import os

    A, M, S, K = (float(os.environ.get(k, d)) for k, d in (("A", 0.33), ("M", 1), ("S", 0), ("K", 0)))
    n = len(joined.labels)
    is_wrong = joined.innermost[golds, None] != joined.innermost
    is_outside = joined.labels.kinds[joined.innermost] < 0
    around = (np.eye(n, dtype=np.float32)[joined.rows] * joined.is_around[:, :, None]).sum(axis=1)
    diff = np.array([np.abs(around[g] - around).sum(axis=1) for g in golds]).reshape(len(golds), len(joined))
    px = joined.labels.prefixes[joined.rows]
    ins = joined.labels.kinds[joined.rows] >= 0
    opens = (np.isin(px, ["B", "U"]) & ins).sum(axis=1)
    closes = (np.isin(px, ["L", "U"]) & ins).sum(axis=1)
    lost = ((opens[golds, None] - opens).clip(min=0) + (closes[golds, None] - closes).clip(min=0)) / 2
    mid = joined.labels.prefixes[joined.innermost] == "I"
    both_mid = (mid[golds, None] & (mid | is_outside)) | (is_outside[golds, None] & mid)
    return (
        (wrong * is_wrong + M * miss * (is_wrong & is_outside)) * (1 - K * both_mid)
        + A * wrong * diff
        + S * miss * lost
    )
