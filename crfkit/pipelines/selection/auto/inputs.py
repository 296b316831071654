"""What the search starts from: the data, the presets that suit it, and the measure to compare them by."""

import logging
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from crfkit.corpus.corpus import Corpus, concatenate
from crfkit.corpus.findings import describe_lost_spans
from crfkit.corpus.formats import unpack_archives
from crfkit.corpus.labels.detection import LabelHints, detect_notation
from crfkit.corpus.labels.layers import assign_layers
from crfkit.corpus.sources.paths import expand_paths
from crfkit.corpus.sources.source import STDIN
from crfkit.corpus.sources.splits import Split
from crfkit.errors import ConfigError, DataError
from crfkit.evaluation.bootstrap import SEQUENCES, SPANS, TOKENS
from crfkit.models.nested.model_type import Nested
from crfkit.pipelines.config.config_file import ConfigFile
from crfkit.pipelines.config.training_config import Config
from crfkit.pipelines.data.datasets import Data, Dataset, Examples, Files, make_dataset
from crfkit.pipelines.selection.auto.search import CandidateConfig
from crfkit.pipelines.selection.candidates import Survey
from crfkit.pipelines.selection.survey import choose_presets, survey_corpus
from crfkit.pipelines.train.loop import quiet_training
from crfkit.plugin_support.options import get_options

_DEFAULT_READING = {"corpus.spans": False, "text.tokens": None, "text.sentences": None}
_SHARE_OF_OVERLAPS = 0.02  # Fewer could add less to the score than the choice among the flat models does.
_SHORT_RECORD = 15  # Tokens. Whether a longer record is wholly right is too noisy to choose by.

logger = logging.getLogger(__name__)


@dataclass(frozen=True)
class SearchInputs:
    """The data, and the presets to start from.

    Attributes:
        dev: The user's held-out data, if any.
        presets: The likeliest to win is first.
        measure: What their score is, in words.
        final_corpus: What the winner is trained on: the survey's corpus, and perhaps the dev set.
        final_overrides: What its config then needs.
    """

    survey: Survey
    dev: Dataset | None
    presets: list[CandidateConfig]
    measure: str
    final_corpus: Corpus
    final_overrides: dict[str, Any] = field(default_factory=dict)


def read_inputs(training: Dataset, dev: Data | None, overrides: dict[str, Any], uses_columns: bool) -> SearchInputs:
    """Read the data, and choose the presets and the measure."""
    if "paths.encoder" in overrides:
        raise ConfigError("auto takes no --paths.encoder. Give it as --encoder.")
    for key in overrides:
        if key.startswith(("paths.", "training.start_from")):
            raise ConfigError(
                f"auto takes no --{key}. Give the data as its arguments, and use `train` to start from a model."
            )
    reading = {key: value for key, value in overrides.items() if key.startswith(("corpus", "text"))}
    fixed = dict(overrides)
    if isinstance(training, Files):
        fixed["paths.train"] = training.paths[0] if len(training.paths) == 1 else training.paths
        reading["paths.train"] = fixed["paths.train"]
    config, corpus = _read_training_data(training, reading, may_keep_overlaps=_may_keep_overlaps(overrides))
    survey = survey_corpus(corpus, config.corpus)
    if survey.kind == "records" and "text.sentences" not in overrides:
        fixed["text.sentences"] = False
        if corpus.provenance.from_spans and corpus.n_sentences > corpus.n_documents:
            # Each document is one record, and so one sequence.
            starts = corpus.document_token_starts
            records = replace(corpus, sentence_starts=starts, document_starts=np.arange(len(starts)))
            survey = replace(survey, corpus=records)
    if not uses_columns:
        survey = replace(survey, columns=())
    # Every preset must read the data as it has been read here.
    fixed = _DEFAULT_READING | fixed
    measures, measure = ([SPANS], "span F1") if survey.has_spans else ([TOKENS], "accuracy")
    if survey.kind == "records" and len(corpus) <= _SHORT_RECORD * survey.corpus.n_sentences:
        measures, measure = [*measures, SEQUENCES], f"mean of {measure} and whole records right"
    presets = [
        CandidateConfig(f"the preset {preset}", preset, (), _drop_defaults(preset, fixed, overrides), measures)
        for preset in choose_presets(survey)
    ]
    held_out = None if dev is None else make_dataset(dev, "dev", "dev")
    if isinstance(held_out, Files):
        if STDIN in held_out.paths:
            raise DataError("auto reads the dev set twice, and standard input can be read once. Save it to a file.")
        held_out = replace(held_out, reader=config.reader, encoding=config.corpus.encoding)
    return SearchInputs(survey, held_out, presets, measure, survey.corpus)


def _may_keep_overlaps(overrides: dict[str, Any]) -> bool:
    """Whether the user has left it open, or has asked for it."""
    is_flat_model = overrides.get("model.@models", "nested.v1") != "nested.v1" or "model" in overrides
    has_chain_options = any(
        key.startswith("model.") and key[6:] not in ("@models", *get_options(Nested)) for key in overrides
    )
    return overrides.get("corpus.overlapping", "keep") == "keep" and not is_flat_model and not has_chain_options


