"""The component itself."""

import itertools
import os
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np
from spacy.pipeline import Pipe
from spacy.scorer import Scorer, get_ner_prf
from spacy.tokens import Doc, Span
from spacy.training import Example

from crfkit.capabilities import Capability
from crfkit.corpus.spacy_docs import Tokens, read_docs
from crfkit.errors import ConfigError, CrfkitError, DataError, suggest
from crfkit.pipelines.config.schema import Config
from crfkit.pipelines.data.files import warn_of_strange_values
from crfkit.pipelines.predict.prediction import Prediction
from crfkit.pipelines.spacy import annotation
from crfkit.pipelines.spacy.examples import ExampleStore
from crfkit.pipelines.tagger import Tagger, load

_TARGETS = ("ents", "spans", "tag", "pos")
_FILE = "model.crfkit"


@dataclass(frozen=True)
class Settings:
    config: str | None
    overrides: dict[str, Any]
    target: str | None
    spans_key: str
    overwrite: bool
    columns: dict[str, str]
    steering: dict[str, Any]
    marginals: bool
    n_best: int


class Component(Pipe):
    """Tags with the model at `path`, or trains one from `config`.

    spaCy shows a component its examples a batch at a time, and says nothing when it is done. So `update` only
    collects them, and the CRF is trained when it is next needed: to tag, or to be saved.
    """

    model = None  # It has no thinc model, and spaCy's training loop asks.

    def __init__(self, name: str, path: str | os.PathLike[str] | None, settings: Settings) -> None:
        if settings.target not in (None, *_TARGETS):
            raise ConfigError(f"there is no target {settings.target!r}. {suggest(str(settings.target), _TARGETS)}")
        self.name, self._settings = name, settings
        self._trains = settings.config is not None or path is None
        self._tagger: Tagger | None = None
        self._loaded: Tagger | None = None  # A saved model, which later examples add to.
        self._examples: ExampleStore | None = None
        self._has_checked = False
        self._problem = f"the component {name!r} has no model. Give it a `path`, or train it."
        annotation.register_extensions(name)
        try:
            if path is not None:
                self._tagger = self._loaded = load(path)
        except CrfkitError as error:  # A saved pipeline still names the path, but `from_disk` will follow.
            self._problem = str(error)

    def __reduce__(self) -> tuple[Any, ...]:
        return Component, (self.name, None, self._settings), {"_trains": self._trains, "_tagger": self._current()}

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update(state, _loaded=state["_tagger"])

    @property
    def tagger(self) -> Tagger:
        """The model, for all that `crfkit.Tagger` offers."""
        tagger = self._current()
        if tagger is None:
            raise CrfkitError(self._problem)
        return tagger

    @property
    def labels(self) -> tuple[str, ...]:
        if self._tagger is None:
            return ()
        is_tags = self._target(self._tagger) in ("tag", "pos")
        return tuple(self._tagger.labels if is_tags else self._tagger._blueprint.labels.kind_names)

    def __call__(self, doc: Doc) -> Doc:
        try:
            self._annotate([doc])
        except Exception as error:
            self.get_error_handler()(self.name, self, [doc], error)
        return doc

    def pipe(self, stream: Iterable[Doc], *, batch_size: int = 128) -> Iterator[Doc]:
        remaining = iter(stream)
        while docs := list(itertools.islice(remaining, batch_size)):
            try:
                self._annotate(docs)
            except Exception as error:
                self.get_error_handler()(self.name, self, docs, error)
            else:
                yield from docs

    def initialize(self, get_examples: Callable[[], Iterable[Example]], *, nlp: Any = None) -> None:
        if self._trains:
            self._examples = None
            self._store().add(get_examples(), is_whole_corpus=True)

    def update(
        self, examples: Iterable[Example], *, drop: float = 0.0, sgd: Any = None, losses: dict[str, float] | None = None
    ) -> dict[str, float]:
        losses = {} if losses is None else losses
        if self._trains:
            examples, store = list(examples), self._store()
            annotation.require_annotation(
                [example.predicted for example in examples], store.attributes, self.name, True
            )
            store.add(examples)
        losses[self.name] = self._tagger.summary.get("objective", 0.0) if self._tagger else 0.0
        return losses

    def score(self, examples: Iterable[Example], **options: Any) -> dict[str, Any]:
        target, key = self._target(self.tagger), self._settings.spans_key
        if target == "ents":
            return get_ner_prf(examples)
        if target == "spans":
            return Scorer.score_spans(
                examples,
                f"spans_{key}",
                getter=lambda doc, _: doc.spans.get(key, []),
                has_annotation=lambda doc: key in doc.spans,
            )
        return Scorer.score_token_attr(examples, target)

    def to_bytes(self, *, exclude: Iterable[str] = ()) -> bytes:
        tagger = self._current() if self._trains else self.tagger
        return tagger.to_bytes() if tagger else b""

    def from_bytes(self, data: bytes, *, exclude: Iterable[str] = ()) -> "Component":
        self._tagger = self._loaded = Tagger.from_bytes(data) if data else None
        self._examples = None
        return self

    def to_disk(self, path: str | os.PathLike[str], *, exclude: Iterable[str] = ()) -> None:
        Path(path).mkdir(parents=True, exist_ok=True)
        if tagger := self._current() if self._trains else self.tagger:
            tagger.save(Path(path, _FILE))

    def from_disk(self, path: str | os.PathLike[str], *, exclude: Iterable[str] = ()) -> "Component":
        is_untrained = self._trains and not Path(path, _FILE).exists()
        self._tagger = self._loaded = None if is_untrained else load(Path(path, _FILE))
        self._examples = None
        return self

    def _store(self) -> ExampleStore:
        if self._examples is None:
            settings = self._settings
            self._config = Config.read(
                settings.config or ("pos" if settings.target in ("tag", "pos") else "ner"), settings.overrides
            )
            named = [block.placement.column for block in self._config.blocks.values()]
            columns = list(dict.fromkeys(["word", *filter(None, named), *settings.columns]))
            attributes = annotation.attributes_for(columns, settings.columns, {})
            for name in self._config.model_type.other_columns:
                raise ConfigError(
                    f"spaCy cannot train a model that also predicts {name!r}. Use `crfkit train`, and `path`."
                )
            self._examples = ExampleStore(attributes, settings.target or "ents", settings.spans_key)
        return self._examples

    def _current(self) -> Tagger | None:
        if self._examples is not None and self._examples.has_changed:
            from crfkit.pipelines.train.api import fit

            corpus = self._examples.corpus(Capability.PARTIAL_LABELS in self._config.model_type.can)
            if len(corpus):
                self._tagger = fit(self._config, corpus, earlier=self._loaded)
            self._examples.has_changed = False
        return self._tagger

    def _target(self, tagger: Tagger) -> str:
        if self._settings.target or tagger._blueprint.labels.scheme != "plain" or "O" in tagger.labels:
            return self._settings.target or "ents"
        return "pos" if set(tagger.labels) <= set(annotation.UNIVERSAL_POS) else "tag"

    def _annotate(self, docs: list[Doc]) -> None:
        settings = self._settings
        tagger = self.tagger.steered(**settings.steering)
        blueprint, target = tagger._blueprint, self._target(tagger)
        if target == "pos" and (odd := set(tagger.labels) - set(annotation.UNIVERSAL_POS)):
            raise ConfigError(
                f'token.pos_ takes universal tags only, and the model has {min(odd)!r}. Use target = "tag".'
            )
        attributes = annotation.attributes_for(list(tagger._positions), settings.columns, blueprint.layout.values)
        annotation.require_annotation(docs, attributes, self.name)
        tokens = read_docs(docs, attributes, blueprint.tokenizer.sentences)
        self._has_checked = self._has_checked or warn_of_strange_values(tokens.corpus, blueprint.layout)
        self._write(
            docs, tokens, self._predict(tagger, tokens, docs, holds=target == "ents" and not settings.overwrite), target
        )

    def _predict(self, tagger: Tagger, tokens: Tokens, docs: list[Doc], holds: bool) -> Prediction:
        batch, held = tagger._blueprint.batch(tokens.corpus), (tokens, tagger._blueprint.labels, docs[0].vocab.strings)
        try:
            return tagger._predict(replace(batch, bias=annotation.entity_bias(*held) if holds else None))
        except DataError:  # The model cannot spell one of them, as when it is longer than any segment.
            return tagger._predict(
                replace(batch, bias=annotation.entity_bias(*held, as_outside=True) if holds else None)
            )

    def _write(self, docs: list[Doc], tokens: Tokens, prediction: Prediction, target: str) -> None:
        settings, places, starts = self._settings, tokens.places.tolist(), tokens.characters.tolist()
        confidences = prediction.token_confidences().astype(np.float64).tolist()
        spans = prediction.spans(by_character=False) if target in ("ents", "spans") else [[]] * len(docs)
        tags = {target: prediction.labels().strings()} if target in ("tag", "pos") else {}
        for column in prediction.decoding.other_columns().values():
            tags.setdefault("pos" if set(column.values) <= set(annotation.UNIVERSAL_POS) else "tag", column.strings())
        details = (
            prediction.details(settings.marginals, settings.n_best) if settings.marginals or settings.n_best else None
        )
        bounds = itertools.pairwise(tokens.corpus.document_token_starts.tolist())
        for number, (doc, found, (first, stop)) in enumerate(zip(docs, spans, bounds, strict=True)):
            made = [Span(doc, places[first + s.start], places[first + s.end - 1] + 1, s.label or "SPAN") for s in found]
            if target == "ents":
                annotation.write_entities(doc, made, settings.overwrite)
            elif target == "spans":
                annotation.write_group(
                    doc, settings.spans_key, made, [span.confidence for span in found], settings.overwrite
                )
            for attribute, labels in tags.items():
                annotation.write_tags(doc, attribute, places[first:stop], labels[first:stop], settings.overwrite)
            by_span = {
                annotation.span_key(s.start_char, s.end_char, s.label_): f.confidence
                for s, f in zip(made, found, strict=True)
            }
            record = {"spans": by_span, "starts": starts[first:stop], "tokens": confidences[first:stop]}
            doc.user_data.setdefault(annotation.KEY, {})[self.name] = record | (
                {"sentences": details[number]} if details else {}
            )
