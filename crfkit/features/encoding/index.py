"""The index from what extractors observe to integer attributes.

An attribute is one value of one channel at one offset. Names are rebuilt only to be shown.
"""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field, replace

import numpy as np

from crfkit.corpus.corpus import Corpus
from crfkit.errors import ConfigError, suggest
from crfkit.features.blocks import Block, Placement, Template, templates_of
from crfkit.features.encoding import attributes as kernels
from crfkit.features.encoding.attributes import EMPTY, Attributes
from crfkit.features.encoding.channels import ExtractorChannel, Values
from crfkit.features.encoding.conjunctions import PairChannel
from crfkit.features.encoding.induced import with_conjunctions
from crfkit.state import State, nest, pack_counts

Array = np.ndarray
Channel = ExtractorChannel | PairChannel
_NO_BUNDLES = np.zeros(1, np.int64), np.empty(0, np.int32), np.empty(0, np.float32)


@dataclass
class _Window:
    """A channel, and the offsets at which it gives attributes."""

    parts: Template  # With the first offset made 0.
    channel: Channel
    users: dict[int, list[Placement]] = field(default_factory=dict)  # By offset.
    offsets: Array = field(init=False)
    table: Array = field(init=False)  # int32 [values, offsets]: the attribute, or EMPTY


class FeatureIndex:
    """Turns corpora into attributes, once it has been fitted or restored."""

    def __init__(self, blocks: dict[str, Block], columns: Sequence[str], min_count: int = 1) -> None:
        """`columns` are those that features may read, the words first."""
        self._blocks, self._min_count = blocks, min_count
        self._column_of = {name: block.placement.column or columns[0] for name, block in blocks.items()}
        numbered = {f"#{at}": name for at, name in enumerate(columns)}
        self._aliases: dict[str, str] = {}  # The column that each name in use stands for.
        for name, block in blocks.items():
            for column in (self._column_of[name], *getattr(block.extractor, "reads", ())):
                self._aliases[column] = numbered.get(column, column)
                if self._aliases[column] not in columns:
                    raise ConfigError(
                        f"[features.{name}] reads the column {column!r}, which the data does not have apart from "
                        f"its labels. {suggest(column, columns)}"
                    )
        self._column_of = {name: self._aliases[column] for name, column in self._column_of.items()}
        self.columns = tuple(dict.fromkeys(self._aliases.values()))
        self._windows: dict[Template, _Window] = {}  # A pair comes after the channels that it joins.
        for name in sorted(blocks):
            for template in templates_of(name, blocks):
                base = template[0][0]
                window = self._window(tuple((offset - base, block) for offset, block in template))
                window.users.setdefault(base, []).append(blocks[name].placement)
        for window in self._windows.values():
            window.offsets = np.array(sorted(window.users), np.int64)
        self._n_slots = sum(len(window.users) for window in self._windows.values())
        self._earlier: dict[Template, _Window] = {}
        self.n_attributes = 0
        self.induced = np.empty((0, 2), np.int64)  # The last attributes, each as the two that it joins.

    def inherit(self, earlier: "FeatureIndex", blocks: Sequence[str]) -> None:
        """Before fitting: keep the attributes that an earlier index had for these blocks."""
        for parts, window in self._windows.items():
            if parts in earlier._windows and all(block in blocks for _, block in parts):
                self._earlier[parts] = earlier._windows[parts]
                window.channel.inherit(self._earlier[parts].channel)  # type: ignore[arg-type]

    def add_induced(self, pairs: Array) -> None:
        self.induced = np.concatenate([self.induced, pairs])
        self.n_attributes += len(pairs)

    def fit(self, corpora: Sequence[Corpus], encode: bool = True) -> list[Attributes]:
        """Number the attributes that occur often enough. With `encode` return each corpus's; without, hold none."""
        for window in self._windows.values():
            if isinstance(window.channel, ExtractorChannel):
                window.channel.learn(corpora)
        observations, kept = [], []
        totals = {parts: np.zeros((0, len(window.offsets)), np.int64) for parts, window in self._windows.items()}
        for corpus in corpora:
            observed = self._observe(corpus)
            observations += [(observed, corpus)] if encode else []
            for parts, window in self._windows.items():
                if len(window.channel) > len(totals[parts]):
                    totals[parts] = np.pad(
                        totals[parts], [(0, len(window.channel) * 5 // 4 - len(totals[parts])), (0, 0)]
                    )
                _count(observed[window.channel], corpus.sentence_starts, window.offsets, totals[parts])
        for parts, window in self._windows.items():
            window.channel.freeze()
            counts = totals.pop(parts)[: len(window.channel)]
            users = (window.users[offset] for offset in window.offsets.tolist())
            kept.append(counts >= [min(user.min_count or self._min_count for user in some) for some in users])
            if earlier := self._earlier.pop(window.parts, None):
                _, ours, theirs = np.intersect1d(window.offsets, earlier.offsets, return_indices=True)
                kept[-1][: len(earlier.table), ours] |= earlier.table[:, theirs] != EMPTY
        self._number(kept)
        return [self._lay_out(*pair) for pair in observations]

    def encode(self, corpus: Corpus) -> Attributes:
        attributes = self._lay_out(self._observe(corpus), corpus)
        if len(self.induced):
            return with_conjunctions(attributes, self.induced, self.n_attributes - len(self.induced))
        return attributes

    def attached_to(self, place: str) -> Array:
        """For each attribute, whether the config attaches it to "nodes", or to "edges"."""
        flags = [np.zeros(0, bool)]
        for window in self._windows.values():
            users = (window.users[offset] for offset in window.offsets.tolist())
            by_offset = np.array([any(user.attach in (place, "both") for user in some) for some in users], bool)
            kept = window.table != EMPTY
            is_alike = by_offset.all() or not by_offset.any()
            flags.append(
                np.full(np.count_nonzero(kept), by_offset.any())
                if is_alike
                else np.broadcast_to(by_offset, kept.shape)[kept]
            )
        return np.concatenate([*flags, np.full(len(self.induced), place == "nodes")])

    def names(self) -> list[str]:
        """Every attribute's name, such as `pos[-1]|pos[0]:DT|NN`."""
        names = []
        for window in self._windows.values():
            values = window.channel.names()
            heads = ["|".join(f"{block}[{at + base}]" for at, block in window.parts) for base in window.offsets]
            names += [f"{heads[o]}:{values[value]}" for value, o in np.argwhere(window.table != EMPTY).tolist()]
        for left, right in self.induced.tolist():
            names.append(f"{names[left]} & {names[right]}")
        return names

    def save(self) -> dict[str, Array]:
        arrays = {"induced": pack_counts(self.induced)}
        for number, window in enumerate(self._windows.values()):
            arrays |= nest(str(number), {**window.channel.save(), "kept": np.packbits(window.table != EMPTY)})
        return arrays

    def restore(self, state: State) -> None:
        kept = []
        for number, window in enumerate(self._windows.values()):
            part = state.part(str(number))
            window.channel.restore(part)
            shape = len(window.channel), len(window.offsets)
            bits = part.integers("kept", 256, (-(-shape[0] * shape[1] // 8),)).astype(np.uint8)
            kept.append(np.unpackbits(bits, count=shape[0] * shape[1]).reshape(shape).view(bool))
        self._number(kept)
        pairs = state.integers("induced", 2**31, (None, 2))
        is_earlier = (pairs[:, 0] < self.n_attributes + np.arange(len(pairs))) & (pairs[:, 1] < self.n_attributes)
        state.require(bool(is_earlier.all()), "induced")
        self.add_induced(pairs)

    def _window(self, parts: Template) -> _Window:
        if parts not in self._windows:
            distance, name = parts[-1]
            channel: Channel
            if len(parts) == 1:
                channel = ExtractorChannel(name, self._blocks[name].extractor, self._column_of[name])
            else:
                left, right = self._window(parts[:-1]).channel, self._window(((0, name),)).channel
                assert isinstance(right, ExtractorChannel)
                channel = PairChannel(left, right, distance)
            self._windows[parts] = _Window(parts, channel)
        return self._windows[parts]

    def _number(self, kept: Iterable[Array]) -> None:
        self.n_attributes = 0
        for window, keep in zip(self._windows.values(), kept, strict=True):
            first = self.n_attributes
            self.n_attributes += int(np.count_nonzero(keep))
            window.table = np.full(keep.shape, EMPTY, np.int32)
            window.table[keep] = np.arange(first, self.n_attributes)

    def _observe(self, corpus: Corpus) -> dict[Channel, Values]:
        columns = {name: corpus.columns[name].composed() for name in self.columns}
        if self._aliases.keys() != columns.keys():
            corpus = replace(
                corpus, columns=corpus.columns | {alias: columns[name] for alias, name in self._aliases.items()}
            )
        observed: dict[Channel, Values] = {}
        for window in self._windows.values():
            channel = window.channel
            if isinstance(channel, ExtractorChannel):
                observed[channel] = channel.observe(columns[channel.column], corpus)
            else:
                left, right = observed[channel.left], observed[channel.right]
                observed[channel] = channel.observe(left, right, corpus.sentence_starts)
        return observed

    def _lay_out(self, observed: dict[Channel, Values], corpus: Corpus) -> Attributes:
        slots = np.empty((len(corpus), self._n_slots), np.int32)
        used = [(window, observed[window.channel]) for window in self._windows.values() if window.users]
        room = sum(len(values.numbers) * len(window.users) for window, values in used if values.numbers is not None)
        out = Attributes(slots, *_NO_BUNDLES)
        if room:
            out = Attributes(slots, np.zeros(room + 1, np.int64), np.empty(room, np.int32), np.empty(room, np.float32))
        column = bundles = 0
        for window, (types, starts, numbers, weights) in used:
            table = window.table
            if starts is not None:
                table = np.empty((len(starts) - 1, len(window.users)), np.int32)
                bundles = kernels.bundle(starts, numbers, weights, window.table, out, bundles, table)  # type: ignore[arg-type]
            kernels.spread(types, corpus.sentence_starts, window.offsets, table, slots, column)
            column += len(window.users)
        if not room:
            return out
        members = out.starts[bundles]
        return Attributes(slots, out.starts[: bundles + 1].copy(), out.members[:members], out.values[:members])


def _count(values: Values, sentence_starts: Array, offsets: Array, counts: Array) -> None:
    if values.starts is None or values.numbers is None:
        kernels.count_types(values.types, sentence_starts, offsets, counts)
    else:
        by_type = np.zeros((len(values.starts) - 1, len(offsets)), np.int64)
        kernels.count_types(values.types, sentence_starts, offsets, by_type)
        kernels.count_values(by_type, values.starts, values.numbers, counts)