def _read_training_data(training: Dataset, reading: dict[str, Any], may_keep_overlaps: bool) -> tuple[Config, Corpus]:
    """The data, and the config that it was read by. It keeps overlaps if they are more than a few slips."""

    def read(model: str) -> tuple[Config, Corpus]:
        config = Config.read("pos", reading | {"model": {"@models": model}})  # It assumes nothing of the labels.
        return config, (Files.from_train(config) if isinstance(training, Files) else training).read_for_training(config)

    if not may_keep_overlaps:
        return read("linear_chain.v1")
    config, corpus = read("nested.v1")
    rows = np.empty((0, 2), np.int64) if corpus.spans is None else corpus.spans.bounds
    n_further = int(np.count_nonzero(assign_layers(rows)))
    is_pipe = isinstance(training, Files) and training.find_pipe() is not None
    if "corpus.overlapping" in reading or (n_further and (is_pipe or n_further >= _SHARE_OF_OVERLAPS * len(rows))):
        return config, corpus
    if n_further:
        logger.warning("%s", describe_lost_spans(n_further, "To learn them all, pass --corpus.overlapping keep."))
    # Otherwise a flat preset may read other labels: one of several columns, or a Doc's entities and not its span group.
    reads_alike = corpus.spans is None or (corpus.provenance.from_spans and corpus.label != "ents" and not n_further)
    if is_pipe or reads_alike:
        return config, replace(corpus, provenance=corpus.provenance._replace(keeps_overlaps=False))
    with quiet_training():
        return read("linear_chain.v1")


def add_dev_set(inputs: SearchInputs, training: Dataset) -> SearchInputs:
    """Add the dev set to what the winner is trained on, or warn if the two cannot be joined."""
    if inputs.dev is None:
        return inputs
    corpus, config = inputs.survey.corpus, inputs.presets[0].config
    try:
        with quiet_training():
            joined, overrides = _join(config, training, corpus, inputs.dev)
        _require_same_notation(corpus, joined, config.corpus.hints)
    except DataError as error:
        logger.warning("Configs are compared on the dev set, but the winner cannot be trained on it: %s", error)
        return inputs
    logger.info("The winner will be trained on the dev set too, so that is no longer a fair test of it.")
    return replace(inputs, final_corpus=joined, final_overrides=overrides)


def _join(config: Config, training: Dataset, corpus: Corpus, dev: Dataset) -> tuple[Corpus, dict[str, Any]]:
    """Both as one corpus, and the config values that would read them again. `corpus` is `training`, already read."""
    if isinstance(training, Examples) and isinstance(dev, Examples):
        return replace(training, examples=training.examples + dev.examples).read_for_training(config), {}
    if isinstance(training, Files) and isinstance(dev, Files) and STDIN not in training.paths:
        files = [*_files_of(training.paths, "train", config), *_files_of(dev.paths, "dev", config)]
        typed = [*training.paths, *dev.paths]
        # As training data, the path of a dataset with several splits would stand for another of them.
        paths = typed if _files_of(typed, "train", config) == files else files
        return replace(dev, paths=files, is_quiet=True).read_for_training(config), {"paths.train": paths}
    if isinstance(dev, Files):
        dev = replace(dev, paths=expand_paths(dev.paths, split="dev", is_quiet=True), is_quiet=True)
    dev_corpus = dev.read_for_training(config)
    if dev_corpus.label != corpus.label or not corpus.columns.keys() <= dev_corpus.columns.keys():
        raise DataError(
            f"its columns are {', '.join(dev_corpus.columns)}, and the training data's are {', '.join(corpus.columns)}."
        )
    return concatenate([corpus, dev_corpus]), {}


def _files_of(paths: list[str], split: Split, config: Config) -> list[str]:
    return unpack_archives(expand_paths(paths, split=split, is_quiet=True), config.reader, split, is_quiet=True)


def _require_same_notation(training: Corpus, joined: Corpus, hints: LabelHints) -> None:
    before, after = (detect_notation(each.labels, each.sentence_starts, hints)[0] for each in (training, joined))
    is_iob1_in_both = {before.scheme, after.scheme} == {"io", "iob1"}  # It needs a B only where two spans touch.
    if before != after and not is_iob1_in_both:
        raise DataError(
            f"its labels are not written as the training data's are ({before.scheme}). `crfkit convert` can do that."
        )


def _drop_defaults(preset: str, fixed: dict[str, Any], typed: dict[str, Any]) -> dict[str, Any]:
    """Leave out the defaults that the preset does not change, to keep the config short."""
    values = ConfigFile.read(preset).values

    def is_needed(key: str) -> bool:
        section, _, name = key.partition(".")
        is_default = key in _DEFAULT_READING and fixed[key] == _DEFAULT_READING[key]
        return key in typed or not is_default or name in values.get(section, {})

    return {key: value for key, value in fixed.items() if is_needed(key)}
