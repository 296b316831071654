"""Describing tokens by their place in named matches, which lexicons and patterns share."""

from collections import defaultdict
from collections.abc import Iterable

import numpy as np

from crfkit.features.base import Observed

Match = tuple[int, int, str]  # First token, stop token, name.


def observe_matches(matches: Iterable[Match], n_tokens: int, positions: bool) -> Observed:
    """Give each matched token the match's name and, with `positions`, `name:first` and the like."""
    names: defaultdict[int, dict[str, None]] = defaultdict(dict)
    for first, stop, name in matches:
        for token in range(first, stop):
            names[token][name] = None
            if positions:
                place = (
                    "only"
                    if stop - first == 1
                    else "first"
                    if token == first
                    else "last"
                    if token == stop - 1
                    else "inner"
                )
                names[token][f"{name}:{place}"] = None
    matched = Observed.of_tokens([(), *map(tuple, names.values())])
    types = np.zeros(n_tokens, np.int32)
    types[list(names)] = matched.types[1:]
    return Observed(types, matched.descriptions)
