"""All of a trained model but its weights, and how that is saved."""

from dataclasses import asdict, dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np
import regex

from crfkit.corpus.columns.layout import ColumnLayout
from crfkit.corpus.corpus import Column, Corpus
from crfkit.corpus.labels.schemes import MAX_LABELS, Labels, Scheme
from crfkit.corpus.labels.spelling import STANDARD, Spelling
from crfkit.corpus.text.segmenter_features import COLUMNS, Dictionary
from crfkit.corpus.text.styles import compile_style
from crfkit.corpus.text.tokenizer import Tokenizer
from crfkit.errors import DataError, ModelFileError
from crfkit.features.encoding.index import FeatureIndex
from crfkit.models.base import Batch, Model, Task
from crfkit.models.precomputed.chain import PrecomputedChain, precompute
from crfkit.models.precomputed.tokens import TokenLists
from crfkit.pipelines.config.config_file import ConfigFile
from crfkit.pipelines.config.model_config import ModelConfig
from crfkit.pipelines.config.sections import READER_MAY_CLAIM, CorpusOptions
from crfkit.plugin_support import options, registry
from crfkit.plugin_support.capabilities import Capability
from crfkit.plugin_support.plain_values import NotPlainError, read_dataclass
from crfkit.plugin_support.resources import Resources
from crfkit.plugin_support.state import State, nest, pack_json, pack_strings

Array = np.ndarray
_FEW_VALUES = 500
_LEGACY_DEFAULTS = {"crfpp.v1": {"dialect": "literal", "exact": False}}
_SEGMENTER_COLUMNS = {name: position for position, name in enumerate(COLUMNS)}


@dataclass(frozen=True)
class _Description:
    """The part of a model file that is JSON."""

    config: dict[str, Any]
    packages: dict[str, str | None]
    resources: list[str]
    layout: ColumnLayout
    tokenizer: Tokenizer
    labels: list[str]
    scheme: Scheme
    data_labels: list[str]
    data_scheme: Scheme
    data_spelling: Spelling = STANDARD
    has_segmenter: bool = False


@dataclass(frozen=True)
class DataFormat:
    """What training fixes about its data, and so all that it takes to read more of the same.

    Attributes:
        config: The config's features and model type.
        layout: The training data's columns, and those that the features read.
        tokenizer: Tokenizes raw text as the training data was tokenized.
        labels: The labels as the model sees them.
        data_labels: The labels as the training data spelled them, and so as answers are spelled.
        reads_all_spans: Whether to keep spans that overlap, whatever training did, to score a model on them all.
    """

    config: ModelConfig
    layout: ColumnLayout
    tokenizer: Tokenizer
    labels: Labels
    data_labels: Labels
    reads_all_spans: bool = field(default=False, kw_only=True)

    @cached_property
    def corpus_options(self) -> CorpusOptions:
        """How the training data was read. What the omitted options chose is in `layout` and `data_labels`."""
        values = {
            key: value for key, value in self.config.values.get("corpus", {}).items() if key not in READER_MAY_CLAIM
        }
        if self.reads_all_spans:
            values["overlapping"] = "keep"
        return options.call("corpus", CorpusOptions, values, Resources.stored({}))

    @property
    def finds_overlaps(self) -> bool:
        """Whether the model's spans may overlap. Its labels are then those of the outermost."""
        return Capability.OVERLAPPING_SPANS in self.config.model_type.can

    @property
    def converts_labels(self) -> bool:
        """Whether the model's own labels are other than those that it answers with."""
        return self.labels.notation != self.data_labels.notation

    def require_words(self, given: str) -> None:
        """Raise DataError if the model takes feature dicts, and so can do nothing with what it was `given`."""
        if self.config.takes_dicts:
            raise DataError(
                f"this model takes feature dicts, which it cannot make from {given}. From Python, give `tag` a dict "
                "for each token, made as in training. To tag words or text, train a preset such as `ner`."
            )


