"""A place where costly extractors keep their results, while one corpus is trained on again and again."""

from collections.abc import Hashable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar

_stores: ContextVar[dict[Hashable, dict] | None] = ContextVar("stores", default=None)


@contextmanager
def reusing() -> Iterator[None]:
    """Keep what is stored until this ends. Cross-validation and tuning run inside it."""
    stores = _stores.get()
    token = _stores.set({} if stores is None else stores)
    try:
        yield
    finally:
        _stores.reset(token)


def store_of(owner: Hashable) -> dict | None:
    """A dict that lasts through all the folds and trials of `cv` or `tune`, or None outside those.

    `owner` must hold all that the results depend on, since the extractors of every trial share the dict.
    """
    stores = _stores.get()
    return None if stores is None else stores.setdefault(owner, {})
