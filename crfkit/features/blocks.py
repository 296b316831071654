"""The options that every [features.*] block has, whatever its plugin."""

import re
from dataclasses import dataclass
from typing import Annotated, Literal

from pydantic import Field, PositiveInt

from crfkit.errors import ConfigError, suggest
from crfkit.features.base import Extractor, TrainedExtractor

FARTHEST = 100
Offset = Annotated[int, Field(ge=-FARTHEST, le=FARTHEST)]
# Blocks at offsets, in order of offset.
Template = tuple[tuple[int, str], ...]


@dataclass(frozen=True)
class Placement:
    """Where a block's observations are used.

    Args:
        column: The column to read. By default, the words.
        window: The first and last offset at which to use it; null to use it in conjunctions only.
        conjunctions: Lists of parts to join, as in [[-1, 0], [0, "pos[1]"]]. A number is this block at
            that offset, and "name[offset]" is another block.
        attach: Whether its weights go with a label ("nodes"), a step between labels ("edges") or "both".
        min_count: Drop attributes that occur fewer times than this. By default, `min_count` in [features].
    """

    column: str | None = None
    window: tuple[Offset, Offset] | None = (0, 0)
    conjunctions: tuple[Annotated[tuple[Offset | str, ...], Field(min_length=1, max_length=16)], ...] = ()
    attach: Literal["nodes", "edges", "both"] = "nodes"
    min_count: PositiveInt | None = None

    def __post_init__(self) -> None:
        if self.window and self.window[0] > self.window[1]:
            raise ValueError(f"window = {list(self.window)} is empty. Put the lower offset first, as in [-2, 2].")


@dataclass(frozen=True)
class Block:
    extractor: Extractor | TrainedExtractor
    placement: Placement = Placement()


@dataclass(frozen=True)
class Parts:
    """What a plugin returns when it places several extractors itself."""

    blocks: dict[str, Block]


def templates_of(name: str, blocks: dict[str, Block]) -> list[Template]:
    """A block's window and conjunctions, spelled out."""
    placement = blocks[name].placement
    first, last = placement.window or (0, -1)
    conjunctions = [[_part(name, part, blocks) for part in parts] for parts in placement.conjunctions]
    return [((offset, name),) for offset in range(first, last + 1)] + [tuple(sorted(parts)) for parts in conjunctions]


def _part(owner: str, part: int | str, blocks: dict[str, Block]) -> tuple[int, str]:
    if isinstance(part, int):
        return part, owner
    match = re.fullmatch(r"(.+)\[([+-]?\d{1,2})\]", part)
    if not match:
        raise ConfigError(f'[features.{owner}] conjunctions: {part!r} is no part. Write an offset, or "name[offset]".')
    if match[1] not in blocks:
        raise ConfigError(
            f"[features.{owner}] conjunctions: there is no block {match[1]!r}. {suggest(match[1], blocks)}"
        )
    return int(match[2]), match[1]