@dataclass(frozen=True)
class ModelStructure(DataFormat):
    """What training fixes before its first iteration: which features, labels and weights exist.

    Attributes:
        index: Turns tokens into attributes.
        model: Turns attributes and weights into losses and decodings.
    """

    index: FeatureIndex
    model: Model

    def batch(self, corpus: Corpus) -> Batch:
        """A corpus with its attributes, ready to decode."""
        return Batch(corpus, self.index.encode(corpus))

    def output_labels(self, path: Array, starts: Array) -> Column:
        """A path over the model's labels, in the user's scheme."""
        if not self.converts_labels:
            return Column(path, self.labels.names)
        return self.labels.rewrite(path, starts, *self.data_labels.notation)

    def output_marginals(self, marginals: Array) -> tuple[list[str], Array]:
        """Probabilities of the model's labels as those of the user's, with their names.

        They stay the model's where the user's depend on a neighbour that the model's do not show.
        """
        names, merging = self._marginal_labels
        if merging is not None:
            marginals = (marginals @ merging).astype(np.float32)
        return names, marginals.clip(0, 1)

    @cached_property
    def _marginal_labels(self) -> tuple[list[str], Array | None]:
        if self.converts_labels:
            notation = self.data_labels.notation
            spelled = Labels(self.labels.spellings(*notation), *notation)
            fits = self.labels.fits(spelled)
            if (fits.sum(axis=0) == 1).all():
                used = np.flatnonzero(fits.any(axis=1))
                return [spelled.names[label] for label in used], fits[used].T.astype(np.float64)
        return self.labels.names, None

    def save(self) -> dict[str, Array]:
        """The arrays that `restore` takes."""
        resources, segmenter = self.config.model_resources, self.tokenizer.segmenter
        description = _Description(
            config=self.config.values,
            packages=self.config.model_packages,
            resources=list(resources),
            layout=self.layout,
            tokenizer=replace(self.tokenizer, segmenter=None),
            labels=self.labels.names,
            scheme=self.labels.scheme,
            data_labels=self.data_labels.names,
            data_scheme=self.data_labels.scheme,
            data_spelling=self.data_labels.spelling,
            has_segmenter=segmenter is not None,
        )
        values = asdict(description)
        del values["tokenizer"]["segmenter"]  # It is saved as arrays.
        files = {str(number): np.frombuffer(data, np.uint8) for number, data in enumerate(resources.values())}
        return {
            "description": pack_json(values),
            **nest("segmenter", segmenter.save() if segmenter else {}),
            **nest("resources", files),
            **nest("features", self.index.save()),
            **nest("model", self.model.save()),
        }

    @classmethod
    def restore(cls, state: State) -> "ModelStructure":
        """Make the plugins again from the saved config, and give each its arrays."""
        saved = _read_description(state)
        _require_plugins(saved.packages)
        files = {name: state.part("resources").bytes(str(number)) for number, name in enumerate(saved.resources)}
        config = ModelConfig(ConfigFile(_add_legacy_defaults(saved.config), "its config"), Resources.stored(files))
        index = FeatureIndex(
            config.blocks, saved.layout.inputs, config.features.min_count, saved.layout.inputs_in_order
        )
        state.require(set(index.columns) <= set(saved.layout.needed), "description")
        index.restore(state.part("features"))
        labels = Labels(saved.labels, saved.scheme)
        data_labels = Labels(saved.data_labels, saved.data_scheme, saved.data_spelling)
        model = config.model_type.restore(make_task(labels, index), state.part("model"))
        tokenizer = saved.tokenizer
        if saved.has_segmenter:
            state.require(not _read_description(state.part("segmenter")).has_segmenter, "segmenter")
            tokenizer = replace(tokenizer, segmenter=CrfSegmenter(state.part("segmenter")))
        return cls(config, saved.layout, tokenizer, labels, data_labels, index, model)


def make_task(labels: Labels, index: FeatureIndex) -> Task:
    """The task of predicting these labels from an index's attributes."""
    return Task(labels, index.attached_to("nodes"), index.attached_to("edges"))


