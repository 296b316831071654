"""Overrides by dotted key, which set a value, swap a plugin or remove a block."""

import copy
import json
import re
from collections.abc import Callable, Mapping
from typing import Any

from crfkit.errors import ConfigError, suggest
from crfkit.features.blocks import Placement
from crfkit.pipelines.config.sections import DEFAULT_PLUGINS, CorpusOptions, FeatureOptions
from crfkit.plugin_support import registry
from crfkit.plugin_support.options import get_options

# The options that a section has beside its plugin's, by the key that names the plugin.
_OWN_OPTIONS: dict[str, Callable[..., Any]] = {"@features": Placement, "@readers": CorpusOptions}
ENCODER_BLOCK: dict[str, Any] = {"@features": "encoder.v2", "window": [-1, 1]}


def apply_overrides(values: dict[str, Any], overrides: Mapping[str, Any]) -> tuple[dict[str, Any], list[str]]:
    """A config's values with the overrides applied, and a notice for each setting that they made obsolete."""
    changed = copy.deepcopy(values)
    for dotted, value in overrides.items():
        _assign(changed, dotted, copy.deepcopy(value))
    _keep_given_temperature(changed, overrides)
    _add_encoder_block(values, changed)
    notices = _drop_orphaned_conjunctions(_section_at(values, "features"), _section_at(changed, "features"))
    for dotted in overrides:
        section, _, key = dotted.rpartition(".")
        if key.startswith("@") and key[1:] in registry.BY_GROUP:
            old, new = _section_at(values, section), _section_at(changed, section)
            typed = [other.removeprefix(f"{section}.").partition(".")[0] for other in overrides]
            notices += _drop_unknown_options(section, key, DEFAULT_PLUGINS.get(section, {}) | old, new, keep=typed)
    return changed, notices


def _assign(values: dict[str, Any], dotted: str, value: Any) -> None:
    *sections, key = dotted.split(".")
    if not sections and not isinstance(value, dict | None):
        raise ConfigError(f"the override {dotted!r} has no section. Write it as section.key, as in trainer.c2.")
    for section in sections:
        values = values.setdefault(section, {})
        if not isinstance(values, dict):
            raise ConfigError(f"the override {dotted!r} treats {section!r} as a section, but it is a value.")
    blocks = [name for name, block in values.items() if isinstance(block, dict)]
    holds_only_blocks = bool(blocks) and not any(name.startswith("@") for name in values)
    if value is None and key in blocks:
        del values[key]
    elif value is None and holds_only_blocks and key not in (*values, *get_options(FeatureOptions)):
        raise ConfigError(f"--{dotted}: there is no block {key!r} to remove. {suggest(key, blocks)}")
    else:
        values[key] = value


def _keep_given_temperature(values: dict[str, Any], overrides: Mapping[str, Any]) -> None:
    """A temperature that the user gives is not to be replaced by a fitted one."""
    training = _section_at(values, "training")
    if "training.temperature" in overrides and "training.calibrate" not in overrides and training.get("calibrate"):
        training["calibrate"] = False


def _add_encoder_block(written: dict[str, Any], values: dict[str, Any]) -> None:
    """`paths.encoder` adds an encoder to any config that does not use it by itself.

    The config may have options ready for that, as a [features.encoder] that names no plugin.
    """
    features = _section_at(values, "features")
    options = _section_at(features, "encoder")
    is_used = re.search(r"\$\{paths[.:]encoder\}", json.dumps([written, values]))
    if not features or is_used or "@features" in options:
        return
    if _section_at(values, "paths").get("encoder"):
        features["encoder"] = ENCODER_BLOCK | {"path": "${paths.encoder}"} | options
    elif options and options == _section_at(written, "features.encoder") and "encoder" in _section_at(written, "paths"):
        del features["encoder"]


def _section_at(values: Any, dotted: str) -> dict[str, Any]:
    for name in dotted.split("."):
        values = values.get(name) if isinstance(values, dict) else None
    return values if isinstance(values, dict) else {}


def _drop_unknown_options(
    section: str, key: str, old: dict[str, Any], new: dict[str, Any], keep: list[str]
) -> list[str]:
    """If the section's plugin was swapped, remove the old one's options that the new one lacks.

    Those in `keep` were typed with the swap, so a wrong one is a typo, and is left for the schema to report.
    """
    plugins, name = registry.BY_GROUP[key[1:]], new.get(key)
    if name == old.get(key, name) or name not in plugins.names():
        return []
    known = {key, *keep, *get_options(plugins.get(name))}
    if key in _OWN_OPTIONS:
        known.update(get_options(_OWN_OPTIONS[key]))
    dropped = [option for option in new if option not in known]
    for option in dropped:
        del new[option]
    return [f"[{section}] is now {name}, so these options are dropped: {', '.join(dropped)}."] if dropped else []


def _drop_orphaned_conjunctions(old_features: dict[str, Any], features: dict[str, Any]) -> list[str]:
    """Remove the conjunctions that have a part from a block that was removed."""
    notices = []
    for removed in sorted(old_features.keys() - features.keys()):
        for name, block in features.items():
            conjunctions = block.get("conjunctions") if isinstance(block, dict) else None
            if not isinstance(conjunctions, list):
                continue
            kept = [parts for parts in conjunctions if not _has_part_from(parts, removed)]
            if kept != conjunctions:
                block["conjunctions"] = kept
                notices.append(
                    f"[features.{removed}] is removed, so its conjunctions in [features.{name}] are dropped."
                )
    return notices


def _has_part_from(parts: Any, block: str) -> bool:
    return isinstance(parts, list) and any(str(part).startswith(f"{block}[") for part in parts)
