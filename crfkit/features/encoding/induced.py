"""Induced attributes: each is the conjunction of two earlier ones."""

import numpy as np

from crfkit.features.encoding.attributes import EMPTY, FIRST_BUNDLE, Attributes
from crfkit.jit import inline, kernel

Array = np.ndarray


def with_conjunctions(attributes: Attributes, pairs: Array, first: int) -> Attributes:
    """Add a slot with attribute `first + n` wherever both of `pairs[n]` are. Only its left may be induced itself."""
    order = np.argsort(pairs[:, 0], kind="stable")
    rules = np.searchsorted(pairs[order, 0], np.arange(first + len(pairs) + 1)), pairs[order, 1].copy(), first + order
    tokens, bundles = len(attributes.slots), len(attributes.starts) - 1
    starts, found = np.zeros(tokens + 1, np.int64), np.empty(0, np.int32)
    for _ in ("count", "fill"):
        found = np.empty(starts[-1], np.int32)
        marks, stack = np.zeros(first + len(pairs), np.int64), np.empty(first + len(pairs), np.int64)
        _apply_rules(attributes, *rules, marks, stack, starts, found)
    return Attributes(
        np.column_stack([attributes.slots, FIRST_BUNDLE - bundles - np.arange(tokens)]).astype(np.int32),
        np.append(attributes.starts, attributes.starts[-1] + starts[1:]),
        np.append(attributes.members, found),
        np.append(attributes.values, np.ones(len(found), np.float32)),
    )


@inline
def _push(attribute: int, mark: int, marks: Array, stack: Array, height: int) -> int:
    if marks[attribute] == mark:
        return height
    marks[attribute], stack[height] = mark, attribute
    return height + 1


@kernel
def _apply_rules(
    attributes: Attributes,
    rule_starts: Array,
    others: Array,
    results: Array,
    marks: Array,
    stack: Array,
    starts: Array,
    found: Array,
) -> None:
    at = 0
    for t in range(len(attributes.slots)):
        height = 0
        for slot in attributes.slots[t]:
            if slot > EMPTY:
                height = _push(slot, t + 1, marks, stack, height)
            elif slot < EMPTY:
                for k in range(attributes.starts[FIRST_BUNDLE - slot], attributes.starts[FIRST_BUNDLE - slot + 1]):
                    height = _push(attributes.members[k], t + 1, marks, stack, height)
        while height:
            height -= 1
            for rule in range(rule_starts[stack[height]], rule_starts[stack[height] + 1]):
                if marks[others[rule]] == t + 1:
                    height = _push(results[rule], t + 1, marks, stack, height)
                    if at < len(found):
                        found[at] = results[rule]
                    at += 1
        starts[t + 1] = at
