"""The component itself."""

import os
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

from spacy.pipeline import Pipe
from spacy.scorer import Scorer, get_ner_prf
from spacy.tokens import Doc
from spacy.training import Example
from spacy.util import minibatch

from crfkit.corpus.labels.spelling import STANDARD
from crfkit.corpus.shapes.spacy_docs import DENSE, read_docs
from crfkit.errors import ConfigError, CrfkitError, DataError, suggest
from crfkit.pipelines.config.config_file import ConfigFile
from crfkit.pipelines.config.training_config import Config
from crfkit.pipelines.data.datasets import Loaded
from crfkit.pipelines.data.files import warn_about_unseen_values
from crfkit.pipelines.spacy import annotation
from crfkit.pipelines.spacy.alignment import tokenize_docs
from crfkit.pipelines.spacy.annotation import TAG_TARGETS
from crfkit.pipelines.spacy.examples import ExampleStore
from crfkit.pipelines.spacy.extensions import register_extensions
from crfkit.pipelines.spacy.meta import patch_pipe_meta
from crfkit.pipelines.spacy.writing import DocWriter
from crfkit.pipelines.storage.trained_model import TrainedModel
from crfkit.pipelines.tagger import Tagger, get_predictor, load, make_tagger
from crfkit.plugin_support import registry
from crfkit.plugin_support.capabilities import Capability
from crfkit.plugin_support.resources import Resources

_TARGETS = ("ents", "spans", *TAG_TARGETS)
_FILE = "model.crfkit"
_KEPT_SECTIONS = ("text", "features", "model", "trainer")
_KEPT_TRAINING_OPTIONS = ("seed", "margin", "miss_margin", "novelty_margin")


@dataclass(frozen=True)
class Settings:
    """The component's config in spaCy, which docs/spacy.md explains. `steering` is the arguments of `steered`."""

    config: str | None
    overrides: dict[str, Any]
    target: str | None
    spans_key: str
    overwrite: bool
    columns: dict[str, str]
    steering: dict[str, Any]
    marginals: bool
    n_best: int
    embeddings: tuple[str, ...] = ()

    def all_overrides(self) -> dict[str, Any]:
        """The user's, after a block of features for each of `embeddings`."""
        block = {"@features": "numbers.v1", "normalise": True, "scale": 5.0, "window": [-1, 1]}
        return {f"features.{name}": block | {"column": name} for name in self.embeddings} | self.overrides


