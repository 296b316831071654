"""Describing tokens by their place in named matches, which lexicons and patterns share."""

from collections import defaultdict
from collections.abc import Iterable

import numpy as np

from crfkit.features.base import Observed

Match = tuple[int, int, str]  # First token, stop token, name.


def observe_matches(matches: Iterable[Match], n_tokens: int, positions: bool) -> Observed:
    """Give each matched token the match's name and, with `positions`, `name:first` and the like."""
    names: defaultdict[int, dict[str, None]] = defaultdict(dict)  # By token. The dicts serve as ordered sets.
    for first, stop, name in matches:
        for token in range(first, stop):
            names[token][name] = None
            if not positions:
                continue
            if stop - first == 1:
                place = "only"
            elif token == first:
                place = "first"
            elif token == stop - 1:
                place = "last"
            else:
                place = "inner"
            names[token][f"{name}:{place}"] = None
    # Most tokens match nothing. They all get type 0, the empty description, without being visited.
    matched = Observed.of_tokens([(), *map(tuple, names.values())])
    types = np.zeros(n_tokens, np.int32)
    types[list(names)] = matched.types[1:]
    return Observed(types, matched.descriptions)
