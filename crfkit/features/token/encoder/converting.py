"""From an encoder's own files to the graph that a model saves: exported, cut off at its layer, and quantised."""

import importlib.util
import json
import logging
import os
import subprocess
import sys
from dataclasses import dataclass
from pathlib import Path
from typing import NamedTuple

import numpy as np
import onnx

from crfkit.cpus import allowed_threads
from crfkit.errors import ConfigError
from crfkit.features.token.encoder import layers
from crfkit.features.token.encoder.graph import Graph, remove_notes
from crfkit.features.token.encoder.memory import require_memory
from crfkit.features.token.encoder.pieces import Pieces
from crfkit.features.token.encoder.quantising import Quantiser
from crfkit.features.token.encoder.sessions import Sessions
from crfkit.features.token.encoder.source import TOKENIZER_FILES, Source
from crfkit.state import pack_json

Array = np.ndarray
_EXPORTER = Path(__file__).with_name("exporting.py")
_PYTORCH_BYTES = 0.8e9
_LARGEST_GRAPH = 1.9e9  # Protobuf cannot write 2 GB.
_DECODER_NAMES = ("ForCausalLM", "ForConditionalGeneration", "GPT2LMHeadModel")
_NO_ENCODER = "is a decoder or a sequence-to-sequence model. Use an encoder, such as FacebookAI/roberta-base."
_EXAMPLE_SEQUENCES, _EXAMPLE_PIECES = 12, 30
_SENTENCE = ["On", "Monday", "Ada", "met", "the", "mayor", "of", "Oslo", "at", "the", "old", "bank"]
_LEAST_AGREEMENT = 0.7  # The encoders that have been measured keep over 0.9.

logger = logging.getLogger(__name__)


@dataclass(frozen=True)
class Recipe:
    """How to convert an encoder. The fields are the options of `encoder.v2`."""

    layer: int | None
    averaged_layers: int
    quantise: bool


class _Cut(NamedTuple):
    """An encoder as an ONNX model that ends at the chosen layers."""

    model: onnx.ModelProto
    tokenizer: bytes
    pieces: Pieces
    layers: str  # Which they are, in words.
    folder: Path | None  # Where its weights are, if they are not inside it.


def check_convertible(source: Source) -> None:
    """Refuse what its list of files and its config.json show to be of no use. It takes no large download."""
    config = source.config()
    is_named_decoder = any(str(name).endswith(_DECODER_NAMES) for name in config.get("architectures") or ())
    if is_named_decoder or config.get("is_decoder") or config.get("is_encoder_decoder"):
        raise ConfigError(f"{source.name} {_NO_ENCODER}")
    missing = [name for name in ("transformers", "torch", "onnxscript") if importlib.util.find_spec(name) is None]
    if missing and not source.is_onnx:
        raise ConfigError(
            f"converting {source.name} needs {' and '.join(missing)}. Install crfkit's extra `transformers`: in a "
            'clone, pip install ".[transformers]". An encoder that is in ONNX already does not need it.'
        )
    weight_bytes = sum(map(source.size, source.weight_files))
    require_memory(
        3 * weight_bytes if source.is_onnx else _PYTORCH_BYTES + weight_bytes,
        f"converting {source.name}",
        "Free some, or use a smaller encoder, as with --paths.encoder small.",
    )


def convert(source: Source, recipe: Recipe, work: Path) -> dict[str, Array]:
    """The arrays that a model saves: `graph`, `tokenizer`, `about`, and perhaps `table`. `work` is an empty folder."""
    cut = _read_onnx(source, recipe) if source.is_onnx else _export(source, recipe, work)
    remove_notes(cut.model)
    quantiser = Quantiser(cut.model, cut.folder)
    table = quantiser.take_embeddings() if recipe.quantise else None
    weight_bytes = sum(4 * np.prod(tensor.dims) for tensor in cut.model.graph.initializer)
    if weight_bytes > _LARGEST_GRAPH:
        raise ConfigError(f"{source.name} is over 2 GB, too large to save in a model. Lower `layer`, or use another.")
    quantiser.inline_weights()

    exact, examples = _run_examples(cut, table, quantiser.product_inputs() if recipe.quantise else [])
    quantiser.quantise_products(examples)
    graph = cut.model.SerializeToString()
    _check_behaviour(source.name, Sessions(graph, table), cut.pieces, exact)

    about = {"name": source.name, "revision": source.revision, "licence": source.licence(), "layers": cut.layers}
    arrays = {
        "graph": np.frombuffer(graph, np.uint8),
        "tokenizer": np.frombuffer(cut.tokenizer, np.uint8),
        "about": pack_json(about),
        "width": np.array([exact.shape[-1]]),
    }
    return arrays if table is None else arrays | {"table": table}


def open_graph(data: bytes, name: str) -> Graph:
    """Raises a ConfigError that names the file."""
    try:
        return Graph(data)
    except ValueError as error:
        raise ConfigError(f"{name} {error}") from None


def open_tokenizer(data: bytes, name: str) -> Pieces:
    """Raises a ConfigError that names the file."""
    try:
        return Pieces(data.decode("utf-8-sig", "replace"))
    except ValueError as error:
        raise ConfigError(f"{name} {error}") from None


