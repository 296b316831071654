"""The tables of the package spacy-lookups-data, and telling which of their languages a text is in."""

import gzip
import importlib.util
import json
import re
from collections import Counter
from functools import cache
from pathlib import Path

LANGUAGES = {"de": "German", "el": "Greek", "en": "English", "es": "Spanish"}
_NO_PROBABILITY = -20.0  # The tables give this to a word that was never counted.
_HEAD_CHARACTERS = 1_000_000  # A table lists the commonest words first, and this much of it has about 35,000.
_ENTRY = re.compile(r'"((?:[^"\\]|\\.)+)": ?-')
_FUNCTION_WORDS = 300
_MOST_STRANGE = 0.15


def find_folder() -> Path | None:
    """Where the tables are, if they are installed."""
    spec = importlib.util.find_spec("spacy_lookups_data")
    return Path(spec.origin).parent / "data" if spec and spec.origin else None


def read_probabilities(folder: Path, language: str) -> dict[str, float]:
    """Each word's log probability, in its own case."""
    table = json.loads(gzip.decompress((folder / f"{language}_lexeme_prob.json.gz").read_bytes()))
    return {word: probability for word, probability in table.items() if probability > _NO_PROBABILITY}


def read_clusters(folder: Path, language: str) -> dict[str, int]:
    """Each word's Brown cluster, whose path starts at the lowest bit. It is 0 if there is none. Greek has no table."""
    path = folder / f"{language}_lexeme_cluster.json.gz"
    return json.loads(gzip.decompress(path.read_bytes())) if path.exists() else {}


def detect_language(folder: Path, counts: Counter[str]) -> str | None:
    """The language of a text with these words, or None if it is none of `LANGUAGES`.

    The short words that a text uses most are its grammar. Nearly all are common in its own language, whatever its
    subject, and many are not in a related one.
    """
    folded: Counter[str] = Counter()
    for word, count in counts.items():
        if word.isalpha():
            folded[word.lower()] += count

    def n_function_words(language: str) -> int:
        return sum(folded[word] for word in set(_commonest(folder, language)[:_FUNCTION_WORDS]))

    language = max(LANGUAGES, key=lambda each: (n_function_words(each), each == "en"))
    if language == "el":  # Its script has no other language.
        return language
    common = set(_commonest(folder, language))
    # Names have capitals, and say nothing of the language. In a text that is all capitals, every word counts.
    uncapitalised = Counter({word: count for word, count in counts.items() if word.isalpha() and word == word.lower()})
    used = uncapitalised if uncapitalised.total() > folded.total() / 5 else folded
    short = [(word, count) for word, count in used.most_common(100) if len(word) <= 5]
    if not short and used and not any(word.isascii() for word in used):  # Only long words, in another script.
        return None
    n_strange = sum(count for word, count in short if word not in common)
    return language if n_strange <= _MOST_STRANGE * sum(count for _, count in short) else None


@cache
def _commonest(folder: Path, language: str) -> list[str]:
    with gzip.open(folder / f"{language}_lexeme_prob.json.gz", "rt", encoding="utf-8") as file:
        head = file.read(_HEAD_CHARACTERS)
    return [json.loads(f'"{word}"').lower() if "\\" in word else word.lower() for word in _ENTRY.findall(head)]
