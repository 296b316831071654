"""The names of labels that a file gives as numbers, as Hugging Face's datasets do."""

import json
import re
from pathlib import Path
from typing import Any

from crfkit.corpus.source import Source
from crfkit.errors import DataError

# The files in which a dataset's names are kept beside its data.
_BESIDE_THE_DATA = ("dataset_info.json", "dataset_infos.json", "label.json")
# The keys under which a record keeps its tags. The first that it has is used.
TAG_KEYS = ("tags", "labels", "ner_tags", "ner", "label", "entities", "chunk_tags", "pos_tags", "upos", "pos")
_NUMBER = re.compile(r"-?[0-9]{1,9}")


def is_number(label: str) -> bool:
    """Whether a label is a whole number."""
    return _NUMBER.fullmatch(label) is not None


def name_of(label: str, names: tuple[str, ...]) -> str | None:
    """The name of a numbered label, or None if there is none. A negative number, such as -100, is unknown."""
    if not is_number(label):
        return label
    number = int(label)
    if number < 0:
        return ""
    return names[number] if number < len(names) else None


def read_names(path: Path, column: str) -> tuple[str, ...]:
    """The names in a file: one a line, a JSON list or mapping, a dataset's info, or a model's config."""
    text = Source(path).text()
    if not text.lstrip().startswith(("{", "[")):
        return tuple(line.strip() for line in text.splitlines() if line.strip())
    names = _names_in_json(text, column)
    if not names:
        raise DataError(f'{path}:1: there is no list of labels here. Write one a line, or as ["O", "B-PER", ...].')
    return names


def find_names(data: Path, column: str) -> tuple[tuple[str, ...], Path] | None:
    """The names that lie beside a data file, and the file that has them."""
    for path in files_beside(data):
        if names := _names_in_json(Source(path).text(), column):
            return names, path
    return None


def files_beside(data: Path) -> list[Path]:
    """The files next to a data file in which its labels' names may be."""
    return [path for name in _BESIDE_THE_DATA if (path := data.parent / name).is_file()]


def _names_in_json(text: str, column: str) -> tuple[str, ...] | None:
    try:
        return _names_in(json.loads(text), column)
    except (ValueError, RecursionError):
        return None


def _names_in(value: Any, column: str) -> tuple[str, ...] | None:
    if isinstance(value, list):
        return tuple(value) if all(isinstance(name, str) for name in value) else None
    if not isinstance(value, dict) or not value:
        return None
    if by_number := _by_number(value):
        return tuple(by_number[number] for number in range(len(by_number)))
    own_keys = TAG_KEYS if column == "label" else (column, f"{column}_tags")
    nested = [value[key] for key in ("id2label", "features", *own_keys, "feature", "names") if key in value]
    # dataset_infos.json has an entry for each of a dataset's configurations.
    nested += [entry for entry in value.values() if isinstance(entry, dict) and "features" in entry]
    return next(filter(None, (_names_in(entry, column) for entry in nested)), None)


def _by_number(mapping: dict) -> dict[int, str] | None:
    """A mapping between names and all the numbers from 0, in either direction."""
    if all(type(number) is int for number in mapping.values()):
        by_number = {number: name for name, number in mapping.items()}
    elif all(is_number(number) and isinstance(name, str) for number, name in mapping.items()):
        by_number = {int(number): name for number, name in mapping.items()}
    else:
        return None
    return by_number if sorted(by_number) == list(range(len(mapping))) else None
