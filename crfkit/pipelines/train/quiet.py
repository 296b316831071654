"""Training many times on one corpus, without its warnings each time."""

import logging
from collections.abc import Iterator
from contextlib import contextmanager

_TRAINING_LOGS_TO = ("crfkit.corpus", "crfkit.features", "crfkit.pipelines.train", "crfkit.pipelines.predict")


@contextmanager
def quiet_training() -> Iterator[None]:
    """Log only errors. The caller sees to it that the user gets the warnings once."""
    loggers = [logging.getLogger(name) for name in _TRAINING_LOGS_TO]
    levels = [each.level for each in loggers]
    for each in loggers:
        each.setLevel(logging.ERROR)
    try:
        yield
    finally:
        for each, level in zip(loggers, levels, strict=True):
            each.setLevel(level)
