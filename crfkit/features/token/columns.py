"""A column's value as it stands: the word, its POS, or any other."""

from crfkit.features.base import WordExtractor


def column(fold_case: bool = False, split: str | None = None) -> WordExtractor:
    """The value in a column: the word, or with `column = "pos"` its part of speech.

    Args:
        fold_case: Ignore case.
        split: A separator, where a value lists several, as "|" does in `Case=Nom|Number=Sing`.
    """

    def describe(value: str) -> str | list[str]:
        value = value.casefold() if fold_case else value
        return value.split(split) if split else value

    return describe if fold_case or split else str
