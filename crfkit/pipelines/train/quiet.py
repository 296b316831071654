"""Training many times on one corpus, without its warnings each time."""

import logging
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar

_TRAINING_LOGS_TO = ("crfkit.corpus", "crfkit.features", "crfkit.pipelines.train", "crfkit.pipelines.predict")
_is_quiet: ContextVar[bool] = ContextVar("is_quiet", default=False)


@contextmanager
def quiet_training() -> Iterator[None]:
    """Log only errors, from the modules imported so far. The caller sees to it that the user gets the warnings once.

    It holds for the calling thread and for copies of its context. A training in another thread still warns.
    """
    for name in list(logging.root.manager.loggerDict):
        if name.startswith(_TRAINING_LOGS_TO):
            logging.getLogger(name).addFilter(_is_shown)  # Adding it again does nothing.
    token = _is_quiet.set(True)
    try:
        yield
    finally:
        _is_quiet.reset(token)


def _is_shown(record: logging.LogRecord) -> bool:
    return record.levelno >= logging.ERROR or not _is_quiet.get()
