"""The errors that a user can put right. Each message says where, what, and what to do."""

from collections.abc import Iterable
from difflib import get_close_matches


class CrfkitError(ValueError):
    """A mistake in what crfkit was given. The command line shows it without a traceback."""


class ConfigError(CrfkitError):
    """A config, an override or a plugin that it names is wrong."""

    def __init__(self, message: str, key: str | None = None) -> None:
        super().__init__(message)
        self.key = key  # The option at fault, by which its line is found.


class DataError(CrfkitError):
    """Input data cannot be read, or does not fit the model."""


class ModelFileError(CrfkitError):
    """A model file cannot be written or read."""


def suggest(wrong: str, choices: Iterable[str]) -> str:
    """Return the sentence that ends an error about an unknown name."""
    names = sorted(choices)
    if not names:
        return "There is nothing to choose from here."
    nearest = get_close_matches(wrong, names, n=3)
    guess = f"Did you mean {' or '.join(map(repr, nearest))}? " if nearest else ""
    return f"{guess}The choices are: {', '.join(names)}."
