"""The plugin `encoder.v1`."""

import hashlib
import importlib.util
import itertools
import logging
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import Annotated, Literal

import numpy as np
from annotated_types import Interval

from crfkit.bounds import NonNegativeInt, PositiveFloat
from crfkit.corpus.corpus import Column, Corpus
from crfkit.errors import ConfigError, CrfkitError
from crfkit.features.base import BatchExtractor, ContextExtractor, Extractor, Observed, TrainedExtractor
from crfkit.features.reuse import store_of
from crfkit.features.token.encoder.graph import HIDDEN_STATES, Graph
from crfkit.features.token.encoder.pieces import Pieces
from crfkit.features.token.encoder.running import Transformer
from crfkit.resources import Folder
from crfkit.state import State

Array = np.ndarray
_GRAPH_FILES = ("model.onnx", "onnx/model.onnx")
_TOKENIZER_FILES = ("tokenizer.json", "onnx/tokenizer.json")
_USUAL_DEPTH = 0.6  # The last layers serve what the model was trained for, and know less of single words.
_MOST_WORDS_KEPT = 2**16
_MOST_VOCABULARY_PADDING = 1.1  # A head may have a few more rows than the tokenizer has pieces.

logger = logging.getLogger(__name__)


@dataclass(frozen=True)
class Encoder(TrainedExtractor):
    """The vector that a frozen transformer gives each token. It is saved in the model, and run when tagging.

    Args:
        path: A folder with model.onnx and tokenizer.json, as Hugging Face exports them.
        layer: The layer whose result is used, where 0 is the embeddings. By default, one just past the middle.
        context: What is encoded together: a "sentence", or each "word" alone. A word is encoded only once,
            which is far faster and less accurate.
        most_pieces: Longer sequences are cut into overlapping windows of this many of the transformer's pieces.
        scale: The length that every vector is given.
    """

    path: Folder | None = None
    layer: NonNegativeInt | None = None
    context: Literal["word", "sentence"] = "sentence"
    most_pieces: Annotated[int, Interval(ge=32, le=8192)] = 128
    scale: PositiveFloat = 5.0

    def fit(self, shards: Iterable[tuple[Column, Corpus]]) -> dict[str, Array]:
        """Read the folder. The layers after the chosen one are not kept."""
        if self.path is None:
            raise ConfigError(
                "encoder.v1 needs a folder with model.onnx and tokenizer.json. With the preset ner_encoder, pass "
                "--paths.encoder DIR. Otherwise set `path` in its block."
            )
        _require_packages()
        graph_file, tokenizer_file = self.path.open(*_GRAPH_FILES), self.path.open(*_TOKENIZER_FILES)
        try:
            graph = Graph(graph_file.data)
        except ValueError as error:
            raise ConfigError(f"{graph_file.name} {error}") from None
        try:
            pieces = Pieces(tokenizer_file.data.decode("utf-8-sig", "replace"))
        except ValueError as error:
            raise ConfigError(f"{tokenizer_file.name} {error}") from None
        layers = graph.layers()
        output, description = self._chosen_output(layers, graph.outputs, graph_file.name)
        files = {"graph": graph.cut_at(output), "tokenizer": tokenizer_file.data}
        if not layers and _gives_logits(output, Transformer(files["graph"], pieces, self.most_pieces), pieces):
            raise ConfigError(
                f"{graph_file.name} gives scores of words or of labels, and not vectors, and its layers cannot be "
                "told apart. Export it for feature extraction, without its head."
            )
        n_tokens = sum(len(corpus) for _, corpus in shards)
        logger.info("Describing %s tokens by %s of %s.", f"{n_tokens:,}", description, graph_file.name)
        return {name: np.frombuffer(data, np.uint8) for name, data in files.items()}

    def load(self, state: State) -> Extractor:
        """The graph is checked again, since a model file may come from anywhere."""
        _require_packages()
        graph, tokenizer = state.bytes("graph"), state.bytes("tokenizer")
        try:
            transformer = Transformer(graph, Pieces(tokenizer.decode("utf-8-sig", "replace")), self.most_pieces)
        except ValueError as error:
            raise CrfkitError(f"the encoder in this model {error}") from None
        identity = hashlib.sha256(graph).digest(), hashlib.sha256(tokenizer).digest(), self.most_pieces
        if self.context == "word":
            return _WordsAlone(transformer, identity, self.scale)
        return _InContext(transformer, identity, self.scale)

    def _chosen_output(self, layers: list[str], outputs: list[str], file: str) -> tuple[str, str]:
        """The name of the value to use, and what to call it."""
        n_layers = len(layers) - 1
        if not layers and self.layer is None:
            output = HIDDEN_STATES if HIDDEN_STATES in outputs else outputs[0]
            return output, f"the output {output!r}"
        layer = round(_USUAL_DEPTH * n_layers) if self.layer is None else self.layer
        if layer > n_layers:
            has = f"has the layers 0 to {n_layers}" if layers else "has no layers that can be told apart"
            raise ConfigError(f"`layer` is {layer}, but {file} {has}. Change it, or leave it out.")
        return layers[layer], f"layer {layer} of the {n_layers}"