class Component(Pipe):
    """Tags with the model at `path`, or trains one from `config`. `update` continues training its model.

    spaCy shows a component its examples a batch at a time, and says nothing when it is done. So `update` only
    collects them, and the CRF is trained when it is next needed: to tag, or to be saved.
    """

    model = None  # It has no thinc model, and spaCy's training loop asks.

    def __init__(self, name: str, path: str | os.PathLike[str] | None, settings: Settings) -> None:
        if settings.target not in (None, *_TARGETS):
            raise ConfigError(f"there is no target {settings.target!r}. {suggest(str(settings.target), _TARGETS)}")
        if unknown := set(settings.embeddings) - set(DENSE):
            raise ConfigError(f"there are no embeddings {min(unknown)!r}. {suggest(min(unknown), DENSE)}")
        self.name = name
        self._settings = settings
        self._trains = settings.config is not None or path is None
        self._tagger: Tagger | None = None
        self._loaded: Tagger | None = None  # A saved model, which later examples add to.
        self._examples: ExampleStore | None = None
        self._has_checked = False
        self._no_model_message = f"the component {name!r} has no model. Give it a `path`, or train it."
        try:
            if path is not None:
                self._tagger = self._loaded = load(path)
        except CrfkitError as error:  # A saved pipeline still names the path, but `from_disk` will follow.
            self._no_model_message = str(error)

    def __reduce__(self) -> tuple[Any, ...]:
        state = {"_trains": self._trains, "_tagger": self._latest_tagger()}
        return Component, (self.name, None, self._settings), state

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update(state, _loaded=state["_tagger"])

    @property
    def name(self) -> str:
        """Its name in the pipeline. spaCy sets it anew when the component is renamed, or sourced into another."""
        return self._name

    @name.setter
    def name(self, name: str) -> None:
        self._name = name
        register_extensions(name)

    @property
    def tagger(self) -> Tagger:
        """The model, for all that `crfkit.Tagger` offers."""
        tagger = self._latest_tagger()
        if tagger is None:
            raise CrfkitError(self._no_model_message)
        return tagger

    @property
    def labels(self) -> tuple[str, ...]:
        """The tags or the kinds of span that it sets."""
        if self._tagger is None:
            return ()
        if self._target(self._tagger) in TAG_TARGETS:
            return tuple(self._tagger.labels)
        return tuple(get_predictor(self._tagger).structure.labels.kind_names)

    def __call__(self, doc: Doc) -> Doc:
        try:
            self._annotate([doc])
        except Exception as error:
            self.get_error_handler()(self.name, self, [doc], error)
        return doc

    def pipe(self, stream: Iterable[Doc], *, batch_size: int = 128) -> Iterator[Doc]:
        """Annotate Docs a batch at a time."""
        for docs in minibatch(stream, int(batch_size)):
            try:
                self._annotate(docs)
            except Exception as error:
                self.get_error_handler()(self.name, self, docs, error)
            else:
                yield from docs

    def initialize(self, get_examples: Callable[[], Iterable[Example]], *, nlp: Any = None) -> None:
        """Start collecting examples again, with these."""
        if self._trains:
            self._examples = None
            self._example_store().add(get_examples(), is_whole_corpus=True)

    def update(
        self, examples: Iterable[Example], *, drop: float = 0.0, sgd: Any = None, losses: dict[str, float] | None = None
    ) -> dict[str, float]:
        """Collect more examples. The loss is the objective that the last training reached."""
        losses = {} if losses is None else losses
        examples = list(examples)
        store = self._example_store()
        docs = [example.predicted for example in examples]
        annotation.require_annotation(docs, store.attributes, self.name, training=True)
        store.add(examples)
        losses[self.name] = self._tagger.summary.get("objective", 0.0) if self._tagger else 0.0
        return losses

    def score(self, examples: Iterable[Example], **options: Any) -> dict[str, Any]:
        """spaCy's own scores for the target."""
        target, key = self._target(self.tagger), self._settings.spans_key
        if target == "ents":
            return get_ner_prf(examples)
        if target == "spans":
            return Scorer.score_spans(
                examples,
                f"spans_{key}",
                getter=lambda doc, _: doc.spans.get(key, []),
                has_annotation=lambda doc: key in doc.spans,
                allow_overlap=True,
            )
        return Scorer.score_token_attr(examples, target)

    def to_bytes(self, *, exclude: Iterable[str] = ()) -> bytes:
        """The model file's contents, or nothing if it is not trained yet."""
        tagger = self._tagger_to_save()
        return tagger.to_bytes() if tagger else b""

    def from_bytes(self, data: bytes, *, exclude: Iterable[str] = ()) -> "Component":
        """Take the model from what `to_bytes` gave."""
        self._tagger = self._loaded = Tagger.from_bytes(data) if data else None
        self._examples = None
        return self

    def to_disk(self, path: str | os.PathLike[str], *, exclude: Iterable[str] = ()) -> None:
        """Write the model into a folder."""
        Path(path).mkdir(parents=True, exist_ok=True)
        if tagger := self._tagger_to_save():
            tagger.save(Path(path, _FILE))

    def from_disk(self, path: str | os.PathLike[str], *, exclude: Iterable[str] = ()) -> "Component":
        """Take the model from a folder that `to_disk` wrote."""
        is_untrained = self._trains and not Path(path, _FILE).exists()
        self._tagger = self._loaded = None if is_untrained else load(Path(path, _FILE))
        self._examples = None
        return self

    def _tagger_to_save(self) -> Tagger | None:
        """Only a component that trains may be saved without a model."""
        return self._latest_tagger() if self._trains else self.tagger

    def _example_store(self) -> ExampleStore:
        if self._examples is None:
            settings = self._settings
            target = self._planned_target()
            seen_values: dict[str, list[str]] = {}
            if self._trains:
                default_preset = "pos" if target in TAG_TARGETS else "ner"
                self._config = Config.read(settings.config or default_preset, settings.all_overrides())
                named = [block.placement.column for block in self._config.blocks.values() if block.placement.column]
                columns = list(dict.fromkeys(["word", *named, *settings.columns]))
            else:
                model = get_predictor(self.tagger).model
                self._config = _resume_config(model, target, settings.all_overrides())
                columns, seen_values = list(model.structure.layout.token_positions()), model.structure.layout.values
            attributes = annotation.attributes_for(columns, settings.columns, seen_values)
            if others := self._config.model_type.other_columns:
                raise ConfigError(
                    f"spaCy cannot train a model that also predicts {others[0]!r}. Use `crfkit train`, and `path`."
                )
            self._examples = ExampleStore(
                attributes, target, settings.spans_key, self._config.corpus.overlapping == "keep"
            )
        return self._examples

    def _latest_tagger(self) -> Tagger | None:
        """The model, trained first if the examples have changed."""
        if self._examples is not None and self._examples.has_changed:
            from crfkit.pipelines.train.api import fit

            corpus = self._examples.corpus(allows_unknown=Capability.PARTIAL_LABELS in self._config.model_type.can)
            if len(corpus):
                earlier = get_predictor(self._loaded).model if self._loaded else None
                # A model from `path` keeps its tokenizer.
                kept_tokenizer = earlier.structure.tokenizer if earlier and not self._trains else None
                model = fit(self._config, Loaded(corpus), earlier=earlier, tokenizer=kept_tokenizer)
                self._tagger = make_tagger(model if kept_tokenizer else _with_doc_tokens(model))
            self._examples.has_changed = False
        return self._tagger

    def _planned_target(self) -> str:
        """The target, as far as it can be told without training."""
        if self._loaded:
            return self._target(self._loaded)
        return self._settings.target or ("spans" if _finds_overlaps(self._settings) else "ents")

    def _target(self, tagger: Tagger) -> str:
        if self._settings.target:
            return self._settings.target
        structure = get_predictor(tagger).structure
        if structure.finds_overlaps:
            return "spans"
        if structure.labels.scheme != "plain" or "O" in tagger.labels:
            return "ents"
        return annotation.attribute_for_tags(tagger.labels)

    def _annotate(self, docs: list[Doc]) -> None:
        settings = self._settings
        tagger = self.tagger.steered(**settings.steering)
        predictor, target = get_predictor(tagger), self._target(tagger)
        layout = predictor.structure.layout
        if target == "pos" and (odd := set(tagger.labels) - set(annotation.UNIVERSAL_POS)):
            raise ConfigError(
                f'token.pos_ takes universal tags only, and the model has {min(odd)!r}. Use target = "tag".'
            )
        attributes = annotation.attributes_for(list(predictor.token_positions), settings.columns, layout.values)
        annotation.require_annotation(docs, attributes, self.name)
        tokenizer = predictor.structure.tokenizer
        keeps_entities = target == "ents" and not settings.overwrite
        # A tag belongs to one of the Doc's own tokens, and so does any annotation that the model reads.
        sets_tags = target in TAG_TARGETS or bool(predictor.structure.config.model_type.other_columns)
        if tokenizer.recuts_docs and not sets_tags and list(attributes.values()) == ["ORTH"]:
            tokens = tokenize_docs(docs, tokenizer, layout.columns[0], keeps_entities)
        else:
            tokens = read_docs(docs, attributes, tokenizer.sentences)
        if not self._has_checked:
            self._has_checked = warn_about_unseen_values(tokens.corpus, layout)
        if keeps_entities:
            strings, labels = docs[0].vocab.strings, predictor.structure.labels
            try:
                prediction = predictor.predict(tokens.corpus, annotation.entity_bias(tokens, labels, strings))
            except DataError:  # The model cannot label an existing entity, as when it is longer than any segment.
                if len(docs) > 1:  # That must not change the answer for the other Docs.
                    for doc in docs:
                        self._annotate([doc])
                    return
                as_outside = annotation.entity_bias(tokens, labels, strings, as_outside=True)
                prediction = predictor.predict(tokens.corpus, as_outside)
        else:
            prediction = predictor.predict(tokens.corpus)
        wants_details = settings.marginals or settings.n_best
        details = prediction.details(settings.marginals, settings.n_best) if wants_details else None
        DocWriter(self.name, target, settings.spans_key, settings.overwrite).write(docs, tokens, prediction, details)


