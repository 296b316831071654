"""The part of a config that a trained model needs, checked and with its plugins made."""

from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import replace
from typing import Any

from crfkit.errors import ConfigError, UnknownOptionError
from crfkit.features.base import IN_FILE, ContextExtractor, SegmentExtractor, StatefulExtractor, SupervisedExtractor
from crfkit.features.blocks import Block, NamedBlocks, Placement, expand_templates
from crfkit.models.base import ModelType
from crfkit.pipelines.config.config_file import ConfigFile
from crfkit.pipelines.config.sections import (
    DEFAULT_PLUGINS,
    READER_MAY_CLAIM,
    CorpusOptions,
    FeatureOptions,
    find_sections,
)
from crfkit.plugin_support import options, registry
from crfkit.plugin_support.registry import Registry
from crfkit.plugin_support.resources import Resources


class ModelConfig:
    """A config's features and its model type.

    Attributes:
        values: The config with every default written out, so that a later change of default changes no model.
        blocks: Each [features.NAME] block, with its extractor.
        model_type: The plugin of [model].
        packages: The package that each plugin came from, by "group:name". It is None for one registered in code.
        model_packages: Those of `packages` that a trained model needs.
        model_resources: The contents of the files that those plugins read, by the name that the config gives them.
    """

    def __init__(self, file: ConfigFile, resources: Resources) -> None:
        self.file = file
        self.resources = resources
        self.values = dict(file.values)
        self.packages: dict[str, str | None] = {}
        features = self._section("features")
        block_values = {name: value for name, value in features.items() if isinstance(value, dict)}
        self.values["features"] = {name: value for name, value in features.items() if name not in block_values}
        self.features: FeatureOptions = self._settings("features", FeatureOptions)
        self.blocks: dict[str, Block] = {}
        for name, values in block_values.items():
            self.blocks |= self._blocks(name, values)
        for name in self.blocks:
            with self.locate_errors(f"features.{name}", "conjunctions"):
                expand_templates(name, self.blocks)
        self.model_type: ModelType = self._main_plugin("model", registry.models, ModelType)
        self.model_packages = dict(self.packages)
        self.model_resources = dict(resources.opened)

    @property
    def model_name(self) -> str:
        """The name of the model plugin, such as linear_chain.v1."""
        return self.values["model"]["@models"]

    @property
    def takes_dicts(self) -> bool:
        """Whether a token is a dict of features that the caller makes, and not a word."""
        extractors = (block.extractor for block in self.blocks.values())
        return any(isinstance(extractor, ContextExtractor) and extractor.takes_dicts for extractor in extractors)

    @property
    def has_supervised_features(self) -> bool:
        """Whether some extractor learns from the labels."""
        return any(isinstance(block.extractor, SupervisedExtractor) for block in self.blocks.values())

    @property
    def reads_columns_by_position(self) -> bool:
        """Whether some feature knows columns by their place in the file, as a template does, so none may be skipped."""
        extractors = (block.extractor for block in self.blocks.values())
        return any(name.startswith(IN_FILE) for extractor in extractors for name in getattr(extractor, "reads", ()))

    @property
    def named_columns(self) -> frozenset[str]:
        """The columns that some feature reads by name, or that the model predicts beside the labels."""
        blocks = self.blocks.values()
        placed = [block.placement.column for block in blocks if block.placement.column]
        read = [name for block in blocks for name in getattr(block.extractor, "reads", ())]
        return frozenset([*placed, *read, *self.model_type.other_columns])

    @contextmanager
    def locate_errors(self, section: str, key: str | None = None) -> Iterator[None]:
        """Put the file and line before an error about this section."""
        try:
            yield
        except ConfigError as error:
            if str(error).startswith(("--", f"{self.file.name}:")):  # A nested block has located it already.
                raise
            place, problem = self.file.locate(section, error.key or key), str(error)
            if isinstance(error, UnknownOptionError) and (pointer := self.suggest_section(str(error.key))):
                problem = f"[{section}] has no option {error.key!r}. {pointer}"
            raise ConfigError(f"{place}: {problem}") from error.__cause__

    def suggest_section(self, key: str) -> str | None:
        """A sentence that points to the sections which take this key, if any does."""
        if sections := find_sections(key, self.file.values):
            names = " or ".join(f"[{section}]" for section in sections)
            return f"It belongs in {names}, which is --{sections[0]}.{key} on the command line."
        return None

    def require(self, capability: str, remedy: str) -> None:
        """Refuse the config unless its model type has this capability."""
        if capability not in self.model_type.can:
            with self.locate_errors("model", "@models"):
                raise ConfigError(f"{self.model_name} does not support {capability}. {remedy}")

    def _section(self, name: str) -> dict[str, Any]:
        section = self.values.get(name, {})
        if not isinstance(section, dict):
            raise ConfigError(f"{self.file.name}: {name} must be a section. Write it as [{name}].")
        return section

    def _settings(self, section: str, options_class: Callable[..., Any]) -> Any:
        with self.locate_errors(section):
            self.values[section] = options.fill(section, self._section(section), options_class)
            return options.call(section, options_class, self.values[section], self.resources)

    def _blocks(self, name: str, values: dict[str, Any]) -> dict[str, Block]:
        """The block of one [features.NAME] section, or several if its plugin places its own."""
        section = f"features.{name}"
        with self.locate_errors(section, "@features"):
            extractor, filled = self._plugin(section, values, registry.features, Placement)
            if isinstance(extractor, SegmentExtractor):
                raise ConfigError(
                    f"[{section}] {values['@features']} describes whole segments. "
                    f"Move it to [model.segments.{name}], under a semi-Markov model."
                )
            is_extractor_class = isinstance(extractor, ContextExtractor | StatefulExtractor | NamedBlocks)
            if not (is_extractor_class or callable(extractor)):
                raise ConfigError(f"[{section}] {values['@features']} must return a function or a ContextExtractor.")
            self.values["features"][name] = filled
            placement = options.call(section, Placement, filled, self.resources)
            if not isinstance(extractor, NamedBlocks):
                return {name: Block(extractor, placement)}
            if replace(placement, min_count=None) != Placement():
                raise ConfigError(f"[{section}] {values['@features']} places its own features. Set only `min_count`.")
            return {
                f"{name}.{part}": replace(block, placement=replace(block.placement, min_count=placement.min_count))
                for part, block in extractor.blocks.items()
            }

    def _main_plugin(self, section: str, plugins: Registry, base: type, *shared: Callable[..., Any]) -> Any:
        """The plugin of a top-level section, which must be an instance of `base`."""
        key = f"@{plugins.group}"
        with self.locate_errors(section, key):
            values = DEFAULT_PLUGINS.get(section, {}) | self._section(section)
            made, self.values[section] = self._plugin(section, values, plugins, *shared)
            if not isinstance(made, base):
                raise ConfigError(f"[{section}] {values[key]} must return a {base.__name__}.")
            return made

    def _plugin(
        self, section: str, values: Mapping[str, Any], plugins: Registry, *shared: Callable[..., Any]
    ) -> tuple[Any, dict[str, Any]]:
        """A section's plugin, and its values with the defaults added. `shared` declare its other options."""
        key = f"@{plugins.group}"
        name = values.get(key)
        if not isinstance(name, str):
            choices = ", ".join(plugins.names())
            raise ConfigError(f'[{section}] must name its plugin, as {key} = "name". The choices are: {choices}.')
        factory = plugins.get(name)
        reserved = {option for other in shared for option in options.get_options(other)}
        if CorpusOptions in shared:
            reserved -= READER_MAY_CLAIM
        if clashes := reserved & options.get_options(factory).keys():
            raise ConfigError(f"[{section}] {name} has an option {min(clashes)!r}, which is crfkit's own. Rename it.")
        self.packages[f"{plugins.group}:{name}"] = plugins.package(name)
        given = {option: value for option, value in values.items() if option != key}
        filled: dict[str, Any] = {key: name} | options.fill(section, given, factory, *shared)
        made = {}
        for option, value in filled.items():
            if _holds_plugins(value):
                nested, filled[option] = self._nested(f"{section}.{option}", value)
                made[option] = options.Resolved(nested)
        return options.call(section, factory, filled | made, self.resources), filled

    def _nested(self, section: str, values: dict[str, Any]) -> tuple[Any, dict[str, Any]]:
        """A feature plugin that is another plugin's option, such as [model.links], or several by name."""
        if "@features" in values:
            with self.locate_errors(section, "@features"):
                return self._plugin(section, values, registry.features)
        made, filled = {}, {}
        for name, value in values.items():
            made[name], filled[name] = self._nested(f"{section}.{name}", value)
        return made, filled


def _holds_plugins(value: Any) -> bool:
    if not isinstance(value, dict) or not value:
        return False
    return "@features" in value or all(map(_holds_plugins, value.values()))
