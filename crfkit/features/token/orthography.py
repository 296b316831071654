"""How a word is written, in any script."""

import itertools
import unicodedata
from collections.abc import Callable, Sequence
from typing import Annotated, Literal

import regex
from pydantic import Field

from crfkit.features.base import WordExtractor

Trait = Literal["word", "lower", "case", "shape", "short_shape", "digits", "hyphens", "length", "pattern"]
Length = Annotated[int, Field(ge=1, le=20)]
_GRAPHEME = regex.compile(r"\X")
_DIGIT = regex.compile(r"\d")
_HYPHEN = regex.compile(r"\p{Pd}")
_LONG_RUN = regex.compile(r"(.)\1{4,}", regex.DOTALL)
_LONGEST_FOR_NGRAMS = 40


def orthography(
    traits: tuple[Trait, ...] = ("word", "lower", "case", "shape", "short_shape", "digits", "hyphens"),
    prefixes: tuple[Length, ...] = (1, 2, 3),
    suffixes: tuple[Length, ...] = (1, 2, 3, 4),
    ngrams: tuple[Length, ...] = (),
) -> WordExtractor:
    """The word, its case, shape, digits, hyphens and affixes.

    Args:
        traits: Which of these to give: the "word"; its "lower" case; its "case" (title, upper...); its
            "shape" (Xxxxx-dd) and "short_shape" (Xx-d); "digits"; "hyphens"; "length"; and its "pattern",
            which is its lower case with each digit as 0.
        prefixes: The lengths of prefixes, in characters as a reader sees them.
        suffixes: The lengths of suffixes.
        ngrams: The lengths of character n-grams from anywhere in the word.
    """
    chosen = [(f"{trait}=", _TRAITS[trait]) for trait in dict.fromkeys(traits)]

    def describe(word: str) -> list[str]:
        names = [name + value for name, trait in chosen if (value := trait(word))]
        if prefixes or suffixes or ngrams:
            letters = _letters(word.casefold())
            size, join = len(letters), "".join
            names += [f"prefix={join(letters[:n])}" for n in prefixes if n <= size]
            names += [f"suffix={join(letters[-n:])}" for n in suffixes if n <= size]
            if ngrams and size <= _LONGEST_FOR_NGRAMS:
                names += dict.fromkeys(f"ngram={join(letters[i : i + n])}" for n in ngrams for i in range(size - n + 1))
        return names

    return describe


def case(word: str) -> str:
    if word.islower():
        return "lower"
    if word.isupper():
        return "upper" if sum(map(str.isalpha, word)) > 1 else "initial"
    if word.istitle():
        return "title"
    return "none" if word.lower() == word.upper() else "mixed"


def shape(word: str) -> str:
    """Each character as its class, with runs cut to four: `Xxxxx-dd` for `Apollo-11`."""
    return _LONG_RUN.sub(r"\1\1\1\1", word.translate(_CLASSES))


def short_shape(word: str) -> str:
    """Each run of a class once: `Xx-d` for `Apollo-11`."""
    return "".join([kind for kind, _ in itertools.groupby(word.translate(_CLASSES))])


class _Classes(dict[int, str]):
    """A `str.translate` table. A letter with no case stands for its script, which does the work of case."""

    def __init__(self) -> None:
        self._scripts = {
            "CJK": "漢",
            "HIRAGANA": "あ",
            "KATAKANA": "ア",
            "HANGUL": "한",
            "ARABIC": "ع",
            "HEBREW": "א",
        }

    def __missing__(self, code: int) -> str:
        character = chr(code)
        category = unicodedata.category(character)
        if category in ("Lo", "Lm"):
            kind = self._scripts.get(regex.split("[ -]", unicodedata.name(character, ""))[0], "o")
        elif category[0] == "M" or category == "Cf":
            kind = ""  # A mark belongs to the letter before it.
        else:
            kind = {"Lu": "X", "Lt": "X", "Ll": "x", "Nd": "d", "So": "☺"}.get(category, character)
        self[code] = kind
        return kind


_CLASSES = _Classes()


def _letters(word: str) -> Sequence[str]:
    return word if word.isascii() else _GRAPHEME.findall(word)


def _digits(word: str) -> str:
    if word.isdecimal():
        return str(min(len(word), 9))
    if word.isalpha() or not _DIGIT.search(word):
        return ""
    return "with_letters" if any(map(str.isalpha, word)) else "with_marks"


def _hyphens(word: str) -> str:
    return "" if word.isalnum() or not _HYPHEN.search(word) else "only" if len(word) == 1 else "inside"


_TRAITS: dict[str, Callable[[str], str]] = {
    "word": str,
    "lower": str.casefold,
    "case": case,
    "shape": shape,
    "short_shape": short_shape,
    "digits": _digits,
    "hyphens": _hyphens,
    "length": lambda word: str(min(len(_letters(word)), 12)),
    "pattern": lambda word: word.casefold() if word.isalpha() else _DIGIT.sub("0", word.casefold()),
}
