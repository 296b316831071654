"""A checked config, with its plugins made."""

from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import replace
from typing import Any

from crfkit import options, registry
from crfkit.corpus.reader import Reader
from crfkit.corpus.source import expand
from crfkit.errors import ConfigError, suggest
from crfkit.features.base import ContextExtractor, TrainedExtractor
from crfkit.features.blocks import Block, Parts, Placement, templates_of
from crfkit.features.segment.base import SegmentExtractor
from crfkit.models.base import ModelType
from crfkit.pipelines.config.parsing import ConfigFile, ConfigSource
from crfkit.pipelines.config.sections import CorpusOptions, FeatureOptions, TextOptions, TrainingOptions
from crfkit.resources import Resources
from crfkit.trainers.trainer import Trainer

_SECTIONS = ("paths", "vars", "corpus", "text", "features", "model", "trainer", "training")
_DEFAULT_PLUGINS = {"model": {"@models": "linear_chain.v1"}, "trainer": {"@trainers": "lbfgs.v1"}}


class ModelConfig:
    """The part of a config that a trained model needs: its features and its model type."""

    def __init__(self, file: ConfigFile, resources: Resources) -> None:
        self.file, self.resources = file, resources
        # The config with every default written out, so that a later change of default changes no model.
        self.values = dict(file.values)
        self.packages: dict[str, str | None] = {}  # By "kind:name", the package that each plugin came from.
        features = self._section("features")
        blocks = {name: value for name, value in features.items() if isinstance(value, dict)}
        self.values["features"] = {name: value for name, value in features.items() if name not in blocks}
        self.features: FeatureOptions = self._settings("features", FeatureOptions)
        self.blocks = {
            key: block for name, values in blocks.items() for key, block in self._blocks(name, values).items()
        }
        for name in self.blocks:
            with self.blame(f"features.{name}", "conjunctions"):
                templates_of(name, self.blocks)
        self.model_type: ModelType = self._main_plugin("model", registry.models, ModelType)
        self.model_packages, self.model_resources = dict(self.packages), dict(resources.opened)

    @contextmanager
    def blame(self, section: str, key: str | None = None) -> Iterator[None]:
        """Put the file and line before an error about this section."""
        try:
            yield
        except ConfigError as error:
            if str(error).startswith(("--", f"{self.file.name}:")):  # A nested block has been blamed already.
                raise
            raise ConfigError(f"{self.file.locate(section, error.key or key)}: {error}") from error.__cause__

    def require(self, ability: str, remedy: str) -> None:
        if ability not in self.model_type.can:
            with self.blame("model", "@models"):
                raise ConfigError(f"{self.values['model']['@models']} does not support {ability}. {remedy}")

    def _section(self, name: str) -> dict[str, Any]:
        section = self.values.get(name, {})
        if not isinstance(section, dict):
            raise ConfigError(f"{self.file.name}: {name} must be a section. Write it as [{name}].")
        return section

    def _settings(self, section: str, kind: Callable[..., Any]) -> Any:
        with self.blame(section):
            self.values[section] = options.fill(section, self._section(section), kind)
            return options.call(section, kind, self.values[section], self.resources)

    def _blocks(self, name: str, values: dict[str, Any]) -> dict[str, Block]:
        section = f"features.{name}"
        with self.blame(section, "@features"):
            extractor, filled = self._plugin(section, values, registry.features, Placement)
            if isinstance(extractor, SegmentExtractor):
                raise ConfigError(
                    f"[{section}] {values['@features']} describes whole segments. "
                    f"Move it to [model.segments.{name}], under a semi-Markov model."
                )
            if not callable(extractor) and not isinstance(extractor, ContextExtractor | TrainedExtractor | Parts):
                raise ConfigError(f"[{section}] {values['@features']} must return a function or a ContextExtractor.")
            self.values["features"][name] = filled
            placement = options.call(section, Placement, filled, self.resources)
            if not isinstance(extractor, Parts):
                return {name: Block(extractor, placement)}
            if replace(placement, min_count=None) != Placement():
                raise ConfigError(f"[{section}] {values['@features']} places its own features. Set only `min_count`.")
            return {
                f"{name}.{part}": replace(block, placement=replace(block.placement, min_count=placement.min_count))
                for part, block in extractor.blocks.items()
            }

    def _main_plugin(self, section: str, plugins: registry.Registry, kind: type, *shared: Callable[..., Any]) -> Any:
        with self.blame(section, f"@{plugins.kind}"):
            values = _DEFAULT_PLUGINS.get(section, {}) | self._section(section)
            made, self.values[section] = self._plugin(section, values, plugins, *shared)
            if not isinstance(made, kind):
                raise ConfigError(f"[{section}] {values[f'@{plugins.kind}']} must return a {kind.__name__}.")
            return made

    def _plugin(
        self, section: str, values: Mapping[str, Any], plugins: registry.Registry, *shared: Callable[..., Any]
    ) -> tuple[Any, dict[str, Any]]:
        """Make a section's plugin. `shared` declare the section's other options."""
        key = f"@{plugins.kind}"
        name = values.get(key)
        if not isinstance(name, str):
            choices = ", ".join(plugins.names())
            raise ConfigError(f'[{section}] must name its plugin, as {key} = "name". The choices are: {choices}.')
        factory = plugins.get(name)
        if taken := [
            option for other in shared for option in options.options_of(other) if option in options.options_of(factory)
        ]:
            raise ConfigError(f"[{section}] {name} has an option {taken[0]!r}, which is crfkit's own. Rename it.")
        self.packages[f"{plugins.kind}:{name}"] = plugins.package(name)
        filled: dict[str, Any] = {key: name} | options.fill(
            section, {k: v for k, v in values.items() if k != key}, factory, *shared
        )
        made = {}
        for option, value in filled.items():
            if _holds_plugins(value):
                nested, filled[option] = self._nested(f"{section}.{option}", value)
                made[option] = options.Made(nested)
        return options.call(section, factory, filled | made, self.resources), filled

    def _nested(self, section: str, values: dict[str, Any]) -> tuple[Any, dict[str, Any]]:
        """A feature plugin that is another plugin's option, such as [model.links], or several by name."""
        if "@features" in values:
            with self.blame(section, "@features"):
                return self._plugin(section, values, registry.features)
        parts = {name: self._nested(f"{section}.{name}", value) for name, value in values.items()}
        return {name: part[0] for name, part in parts.items()}, {name: part[1] for name, part in parts.items()}