def _read_onnx(source: Source, recipe: Recipe) -> _Cut:
    source.announce([*source.small_files, *source.weight_files])
    tokenizer = source.read(*TOKENIZER_FILES)
    pieces = open_tokenizer(tokenizer, f"{source.name}/tokenizer.json")
    name = f"{source.name}/{source.weight_files[0]}"
    graph = open_graph(source.read(*source.weight_files), name)
    used = layers.cut_graph(graph, pieces, recipe.layer, recipe.averaged_layers, layers.best_depth(pieces), name)
    return _Cut(graph.model, tokenizer, pieces, used, folder=None)


def _export(source: Source, recipe: Recipe, work: Path) -> _Cut:
    files = [*source.small_files, *source.weight_files]
    source.announce(files)
    _run_exporter(source, "check", source.fetch(source.small_files), work)
    tokenizer = (work / "tokenizer.json").read_bytes()
    n_layers = json.loads((work / "layers.json").read_bytes())
    pieces = open_tokenizer(tokenizer, f"{source.name}/tokenizer.json")
    chosen = layers.choose_layers(
        n_layers, recipe.layer, recipe.averaged_layers, layers.best_depth(pieces), source.name
    )
    del pieces  # A multilingual one is large, and PyTorch needs the room.

    folder = source.fetch(files)
    logger.info("Converting %s, once. That takes about half a minute.", source.name)
    _run_exporter(source, "export", folder, work, *chosen)
    model = onnx.load(work / "model.onnx", load_external_data=False)
    pieces = open_tokenizer(tokenizer, f"{source.name}/tokenizer.json")
    return _Cut(model, tokenizer, pieces, layers.describe_layers(chosen, n_layers), work)


def _run_exporter(source: Source, *arguments: object) -> None:
    """The arguments are those of `main` in exporting.py, whose third is the work folder."""
    offline = {"HF_HUB_OFFLINE": "1", "HF_HUB_DISABLE_TELEMETRY": "1", "ORT_DISABLE_TELEMETRY": "1"}
    result = subprocess.run(
        [sys.executable, "-P", _EXPORTER, *map(str, arguments)],  # With -P, its neighbours hide no package.
        env=os.environ | offline | {"OMP_NUM_THREADS": str(allowed_threads())},
        stdin=subprocess.DEVNULL,
        capture_output=True,
        text=True,
        errors="replace",
    )
    refusal = Path(str(arguments[2]), "refusal.txt")
    if refusal.exists():
        raise ConfigError(f"{source.name} {refusal.read_text('utf-8')}")
    if result.returncode < 0:
        raise ConfigError(
            f"converting {source.name} was stopped by signal {-result.returncode}, most likely for lack of memory. "
            "Free some, or use a smaller encoder, as with --paths.encoder small."
        )
    if result.returncode:
        reason = result.stderr.strip().rpartition("\n")[2]
        raise ConfigError(f"cannot convert {source.name}: {reason:.200}. Install crfkit's extra `transformers` again.")


def _run_examples(cut: _Cut, table: Array | None, names: list[str]) -> tuple[Array, dict[str, Array]]:
    """Before the products are quantised: the output for one sentence, and the values `names` on random pieces."""
    outputs = cut.model.graph.output
    outputs.extend(onnx.ValueInfoProto(name=name) for name in names)
    sessions = Sessions(cut.model.SerializeToString(), table)
    del outputs[1:]

    pieces, random = cut.pieces, np.random.default_rng(0)
    exact = sessions.run([pieces.of_sequence(_SENTENCE)], threads=1)[0]
    seen: dict[str, list[Array]] = {name: [] for name in names}
    for ids in random.integers(pieces.vocabulary_size, size=(_EXAMPLE_SEQUENCES, _EXAMPLE_PIECES)).tolist():
        _, *values = sessions.run([[*pieces.before, *ids, *pieces.after]], threads=1)
        for name, value in zip(names, values, strict=True):
            seen[name].append(value.reshape(-1, value.shape[-1]))
    return exact, {name: np.concatenate(values) for name, values in seen.items()}


def _check_behaviour(name: str, sessions: Sessions, pieces: Pieces, exact: Array) -> None:
    """Refuse an encoder that would run, and train a poor model in silence."""
    ids = pieces.of_sequence(_SENTENCE)
    if exact.ndim != 3 or exact.shape[1] != len(ids):
        raise ConfigError(f"{name} gives no vector for each piece. Export it for feature extraction.")
    first, last = len(pieces.before), len(ids) - len(pieces.after) - 1
    other_start, other_end = list(ids), list(ids)
    other_start[first], other_end[last] = ids[last], ids[first]
    vectors, after_other_start, before_other_end = (
        sessions.run([each], threads=1)[0][0] for each in (ids, other_start, other_end)
    )
    reads_back = not np.array_equal(vectors[last], after_other_start[last])
    reads_ahead = not np.array_equal(vectors[first], before_other_end[first])
    if reads_back and not reads_ahead:
        raise ConfigError(f"{name} {_NO_ENCODER}")

    # What all pieces have in common is large, and would hide any loss.
    words = slice(first, last + 1)
    expected, found = (each[words] - each[words].mean(axis=0) for each in (exact[0].astype(np.float32), vectors))
    if not np.corrcoef(expected.ravel(), found.ravel())[0, 1] >= _LEAST_AGREEMENT:
        raise ConfigError(f"{name} loses too much when it is quantised. Pass --features.encoder.quantise false.")