patch_pipe_meta(lambda component: (component._planned_target(), component._settings.spans_key))


def _finds_overlaps(settings: Settings) -> bool:
    """Whether the model that these settings train has spans that overlap. Any fault in them is reported in training."""
    try:
        model = ConfigFile.read(settings.config or "ner", settings.all_overrides()).values["model"]
        return Capability.OVERLAPPING_SPANS in getattr(registry.models.get(model["@models"]), "can", ())
    except (CrfkitError, KeyError, TypeError):
        return False


def _with_doc_tokens(model: TrainedModel) -> TrainedModel:
    """A model that was trained on a pipeline's own tokens is to be given them."""
    tokenizer = replace(model.structure.tokenizer, recuts_docs=False)
    return replace(model, structure=replace(model.structure, tokenizer=tokenizer))


def _resume_config(model: TrainedModel, target: str, overrides: dict) -> Config:
    """The model's own config, without what concerned its training files. Its resources are in the model."""
    structure, labels = model.structure, model.structure.data_labels
    if target not in TAG_TARGETS and (labels.scheme == "plain" or labels.spelling != STANDARD):
        raise ConfigError(
            f"the model writes spans as {', '.join(labels.names[:3])}, and spaCy's examples have B-PER and O. "
            "Continue training it with `crfkit train --training.start_from`, or list it in `frozen_components`."
        )
    saved = structure.config.values
    values = {section: saved[section] for section in _KEPT_SECTIONS if section in saved}
    training = {key: value for key, value in saved.get("training", {}).items() if key in _KEPT_TRAINING_OPTIONS}
    values["training"] = training | {"temperature": model.temperature}
    return Config(ConfigFile.read(values, overrides), Resources.stored(structure.config.model_resources))
