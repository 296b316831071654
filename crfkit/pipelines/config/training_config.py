"""A whole config, checked and with its plugins made."""

import logging
from collections.abc import Mapping
from typing import Any, Literal

from crfkit.corpus.reader import Reader
from crfkit.corpus.sources.paths import expand_paths
from crfkit.errors import ConfigError, suggest
from crfkit.pipelines.config.config_file import ConfigFile, ConfigSource
from crfkit.pipelines.config.model_config import ModelConfig
from crfkit.pipelines.config.sections import DATA_PATHS, SECTIONS, CorpusOptions, TextOptions, TrainingOptions
from crfkit.plugin_support import options, registry
from crfkit.plugin_support.capabilities import Capability
from crfkit.plugin_support.resources import Resources
from crfkit.trainers.trainer import Trainer

logger = logging.getLogger(__name__)


class Config(ModelConfig):
    """All that training needs to know. Making one checks all of it, before any work.

    Attributes:
        trainer: The plugin of [trainer].
        reader: The plugin of [corpus], or None if each file's format is to be detected.
        training, text, corpus: Those sections' options.
    """

    def __init__(self, file: ConfigFile, resources: Resources | None = None) -> None:
        for section in file.values:
            if section not in SECTIONS:
                raise ConfigError(
                    f"{file.locate(section, None)}: there is no section [{section}]. {suggest(section, SECTIONS)}"
                )
        super().__init__(file, resources or Resources.on_disk(file.folders))
        if not self.blocks:
            raise ConfigError(
                f"{file.name}: there are no features. Add a block such as [features.spelling] with "
                '@features = "orthography.v1".'
            )
        self.trainer: Trainer = self._main_plugin("trainer", registry.trainers, Trainer)
        trainer_name = self.values["trainer"]["@trainers"]
        for capability in self.trainer.needs:
            self.require(capability, f"{trainer_name} needs that: use lbfgs.v1, or linear_chain.v1.")
        self.training: TrainingOptions = self._settings("training", TrainingOptions)
        self.text: TextOptions = self._settings("text", TextOptions)
        self.reader: Reader | None = None
        self.corpus: CorpusOptions
        if Capability.OVERLAPPING_SPANS in self.model_type.can:
            self.values["corpus"] = {"overlapping": "keep"} | self._section("corpus")
        if "@readers" in self._section("corpus"):
            self.reader = self._main_plugin("corpus", registry.readers, Reader, CorpusOptions)
            reader_options = options.get_options(registry.readers.get(self.values["corpus"]["@readers"]))
            values = {key: value for key, value in self.values["corpus"].items() if key not in reader_options}
            with self.locate_errors("corpus"):
                self.corpus = options.call("corpus", CorpusOptions, values, self.resources)
        else:
            self.corpus = self._settings("corpus", CorpusOptions)
        if self.corpus.overlapping == "keep":
            self.require(Capability.OVERLAPPING_SPANS, "Use nested.v1, or remove `overlapping` from [corpus].")
        self._check_paths()

    @classmethod
    def read(cls, source: ConfigSource, overrides: Mapping[str, Any] | None = None) -> "Config":
        """Read and check a config, and tell the user what its overrides dropped."""
        file = ConfigFile.read(source, overrides)
        for notice in file.notices:
            logger.warning("%s", notice)
        return cls(file)

    def files(self, key: Literal["train", "dev"]) -> list[str]:
        """The files that `paths.train` or `paths.dev` stands for."""
        value = self._section("paths").get(key)
        if value is None and key == "train":
            raise ConfigError(
                f"{self.file.locate('paths', key)}: there is no training data. Name its file after the "
                "config, pass --paths.train FILE, or set `train` in [paths]. In Python, pass `data`."
            )
        if value is None:
            return []
        names = value if isinstance(value, list) else [value]
        if any(isinstance(name, list | dict) for name in names):
            argument = "data" if key == "train" else key
            raise ConfigError(f"paths.{key} takes paths only. Pass examples that are in memory as `{argument}=`.")
        return expand_paths([str(name) for name in names], self.file.folders, split=key)

    def _check_paths(self) -> None:
        """Other keys than train and dev are variables, so one that nothing uses is a mistake."""
        for key in self._section("paths"):
            is_spare = key == "encoder" and self._section("paths")[key] is None
            if key not in DATA_PATHS and not is_spare and f"paths.{key}" not in self.file.used_variables:
                remedy = self.suggest_section(key) or suggest(key, DATA_PATHS)
                raise ConfigError(f"{self.file.locate('paths', key)}: nothing uses paths.{key}. {remedy}")
