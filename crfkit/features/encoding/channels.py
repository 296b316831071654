"""Channels: numbered values at each token, from one extractor."""

import math
import sys
from array import array
from collections.abc import Callable, Iterable, Mapping, Sequence
from itertools import repeat
from typing import Any, NamedTuple

import numpy as np

from crfkit.corpus.corpus import Column, Corpus, ObjectColumn, interner, ranges
from crfkit.errors import CrfkitError, DataError
from crfkit.features.base import ContextExtractor, Description, Extractor, TrainedExtractor
from crfkit.state import State, nest, pack_strings

Array = np.ndarray
UNKNOWN = -1
LARGEST_VALUE = 1e12
_CACHE_BYTES = 2**25

# A description as the bytes of its int32 value numbers, and of its float32 weights unless all are 1.
Packed = tuple[bytes, bytes | None]
_NOTHING: Packed = (array("i", [UNKNOWN]).tobytes(), None)


class Values(NamedTuple):
    """Token `t` has the values `numbers[starts[k]:starts[k + 1]]`, where k = `types[t]`.

    Where no token has two values or a weight, `starts` is None and `types` holds the values.
    """

    types: Array
    starts: Array | None = None
    numbers: Array | None = None
    weights: Array | None = None

    def listed(self, n_values: int) -> tuple[Array, Array, Array, Array]:
        """The general form, whichever this is."""
        if self.starts is None or self.numbers is None or self.weights is None:
            numbers = np.arange(UNKNOWN, n_values, dtype=np.int32)
            return self.types + 1, np.arange(n_values + 2), numbers, np.ones(n_values + 1, np.float32)
        return self.types, self.starts, self.numbers, self.weights


class _Cache(dict[str, Packed]):
    """Bounded by being emptied. Its entries are immutable, so threads share it with no lock."""

    def __init__(self, compute: Callable[[str], Packed]) -> None:
        self.compute, self._bytes = compute, 0

    def __missing__(self, word: str) -> Packed:
        if self._bytes > _CACHE_BYTES:
            self.clear()
            self._bytes = 0
        packed = self[word] = self.compute(word)
        self._bytes += 2 * len(packed[0]) + sys.getsizeof(word) + 128
        return packed