def _gives_logits(output: str, transformer: Transformer, pieces: Pieces) -> bool:
    """Whether an output is a head's: it is named so, or has a score for each piece of the vocabulary."""
    if output == HIDDEN_STATES:
        return False
    if "logits" in output:
        return True
    width = transformer.encode(["a"], [0, 1]).shape[1]
    return pieces.vocabulary_size <= width <= _MOST_VOCABULARY_PADDING * pieces.vocabulary_size


class _InContext(ContextExtractor):
    def __init__(self, transformer: Transformer, identity: tuple, scale: float) -> None:
        self._transformer = transformer
        self._identity = identity
        self._scale = np.float32(scale)

    def extract(self, words: Column, corpus: Corpus) -> Observed:
        if not len(corpus):
            return Observed(np.empty(0, np.int32), [])
        sequences = [tuple(sentence) for sentence in corpus.by_sentence(words.strings()) if sentence]
        vectors = _vectors_of(sequences, self._transformer, known=store_of(self._identity))
        return Observed(np.arange(len(corpus), dtype=np.int32), vectors * self._scale)


class _WordsAlone(BatchExtractor):
    def __init__(self, transformer: Transformer, identity: tuple, scale: float) -> None:
        self._transformer = transformer
        self._identity = identity
        self._scale = np.float32(scale)
        self._known: dict[tuple[str, ...], Array] = {}

    def describe(self, words: Sequence[str]) -> Array:
        if len(self._known) > _MOST_WORDS_KEPT:
            self._known = {}
        known = store_of(self._identity)
        sequences = [(word,) for word in words]
        return _vectors_of(sequences, self._transformer, self._known if known is None else known) * self._scale


def _vectors_of(sequences: Sequence[tuple[str, ...]], transformer: Transformer, known: dict | None) -> Array:
    """A row for each of their words. Those that are not `known` are encoded, each once, and added to it."""
    known = {} if known is None else known
    if new := [sequence for sequence in dict.fromkeys(sequences) if sequence not in known]:
        starts = list(itertools.accumulate(map(len, new), initial=0))
        vectors = transformer.encode(list(itertools.chain.from_iterable(new)), starts)
        known.update(zip(new, np.split(vectors, starts[1:-1]), strict=True))
    return np.concatenate([known[sequence] for sequence in sequences])


def _require_packages() -> None:
    if missing := [name for name in ("onnxruntime", "tokenizers") if importlib.util.find_spec(name) is None]:
        raise ConfigError(
            f"encoder.v1 needs {' and '.join(missing)}. Install crfkit's extra `encoder`: "
            'in a clone, pip install ".[encoder]".'
        )
