"""Files that a plugin reads and that travel inside the model."""

import codecs
import gzip
import zlib
from collections.abc import Callable, Iterable
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from crfkit.errors import ConfigError

_LARGEST_BYTES = 2**31


@dataclass(frozen=True)
class Resource:
    """The contents of a file that a config names.

    Give a plugin's option this type, and the user writes a path there. The bytes are saved in the
    model, so a loaded model never opens the path again.
    """

    name: str
    data: bytes = field(repr=False)

    def lines(self) -> list[str]:
        """The file as lines of text. It must be UTF-8, or UTF-16 with a byte-order mark."""
        is_utf16 = self.data.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE))
        try:
            text = self.data.decode("utf-16" if is_utf16 else "utf-8-sig")
        except UnicodeDecodeError as error:
            line = self.data.count(b"\n", 0, error.start) + 1
            raise ConfigError(f"{self.name}:{line}: this is not UTF-8 text. Save the file as UTF-8.") from None
        return text.replace("\r\n", "\n").replace("\r", "\n").split("\n")

    @classmethod
    def __get_pydantic_core_schema__(cls, *_: Any) -> Any:
        from pydantic_core import core_schema

        return core_schema.with_info_after_validator_function(
            lambda name, info: info.context.open(name), core_schema.str_schema()
        )


class Resources:
    """The resources of one config, by the name that the config gives them."""

    def __init__(self, fetch: Callable[[str], bytes]) -> None:
        self._fetch = fetch
        self.opened: dict[str, bytes] = {}

    @classmethod
    def on_disk(cls, folders: Iterable[Path] = (Path(),)) -> "Resources":
        searched = tuple(folders)
        return cls(lambda name: _read(find_path(name, searched)))

    @classmethod
    def stored(cls, contents: dict[str, bytes]) -> "Resources":
        def fetch(name: str) -> bytes:
            if name not in contents:
                raise ConfigError(f"the file {name!r} is not stored in the model.")
            return contents[name]

        return cls(fetch)

    def open(self, name: str) -> Resource:
        if name not in self.opened:
            self.opened[name] = self._fetch(name)
        return Resource(name, self.opened[name])


def find_path(name: str, folders: Iterable[Path]) -> Path:
    """`name` under the first folder that has it; else `name` itself, for the error to quote."""
    path = Path(name).expanduser()
    return next((folder / path for folder in folders if (folder / path).exists()), path)


def _read(path: Path) -> bytes:
    try:
        with gzip.open(path) if path.suffix == ".gz" else path.open("rb") as file:
            data = b"".join(_chunks(file.read))
    except (OSError, EOFError, zlib.error) as error:
        reason = getattr(error, "strerror", None) or error
        raise ConfigError(f"cannot read {path}: {reason}. Check the path.") from None
    if len(data) > _LARGEST_BYTES:
        raise ConfigError(f"{path} is over 2 GB, too large to store in a model. Cut it to the words you need.")
    return data


def _chunks(read: Callable[[int], bytes]) -> Iterable[bytes]:
    total = 0
    while total <= _LARGEST_BYTES and (chunk := read(2**24)):
        total += len(chunk)
        yield chunk
