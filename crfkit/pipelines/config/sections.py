"""The options that belong to no plugin, and which section takes which option."""

from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Annotated, Any

import regex
from annotated_types import Interval

from crfkit.corpus.labels.detection import LabelHints
from crfkit.corpus.labels.schemes import Scheme
from crfkit.corpus.shapes.alignment import Misaligned, Overlapping
from crfkit.corpus.text.styles import compile_style
from crfkit.features.blocks import Placement
from crfkit.plugin_support import registry
from crfkit.plugin_support.options import NonNegativeFloat, NonNegativeInt, PositiveInt, get_options
from crfkit.plugin_support.resources import find_path

SECTIONS = ("paths", "vars", "corpus", "text", "features", "model", "trainer", "training")
DATA_PATHS = ("train", "dev")  # The keys of [paths] that crfkit reads. Any others are variables.
# A reader may have an option of its own by one of these names. The key is then the reader's alone.
READER_MAY_CLAIM = frozenset({"word", "spans", "outside", "label_names"})
DEFAULT_PLUGINS = {"model": {"@models": "linear_chain.v1"}, "trainer": {"@trainers": "lbfgs.v1"}}


@dataclass(frozen=True)
class CorpusOptions:
    """How to read the training and dev data. `@readers` names a reader, whose options go here too.

    Args:
        columns: A name for each column. By default: word, pos, col2, ..., label.
        word: The name or index of the column of words. By default, the first that looks like words.
        label: The name or index of the column to predict, or a key in one such as CoNLL-U's MISC. By default, the
            last that looks like labels.
        spans: Whether the labels should mark spans. A column that has spans is then taken before any other, and
            training warns if there are none.
        scheme: The labels' scheme, or "plain" if they are not spans. By default it is detected.
        outside: The label that stands for O. By default it is detected.
        label_names: The label that each number stands for, if the labels are numbers: a list, or a file of them.
        encoding: The files' encoding. By default it is detected.
        partial: Whether ? is an unknown label and A|B is either. By default they are among span labels only.
        weight: A column that gives each sentence's weight in training.
        misaligned: For a span of characters with an edge inside a token: "expand" it, "contract" it, "split" the
            token, take the labels as "unknown", or "fail". By default inline tags split, and offsets expand.
        overlapping: For spans that overlap: take the "longest", take them as "unknown", "fail", or "keep" them all.
            With a model type that can learn them all, such as nested.v1, the default is "keep".
    """

    columns: tuple[str, ...] | None = None
    label: str | int | None = None
    scheme: Scheme | None = None
    encoding: str | None = None
    partial: bool | None = None
    weight: str | None = None
    misaligned: Misaligned | None = None
    overlapping: Overlapping = "longest"
    word: str | int | None = None
    spans: bool = False
    outside: str | None = None
    label_names: tuple[str, ...] | str | None = None

    def __post_init__(self) -> None:
        if self.columns and len(set(self.columns)) < len(self.columns):
            raise ValueError("`columns` has a name twice. Give each column its own.")

    @property
    def hints(self) -> LabelHints:
        """What these say of the labels."""
        return LabelHints(self.scheme, self.outside, self.partial, self.spans)

    def label_names_in(self, folders: Iterable[Path]) -> tuple[str, ...] | Path | None:
        """The names themselves, or the file that has them. On a command line they may be separated by commas."""
        if not isinstance(self.label_names, str):
            return self.label_names
        return tuple(self.label_names.split(",")) if "," in self.label_names else find_path(self.label_names, folders)


@dataclass(frozen=True)
class TextOptions:
    """How to split raw text. By default, as the training data was split.

    Args:
        tokens: How to tokenize raw text. It is "words", "letters" (runs of letters, runs of digits, single
            marks), "spaces", "characters", a regular expression that matches one token, or spaCy's tokenizer, as
            in "spacy:en".
        sentences: Whether to split a document into sentences.
    """

    tokens: str | None = None
    sentences: bool | None = None

    def __post_init__(self) -> None:
        try:
            compile_style(self.tokens or "words")
        except regex.error as error:
            raise ValueError(f"`tokens` is neither a style nor a regular expression: {error}.") from None


@dataclass(frozen=True)
class FeatureOptions:
    """The options that apply to every block of features.

    Args:
        min_count: Drop attributes that occur fewer times than this in the training data.
    """

    min_count: PositiveInt = 1


