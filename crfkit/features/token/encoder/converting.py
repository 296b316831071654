"""From an encoder's own files to the graph that a model saves: exported, cut off at its layer, and quantised."""

import importlib.util
import json
import logging
import os
import subprocess
import sys
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import safetensors.numpy

from crfkit.cpus import allowed_threads
from crfkit.errors import ConfigError
from crfkit.features.token.encoder import layers
from crfkit.features.token.encoder.finishing import NO_ENCODER, UnusableError, finish
from crfkit.features.token.encoder.graph import Graph
from crfkit.features.token.encoder.memory import require_memory
from crfkit.features.token.encoder.pieces import Pieces
from crfkit.features.token.encoder.source import TOKENIZER_FILES, Source
from crfkit.state import pack_json

Array = np.ndarray
_PYTORCH_BYTES = 0.7e9
_DECODER_NAMES = ("ForCausalLM", "ForConditionalGeneration", "GPT2LMHeadModel")
_LESS_MEMORY = "Free some, or use a smaller encoder, as with --paths.encoder small."

logger = logging.getLogger(__name__)


@dataclass(frozen=True)
class Recipe:
    """How to convert an encoder. The fields are the options of `encoder.v2`."""

    layer: int | None
    averaged_layers: int
    quantise: bool


def check_convertible(source: Source) -> None:
    """Refuse what its list of files and its config.json show to be of no use. It takes no large download."""
    config = source.config()
    is_named_decoder = any(str(name).endswith(_DECODER_NAMES) for name in config.get("architectures") or ())
    if is_named_decoder or config.get("is_decoder") or config.get("is_encoder_decoder"):
        raise ConfigError(f"{source.name} {NO_ENCODER}")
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
        _LESS_MEMORY,
    )


def convert(source: Source, recipe: Recipe, work: Path) -> dict[str, Array]:
    """The arrays that a model saves: those of `finish`, `tokenizer` and `about`. `work` is an empty folder."""
    source.announce([*source.small_files, *source.weight_files])
    if source.is_onnx:
        arrays, tokenizer, used_layers = _convert_onnx(source, recipe)
    else:
        arrays, tokenizer, used_layers = _convert_safetensors(source, recipe, work)
    about = {"name": source.name, "revision": source.revision, "licence": source.licence(), "layers": used_layers}
    return arrays | {"tokenizer": np.frombuffer(tokenizer, np.uint8), "about": pack_json(about)}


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


def _convert_onnx(source: Source, recipe: Recipe) -> tuple[dict[str, Array], bytes, str]:
    tokenizer = source.read(*TOKENIZER_FILES)
    pieces = open_tokenizer(tokenizer, f"{source.name}/tokenizer.json")
    name = f"{source.name}/{source.weight_files[0]}"
    graph = open_graph(source.read(*source.weight_files), name)
    depth = layers.best_depth(pieces.vocabulary_size)
    used_layers = layers.cut_graph(graph, pieces, recipe.layer, recipe.averaged_layers, depth, name)
    try:
        return finish(graph.model, pieces, recipe.quantise), tokenizer, used_layers
    except UnusableError as error:
        raise ConfigError(f"{source.name} {error}") from None


def _convert_safetensors(source: Source, recipe: Recipe, work: Path) -> tuple[dict[str, Array], bytes, str]:
    _run_step(source, "check", work, str(source.fetch(source.small_files)))
    n_layers, vocabulary_size = json.loads((work / "sizes.json").read_bytes())
    depth = layers.best_depth(vocabulary_size)
    chosen = layers.choose_layers(n_layers, recipe.layer, recipe.averaged_layers, depth, source.name)

    folder = source.fetch([*source.small_files, *source.weight_files])
    logger.info("Converting %s, once. That takes up to a minute.", source.name)
    _run_step(source, "export", work, str(folder), chosen)
    _run_step(source, "quantise", work, recipe.quantise)
    arrays = safetensors.numpy.load_file(work / "finished.safetensors")
    return arrays, (work / "tokenizer.json").read_bytes(), layers.describe_layers(chosen, n_layers)


def _run_step(source: Source, step: str, work: Path, *arguments: object) -> None:
    """Run a function of steps.py."""
    settings = {
        "HF_HUB_OFFLINE": "1",
        "HF_HUB_DISABLE_TELEMETRY": "1",
        "OMP_NUM_THREADS": str(allowed_threads()),
        "PYTHONPATH": os.pathsep.join(filter(None, sys.path)),  # So that it finds the packages that this process does.
    }
    result = subprocess.run(
        [sys.executable, "-P", "-m", f"{__package__}.steps", step, work, json.dumps(arguments)],
        env={"ORT_DISABLE_TELEMETRY": "1"} | os.environ | settings,
        stdin=subprocess.DEVNULL,
        capture_output=True,
        text=True,
        errors="replace",
    )
    if (work / "refusal.txt").exists():
        raise ConfigError(f"{source.name} {(work / 'refusal.txt').read_text('utf-8')}")
    if result.returncode < 0:
        stopped = f"converting {source.name} was stopped by signal {-result.returncode}"
        raise ConfigError(f"{stopped}, most likely for lack of memory. {_LESS_MEMORY}")
    if result.returncode:
        reason = result.stderr.strip().rpartition("\n")[2]
        raise ConfigError(f"cannot convert {source.name}: {reason:.200}. Install crfkit's extra `transformers` again.")
