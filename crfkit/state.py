"""The arrays that a trained part saves, and checked access to them when it is loaded."""

import json
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from crfkit.errors import ModelFileError

Array = np.ndarray


def pack_strings(strings: Sequence[str]) -> Array:
    """Strings as an array to save. `State.strings` reads them back."""
    return pack_json(list(strings))


def pack_json(value: Any) -> Array:
    text = json.dumps(value, ensure_ascii=False, separators=(",", ":"))
    return np.frombuffer(text.encode("utf-8", "surrogatepass"), np.uint8)


def pack_counts(values: Array) -> Array:
    """Non-negative integers in the narrowest type that holds them. `State.integers` reads them back."""
    return values.astype(np.min_scalar_type(int(values.max(initial=0))))


def nest(prefix: str, arrays: Mapping[str, Array]) -> dict[str, Array]:
    """Name a part's arrays so that `State.part(prefix)` finds them."""
    return {f"{prefix}/{name}": array for name, array in arrays.items()}


class State:
    """Arrays from a model file. Kernels have no bounds checks, so every read states what it expects."""

    def __init__(self, arrays: Mapping[str, Array], prefix: str = "") -> None:
        self._arrays, self._prefix = arrays, prefix

    def part(self, prefix: str) -> "State":
        return State(self._arrays, f"{self._prefix}{prefix}/")

    def arrays(self) -> dict[str, Array]:
        """This part's arrays, unchecked, to be saved again."""
        mine = (name for name in self._arrays if name.startswith(self._prefix))
        return {name.removeprefix(self._prefix): self._arrays[name] for name in mine}

    def integers(self, name: str, below: int, shape: tuple[int | None, ...] = (None,)) -> Array:
        """An int64 array of values from 0 to `below` - 1. None in `shape` stands for any length."""
        array = self._array(name, "iub", shape)
        self.require(not array.size or 0 <= int(array.min()) <= int(array.max()) < below, name)
        return array.astype(np.int64)

    def flags(self, name: str, shape: tuple[int | None, ...] = (None,)) -> Array:
        return self.integers(name, 2, shape).astype(np.bool_)

    def floats(self, name: str, shape: tuple[int | None, ...] = (None,)) -> Array:
        """A float32 array, small enough in magnitude that sums of its values stay finite."""
        array = self._array(name, "f", shape)
        self.require(float(np.abs(array).max(initial=0)) < 1e15, name)
        return array.astype(np.float32)

    def bytes(self, name: str) -> bytes:
        return self._array(name, "u", (None,)).tobytes()

    def json(self, name: str) -> Any:
        try:
            return json.loads(self.bytes(name).decode("utf-8", "surrogatepass"))
        except (ValueError, RecursionError):
            raise self.damaged(name) from None

    def strings(self, name: str) -> list[str]:
        """A list of distinct strings."""
        strings = self.json(name)
        self.require(isinstance(strings, list) and set(map(type, strings)) <= {str}, name)
        self.require(len(set(strings)) == len(strings), name)
        return strings

    def require(self, holds: bool, name: str) -> None:
        """Refuse the file, blaming the array `name`, unless `holds`."""
        if not holds:
            raise self.damaged(name)

    def _array(self, name: str, kinds: str, shape: tuple[int | None, ...]) -> Array:
        array = self._arrays.get(self._prefix + name)
        if array is None or array.dtype.kind not in kinds or array.ndim != len(shape):
            raise self.damaged(name)
        self.require(all(want in (None, have) for want, have in zip(shape, array.shape, strict=True)), name)
        return array

    def damaged(self, name: str) -> ModelFileError:
        return ModelFileError(f"its part {self._prefix + name!r} is missing or does not fit the rest. Train it again.")