class ExtractorChannel:
    """Numbers the names that an extractor gives. A word extractor runs once for each word type."""

    extractor: Extractor

    def __init__(self, name: str, plugin: Extractor | TrainedExtractor, column: str) -> None:
        self.name, self._plugin, self.column = name, plugin, column
        self._learnt: dict[str, Array] = {}
        self._numbers: dict[str, int] = interner()
        self._is_frozen = False
        self._cache = _Cache(lambda word: self._pack(self.extractor(word)))  # type: ignore[operator]

    def learn(self, corpora: Iterable[Corpus]) -> None:
        """Let a trained extractor read the training text, before anything is observed."""
        if isinstance(self._plugin, TrainedExtractor) and not self._learnt:
            self._learnt = self._plugin.fit((corpus.columns[self.column].composed(), corpus) for corpus in corpora)
        self._load()

    def _load(self) -> None:
        plugin = self._plugin
        self.extractor = plugin.load(State(self._learnt)) if isinstance(plugin, TrainedExtractor) else plugin

    def __len__(self) -> int:
        return len(self._numbers)

    def names(self) -> list[str]:
        return list(self._numbers)

    def inherit(self, earlier: "ExtractorChannel") -> None:
        """Start from another channel's numbers, and what its extractor learnt."""
        self._learnt = earlier._learnt
        for name in earlier._numbers:
            self._numbers[name]

    def freeze(self) -> None:
        """Stop numbering new names."""
        self._numbers, self._is_frozen = dict(self._numbers), True

    def save(self) -> dict[str, Array]:
        return {"names": pack_strings(self.names())} | nest("learnt", self._learnt)

    def restore(self, state: State) -> None:
        self._learnt = state.part("learnt").arrays()
        self._load()
        names = state.strings("names")
        self._numbers, self._is_frozen = dict(zip(names, range(len(names)), strict=True)), True

    def observe(self, words: Column, corpus: Corpus) -> Values:
        if not isinstance(self.extractor, ContextExtractor):
            pack = self._cache.compute if isinstance(words, ObjectColumn) else self._cache.__getitem__
            return self._values(pack, words.values, words.ids, corpus)
        observed = self.extractor.extract(words, corpus)
        types = np.ascontiguousarray(observed.types, np.int32)
        in_range = not len(types) or 0 <= types.min() <= types.max() < len(observed.descriptions)
        starts = observed.starts
        fits = (
            types.shape == (len(corpus),)
            if starts is None
            else len(starts) == len(corpus) + 1 and starts[-1] == len(types)
        )
        if not fits or not in_range or (starts is not None and (starts[0] or (np.diff(starts) < 0).any())):
            raise CrfkitError(f"[features.{self.name}] did not describe each token once. Correct its `extract`.")
        values = self._values(self._pack, observed.descriptions, types, corpus, starts)
        if starts is None:
            return values
        kinds, bounds, numbers, weights = values.listed(len(self))
        members, ends = ranges(bounds[kinds], bounds[kinds + 1]), np.append(0, np.cumsum(np.diff(bounds)[kinds]))
        return Values(np.arange(len(corpus), dtype=np.int32), ends[starts], numbers[members], weights[members])

    def _values(
        self,
        pack: Callable[[Any], Packed],
        items: Sequence | Array,
        types: Array,
        corpus: Corpus,
        bounds: Array | None = None,
    ) -> Values:
        if not len(items):
            return Values(types)
        packed: list[Packed] = []
        try:
            packed.extend(map(pack, items))
        except ValueError as error:
            at = int(np.argmax(types == len(packed)))
            where = corpus.locate(at if bounds is None else int(np.searchsorted(bounds, at, "right")) - 1)
            raise DataError(f"{where}: [features.{self.name}] {error}") from error
        numbers, weights = zip(*packed, strict=True)
        flat = np.frombuffer(b"".join(numbers), np.int32)
        if not any(weights):
            if len(flat) == len(packed):
                return Values(flat.take(types))
            scaled = np.ones(len(flat), np.float32)
        else:
            one = array("f", [1]).tobytes()
            every = (weight or one * (len(number) // 4) for number, weight in packed)
            scaled = np.frombuffer(b"".join(every), np.float32).copy()
        starts = np.zeros(len(packed) + 1, np.int64)
        np.cumsum(np.fromiter(map(len, numbers), np.int64, len(packed)) // 4, out=starts[1:])
        return Values(types, starts, flat.copy(), scaled)

    def _pack(self, description: Description) -> Packed:
        names: Any
        names, weights = description, None
        if isinstance(description, str):
            names = (description,)
        elif isinstance(description, list | tuple):
            pass
        elif description is None:
            return _NOTHING
        elif isinstance(description, np.ndarray):
            names, weights = map(str, range(description.size)), description.ravel().tolist()
        elif isinstance(description, Mapping):
            weights = list(description.values())
        elif isinstance(description, set | frozenset):
            names = sorted(description)  # A set's order changes from run to run, and one seed gives one model.
        if self._is_frozen:
            numbers = array("i", map(self._numbers.get, names, repeat(UNKNOWN)))
        else:
            names = list(names)
            if not set(map(type, names)) <= {str, np.str_}:
                raise ValueError(f"gave {description!r:.60}. Return strings, or a dict from strings to numbers.")
            numbers = array("i", map(self._numbers.__getitem__, names))
        if not numbers:
            return _NOTHING
        return numbers.tobytes(), None if weights is None else _pack_weights(weights)


def _pack_weights(weights: list[float]) -> bytes:
    try:
        if math.hypot(*weights) < LARGEST_VALUE:  # False for NaN too.
            return array("f", weights).tobytes()
    except (TypeError, OverflowError):
        pass
    wrong = next(
        (w for w in weights if not (isinstance(w, int | float) and abs(w) < LARGEST_VALUE)),
        max(weights, key=str),
    )
    raise ValueError(f"has the value {wrong!r:.40}. Use finite numbers under {LARGEST_VALUE:g}.")