def _holds_plugins(value: Any) -> bool:
    return (
        isinstance(value, dict) and bool(value) and ("@features" in value or all(map(_holds_plugins, value.values())))
    )


class Config(ModelConfig):
    """A whole config. Making one checks all of it, before any work."""

    def __init__(self, file: ConfigFile, resources: Resources | None = None) -> None:
        for section in file.values:
            if section not in _SECTIONS:
                raise ConfigError(
                    f"{file.locate(section, None)}: there is no section [{section}]. {suggest(section, _SECTIONS)}"
                )
        super().__init__(file, resources or Resources.on_disk(file.folders))
        if not self.blocks:
            raise ConfigError(
                f"{file.name}: there are no features. Add a block such as [features.spelling] with "
                '@features = "orthography.v1".'
            )
        self.trainer: Trainer = self._main_plugin("trainer", registry.trainers, Trainer)
        for ability in self.trainer.needs:
            self.require(
                ability, f"{self.values['trainer']['@trainers']} needs that: use lbfgs.v1, or linear_chain.v1."
            )
        self.training: TrainingOptions = self._settings("training", TrainingOptions)
        self.text: TextOptions = self._settings("text", TextOptions)
        self.reader: Reader | None = None
        if "@readers" in self._section("corpus"):
            self.reader = self._main_plugin("corpus", registry.readers, Reader, CorpusOptions)
            with self.blame("corpus"):
                self.corpus: CorpusOptions = options.call(
                    "corpus", CorpusOptions, self.values["corpus"], self.resources
                )
        else:
            self.corpus = self._settings("corpus", CorpusOptions)
        self._check_paths()

    @classmethod
    def read(cls, source: ConfigSource, overrides: Mapping[str, Any] | None = None) -> "Config":
        return cls(ConfigFile.read(source, overrides))

    def files(self, key: str) -> list[str]:
        """The files that `paths.train` or `paths.dev` stands for."""
        value = self._section("paths").get(key)
        if value is None and key == "train":
            raise ConfigError(
                f"{self.file.locate('paths', key)}: there is no training data. Pass --paths.train FILE, "
                "or set `train` in [paths]."
            )
        names = [] if value is None else value if isinstance(value, list) else [value]
        return expand(map(str, names), self.file.folders)

    def _check_paths(self) -> None:
        """Other keys than train and dev are variables, so one that nothing uses is a slip."""
        for key in self._section("paths"):
            if key not in ("train", "dev") and f"paths.{key}" not in self.file.used_variables:
                raise ConfigError(
                    f"{self.file.locate('paths', key)}: nothing uses paths.{key}. {suggest(key, ['train', 'dev'])}"
                )
