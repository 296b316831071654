"""Reading CRFsuite's binary models."""

import struct

import numpy as np

from crfkit.corpus.labels import MOST_LABELS, Labels
from crfkit.corpus.layout import Layout
from crfkit.corpus.text import Tokenizer
from crfkit.errors import ModelFileError
from crfkit.features.encoding.index import FeatureIndex
from crfkit.features.token.dicts import COLUMN
from crfkit.pipelines.config.parsing import ConfigFile
from crfkit.pipelines.config.schema import ModelConfig
from crfkit.pipelines.storage.structure import Blueprint, task_of
from crfkit.resources import Resources
from crfkit.state import State, pack_strings

Array = np.ndarray
MARK = b"lCRF"
# CRFsuite's model, over features that the caller makes.
CONFIG = {
    "corpus": {"scheme": "plain", "partial": False},
    "features": {"given": {"@features": "feature_dicts.v1", "column": COLUMN}},
    "model": {"@models": "linear_chain.v1", "constrained": False, "transitions": "seen", "start_stop": False},
}
_HEADER = struct.Struct("<4sI4s9I")
_FEATURE = np.dtype([("is_transition", "<u4"), ("source", "<u4"), ("label", "<u4"), ("weight", "<f8")])


def read_crfsuite(data: bytes) -> tuple[Blueprint, Array]:
    """The model and its weights."""
    try:
        _, size, kind, version, _, n_labels, n_attributes, features_at, labels_at, attributes_at, _, _ = (
            _HEADER.unpack_from(data)
        )
        _require((size, kind, version) == (len(data), b"FOMC", 100) and 0 < n_labels <= MOST_LABELS)
        mark, size, count = struct.unpack_from("<4sII", data, features_at)
        _require(mark == b"FEAT" and size == 12 + count * _FEATURE.itemsize)
        features = np.frombuffer(data, _FEATURE, count, features_at + 12)
        names, attributes = _strings(data, labels_at, n_labels), _strings(data, attributes_at, n_attributes)
    except (struct.error, ValueError):
        raise _damaged() from None
    limits = np.where(features["is_transition"] == 1, n_labels, n_attributes)
    _require((features["is_transition"] < 2).all() and (features["source"] < limits).all())
    _require((features["label"] < n_labels).all() and (np.abs(features["weight"]) < 1e12).all())
    features = features[np.lexsort((features["label"], features["source"], features["is_transition"]))]
    nodes, steps = features[features["is_transition"] == 0], features[features["is_transition"] == 1]
    grid = np.zeros((n_labels + 1, n_labels + 1), bool)
    grid[steps["source"], steps["label"]] = True
    _require(grid.sum() == len(steps))
    config, labels = ModelConfig(ConfigFile.read(CONFIG), Resources.stored({})), Labels(names, "plain")
    layout = Layout(("word", COLUMN, "label"), "label", (COLUMN,))
    index = FeatureIndex(config.blocks, layout.inputs)
    kept, none = np.packbits(np.ones(n_attributes, bool)), np.zeros(0, np.uint8)
    index.restore(State({"0/names": pack_strings(attributes), "0/kept": kept, "induced": none.reshape(0, 2)}))
    arrays = {
        "nodes/counts": np.bincount(nodes["source"], minlength=n_attributes),
        "nodes/outputs": nodes["label"],
        "edges/counts": np.zeros(n_attributes, np.uint8),
        "edges/outputs": none,
        "allowed": np.ones_like(grid),
        "steps": grid,
    }
    model = config.model_type.restore(task_of(labels, index), State(arrays))
    return Blueprint(config, layout, Tokenizer(), index, labels, labels, model), features["weight"].astype(np.float32)


def _strings(data: bytes, at: int, count: int) -> list[str]:
    """A CQDB chunk's strings, by id. Its hash tables are not needed."""
    mark, size, _, order, listed, table_at = struct.unpack_from("<4s5I", data, at)
    _require(mark == b"CQDB" and order == 0x62445371 and listed == count and at + size <= len(data))
    chunk, strings, room = data[at : at + size], [], size
    for number, offset in enumerate(np.frombuffer(chunk, "<u4", count, table_at).tolist()):
        own_id, length = struct.unpack_from("<II", chunk, offset)
        text, room = chunk[offset + 8 : offset + 8 + length], room - length
        _require(own_id == number and room >= 0 and len(text) == length and text.endswith(b"\0"))
        strings.append(text[:-1].decode("utf-8", "surrogateescape"))
    _require(len(set(strings)) == count)
    return strings


def _require(holds: object) -> None:
    if not holds:
        raise _damaged()


def _damaged() -> ModelFileError:
    return ModelFileError("this CRFsuite model is cut short or damaged. Get a whole copy of it.")