@dataclass(frozen=True)
class TrainingOptions:
    """How training runs, whatever its trainer.

    Args:
        seed: Makes training repeatable. One seed gives one model, with any number of threads unless an encoder is
            fine-tuned.
        patience: With a dev set, stop after this many iterations without a better score, and keep the
            best weights. By default the trainer runs to its end.
        margin: Ask the right label to beat each wrong one by this score.
        miss_margin: Ask a span's label to beat O by this much more, which raises recall where spans are rare.
            With nested.v1 it is for each span, and otherwise for each token.
        novelty_margin: Ask a span's label to beat O by more, the more often the data's spans are new ones. This is
            multiplied by the share of the training spans that occur only once, and added to `miss_margin`.
        temperature: Divide the trained weights by this, which changes the confidences but not the labels. With a
            dev set, a better one is found if the calibration error there is over 0.03.
        calibrate: Without a dev set, fit the temperature to the training data. For that, a model is trained on each
            half of up to 30,000 tokens. Giving --training.temperature turns it off.
        start_from: A model to continue training from. Its weights, attributes and labels are kept, and new ones added.
        anchor: With `start_from`, penalise the change from its weights, so that it is not forgotten.
            Otherwise they are only a starting point.
        likely_pairs: Train briefly, then add a weight for each attribute and label that meet where the label
            has more than this probability.
        induce_rounds: Start with no attributes, and add the best, and conjunctions of them, this many times.
        induce_per_round: How many to add each time.
        checkpoint_seconds: How often `crfkit train` saves a checkpoint.
        shards: A folder to keep the featurised data in, and not in memory. By default that is done only for over
            24 MB of data, in the user's cache folder.
    """

    seed: NonNegativeInt = 0
    patience: PositiveInt | None = None
    margin: NonNegativeFloat = 0.0
    miss_margin: NonNegativeFloat = 0.0
    novelty_margin: NonNegativeFloat = 0.0
    temperature: Annotated[float, Interval(ge=0.001, le=1000)] = 1.0
    start_from: str | None = None
    anchor: bool = True
    likely_pairs: Annotated[float, Interval(gt=0, lt=1)] | None = None
    induce_rounds: NonNegativeInt = 0
    induce_per_round: PositiveInt = 500
    checkpoint_seconds: NonNegativeFloat = 60.0
    shards: str | None = None
    calibrate: bool = False

    def __post_init__(self) -> None:
        if self.induce_rounds and (self.start_from or self.likely_pairs):
            raise ValueError("induction chooses all the weights. Remove `start_from` and `likely_pairs`.")


# What declares the options that a section has beside any plugin's.
OWN_OPTIONS: dict[str, type] = {
    "corpus": CorpusOptions,
    "text": TextOptions,
    "features": FeatureOptions,
    "training": TrainingOptions,
}


def option_owners(section: str, values: Mapping[str, Any]) -> list[Callable[..., Any]]:
    """The functions and classes whose parameters are a section's options. A plugin that is unknown is left out."""
    owners = []
    for key, name in (DEFAULT_PLUGINS.get(section, {}) | dict(values)).items():
        plugins = registry.BY_GROUP.get(key[1:]) if key.startswith("@") else None
        if plugins and name in plugins.names():
            owners.append(plugins.get(name))
    if section.startswith("features."):
        owners.append(Placement)
    return [*owners, OWN_OPTIONS[section]] if section in OWN_OPTIONS else owners


def find_sections(key: str, config: Mapping[str, Any]) -> list[str]:
    """The sections of a config that take this key. features.NAME stands for every block of features."""

    def subsection(parent: Mapping[str, Any], name: str) -> Mapping[str, Any]:
        return parent[name] if isinstance(parent.get(name), dict) else {}

    def takes(section: str, values: Mapping[str, Any]) -> bool:
        return any(key in get_options(owner) for owner in option_owners(section, values))

    if key in DATA_PATHS:
        return ["paths"]
    found = [name for name in (*DEFAULT_PLUGINS, *OWN_OPTIONS) if takes(name, subsection(config, name))]
    if key in get_options(Placement):
        return [*found, "features.NAME"]
    features = subsection(config, "features")
    return found + [f"features.{name}" for name in features if takes(f"features.{name}", subsection(features, name))]
