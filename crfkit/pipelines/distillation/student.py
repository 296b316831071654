"""The student's config."""

import logging
import math
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

from crfkit.corpus.corpus import Corpus, count_values
from crfkit.errors import ConfigError
from crfkit.features.token import pretrained as word_tables
from crfkit.pipelines.config.config_file import ConfigFile, ConfigSource
from crfkit.pipelines.config.training_config import Config
from crfkit.pipelines.selection.survey import choose_presets, survey_corpus
from crfkit.pipelines.storage.structure import ModelStructure
from crfkit.plugin_support.resources import Resources

_BLOCK = "teacher_vectors"
_TABLE = "teacher_vectors.safetensors"
_VECTORS = {"@features": "vectors.v1", "path": _TABLE, "scale": 2.0, "window": [-1, 1]}
_TOKENS_FOR_MIN_COUNT_1 = 50_000

logger = logging.getLogger(__name__)


class StudentConfig:
    """Makes the student's config: a preset or the user's own, which reads data as the teacher did.

    Args:
        teacher: The teacher's structure.
        source: The user's preset or config. By default, a preset is chosen for the data.
        overrides: The user's. They come last, so they win.

    Attributes:
        for_reading: The config with which to read the labelled data, before a preset can be chosen for it.
    """

    def __init__(self, teacher: ModelStructure, source: ConfigSource | None, overrides: Mapping[str, Any]) -> None:
        for key in overrides:
            if key.partition(".")[0] == "text":
                raise ConfigError(f"--{key}: a student tokenizes text as its teacher does. Set it for the teacher.")
            if key in ("paths.train", "paths.dev"):
                raise ConfigError(f"--{key}: give the labelled data with --train and --dev.")
        self._teacher = teacher
        self._source = source
        self._overrides = overrides
        self._own_corpus = ConfigFile.read(source).values.get("corpus", {}) if source else {}
        corpus_overrides = {key: value for key, value in overrides.items() if key.partition(".")[0] == "corpus"}
        preset = "ner_nested" if teacher.finds_overlaps else "ner"
        self.for_reading = self._read(source, overrides) if source else self._read(preset, corpus_overrides)

    def for_gold(self, gold: Corpus) -> Config:
        """For the labelled data alone."""
        config = self._read(self._source or self._choose_preset(gold), self._overrides)
        for notice in config.file.notices:
            logger.warning("%s", notice)
        if config.training.start_from:
            place = config.file.locate("training", "start_from")
            raise ConfigError(f"{place}: a student cannot start from another model. Remove `start_from`.")
        if config.model_type.other_columns:
            place = config.file.locate("model", "@models")
            raise ConfigError(f"{place}: a student is taught only one column of labels. Use linear_chain.v1.")
        return config

    def for_all_data(self, gold_config: Config, n_tokens: int, table: bytes | None) -> Config:
        """For `n_tokens` in all, and with the teacher's word vectors if there is a `table` of them."""
        changes: dict[str, Any] = {}
        # Most attributes of a large text are rare, and would only make the model large.
        if "min_count" not in gold_config.file.values["features"]:
            changes["features.min_count"] = max(1, round(math.sqrt(n_tokens / _TOKENS_FOR_MIN_COUNT_1)))
        if table:
            changes[f"features.{_BLOCK}"] = _VECTORS
        return self._read(self._source or gold_config.file.name, changes | dict(self._overrides), table)

    def _choose_preset(self, gold: Corpus) -> str:
        survey = survey_corpus(gold, self.for_reading.corpus)
        if survey.kind not in ("entities", "messages") or gold.provenance.keeps_overlaps:
            # The unlabelled text is sure to have only the columns that the teacher reads.
            columns = tuple(name for name in survey.columns if name in self._teacher.layout.needed)
            return choose_presets(replace(survey, columns=columns))[0]
        folder = word_tables.find_folder()
        has_tables = folder is not None and word_tables.detect_language(folder, count_values([gold.words]))
        return "ner_pretrained" if has_tables else "ner"

    def _read(self, source: ConfigSource, overrides: Mapping[str, Any], table: bytes | None = None) -> Config:
        options = self._corpus_options()
        inherited = {f"corpus.{key}": value for key, value in options.items() if key not in self._own_corpus}
        inherited |= {f"text.{key}": value for key, value in self._teacher.config.values.get("text", {}).items()}
        file = ConfigFile.read(source, inherited | dict(overrides))
        resources = Resources.on_disk(file.folders)
        if table:
            resources.opened[_TABLE] = table
        return Config(file, resources)

    def _corpus_options(self) -> dict[str, Any]:
        """The teacher's [corpus]."""
        values = self._teacher.config.values.get("corpus", {})
        options = {key: value for key, value in values.items() if value is not None}
        if options.get("overlapping") == "keep":  # A student that can learn them all keeps them by default.
            del options["overlapping"]
        if "label_names" in options and self._teacher.layout.label_names:  # It may name a file that is gone.
            options["label_names"] = self._teacher.layout.label_names
        return options | {"spans": self._teacher.labels.scheme != "plain"}
