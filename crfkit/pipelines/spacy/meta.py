"""Telling spaCy what a component assigns, and by which scores `spacy train` is to judge it."""

from collections.abc import Callable
from dataclasses import replace
from functools import wraps
from typing import Any

from spacy.language import FactoryMeta, Language

from crfkit.pipelines.spacy.annotation import TAG_TARGETS


def follow_targets(target_of: Callable[[Any], tuple[str, str]]) -> None:
    """spaCy keeps these by factory, but ours depend on a component's settings. So its look-up is wrapped.

    `target_of` gives a crfkit component's target and its key in `doc.spans`. Other components are not affected.
    """
    by_factory = Language.get_pipe_meta

    @wraps(by_factory)
    def get_pipe_meta(self: Language, name: str) -> FactoryMeta:
        meta = by_factory(self, name)
        return _for_target(meta, *target_of(self.get_pipe(name))) if meta.factory == "crfkit" else meta

    Language.get_pipe_meta = get_pipe_meta  # type: ignore[method-assign]


def _for_target(meta: FactoryMeta, target: str, spans_key: str) -> FactoryMeta:
    weights: dict[str, float | None]
    if target in TAG_TARGETS:
        assigned, weights = f"token.{target}", {f"{target}_acc": 1.0}
    elif target == "spans":
        assigned, weights = "doc.spans", {f"spans_{spans_key}_{score}": float(score == "f") for score in "fpr"}
    else:
        return meta
    return replace(meta, assigns=[assigned], scores=list(weights), default_score_weights=weights)
