"""Telling tokens their place in named matches, which lexicons and patterns share."""

from collections.abc import Iterable

from crfkit.features.base import Match


def by_token(matches: Iterable[Match], positions: bool) -> Iterable[Match]:
    """Give each matched token the match's name and, with `positions`, `name:first` and the like.

    Where matches overlap, a token gets each name only once.
    """
    found: dict[Match, None] = {}  # An ordered set.
    for first, stop, name in matches:
        for token in range(first, stop):
            found[token, token + 1, name] = None
            if positions:
                found[token, token + 1, f"{name}:{_place(token, first, stop)}"] = None
    return found


def _place(token: int, first: int, stop: int) -> str:
    if stop - first == 1:
        return "only"
    if token == first:
        return "first"
    return "last" if token == stop - 1 else "inner"