def _read_description(state: State) -> _Description:
    try:
        saved = read_dataclass(_Description, state.json("description"))
        compile_style(saved.tokenizer.style)
    except (NotPlainError, regex.error):
        raise state.damaged("description") from None
    layout = saved.layout
    checks = [
        all(0 < len(set(names)) == len(names) <= MAX_LABELS for names in (saved.labels, saved.data_labels)),
        (saved.scheme == "plain") == (saved.data_scheme == "plain"),
        layout.label in layout.columns[1:],
        len(set(layout.columns)) == len(layout.columns),
        set(layout.values) <= set(layout.needed) <= set(layout.inputs),
        not layout.order or set(layout.inputs) <= set(layout.order) <= set(layout.columns),
        len(set(layout.order)) == len(layout.order),
        isinstance(saved.config.get("corpus", {}), dict),
    ]
    state.require(all(checks), "description")
    return saved


def _add_legacy_defaults(config: dict[str, Any]) -> dict[str, Any]:
    """A saved config lists every option that there was. One that it lacks gets the value that acts as crfkit did."""
    features = config.get("features")
    for block in features.values() if isinstance(features, dict) else ():
        if isinstance(block, dict):
            for option, value in _LEGACY_DEFAULTS.get(str(block.get("@features")), {}).items():
                block.setdefault(option, value)
    return config


def _require_plugins(packages: dict[str, str | None]) -> None:
    for key, package in packages.items():
        group, _, name = key.partition(":")
        if group not in registry.BY_GROUP or name in registry.BY_GROUP[group].names():
            continue
        if package == "crfkit":
            remedy = "Upgrade crfkit."
        elif package:
            remedy = f"Install the package {package}."
        else:
            remedy = "Pass the file that registers it with --code, or import that file first."
        raise ModelFileError(f"this model needs the {group} plugin {name!r}, which is not here. {remedy}")


def describe_layout(corpus: Corpus, index: FeatureIndex) -> ColumnLayout:
    """The columns of some training data, and the values of those that have few."""
    assert corpus.label is not None
    few = min(_FEW_VALUES, len(corpus) / 2)
    closed_sets = {}
    for name in index.columns:
        column = corpus.columns[name]
        if column is not corpus.words and type(column) is Column and len(column.values) <= few:
            closed_sets[name] = sorted(column.values)
    columns, provenance = tuple(corpus.columns), corpus.provenance
    return ColumnLayout(
        columns, corpus.label, index.columns, closed_sets, provenance.order or columns, provenance.label_names
    )


class CrfSegmenter:
    """The CRF inside a model that finds the words of raw text, where rules cannot.

    It is a chain over units, in which each word is a span. `state` has its arrays, `weights` and `dictionary`.
    """

    def __init__(self, state: State) -> None:
        self._state = state
        structure = ModelStructure.restore(state)
        weights = state.floats("weights", (structure.model.n_weights,))
        chain = precompute(structure.model, structure.index, weights, temperature=1.0)
        if not isinstance(chain, PrecomputedChain) or not set(structure.index.columns) <= set(COLUMNS):
            raise state.damaged("description")
        self._chain: PrecomputedChain = chain
        self._opens_word = np.isin(structure.labels.prefixes, ["B", "U"])
        self._entries = state.strings("dictionary")

    def __reduce__(self) -> tuple[Any, ...]:
        return CrfSegmenter, (State(self.save()),)

    @classmethod
    def from_arrays(cls, arrays: dict[str, Array], dictionary: Dictionary) -> "CrfSegmenter":
        """From the arrays of a chain that has just been trained."""
        return cls(State(arrays | {"dictionary": pack_strings(dictionary.entries)}))

    def word_starts(self, units: list[str], run_starts: list[int]) -> list[int]:
        """The numbers of the units that start a word. No word crosses one of `run_starts`, which end with the count."""
        tokens = TokenLists(self._dictionary.rows(units, run_starts), _SEGMENTER_COLUMNS, run_starts, run_starts)
        opens_word = self._opens_word[self._chain.decode(self._chain.score(tokens)).best_path()]
        opens_word[run_starts[:-1]] = True
        return np.flatnonzero(opens_word).tolist()

    def save(self) -> dict[str, Array]:
        """Its arrays, for the model file."""
        return self._state.arrays()

    @cached_property
    def _dictionary(self) -> Dictionary:
        return Dictionary(self._entries)
