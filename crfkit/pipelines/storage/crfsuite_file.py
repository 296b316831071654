"""Reading CRFsuite's binary models."""

import struct
from typing import NamedTuple

import numpy as np

from crfkit.corpus.labels import MOST_LABELS, Labels
from crfkit.corpus.layout import Layout
from crfkit.corpus.text.tokenizer import Tokenizer
from crfkit.errors import ModelFileError
from crfkit.features.encoding.index import FeatureIndex
from crfkit.features.token.dicts import COLUMN
from crfkit.pipelines.config.model_config import ModelConfig
from crfkit.pipelines.config.parsing import ConfigFile
from crfkit.pipelines.storage.structure import Structure, task_of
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


class _Header(NamedTuple):
    mark: bytes
    size: int
    model_type: bytes
    version: int
    n_features: int  # CRFsuite writes 0 here. The features' own chunk has the count.
    n_labels: int
    n_attributes: int
    features_at: int
    labels_at: int
    attributes_at: int
    label_references_at: int
    attribute_references_at: int


def read_crfsuite(data: bytes) -> tuple[Structure, Array]:
    """A CRFsuite model as a linear chain over feature dicts, and its weights."""
    label_names, attribute_names, features = _parse(data)
    # Our weights are in order of attribute and label, and the transitions come last.
    features = features[np.lexsort((features["label"], features["source"], features["is_transition"]))]
    states = features[features["is_transition"] == 0]
    transitions = features[features["is_transition"] == 1]
    has_weight = np.zeros((len(label_names) + 1, len(label_names) + 1), bool)
    has_weight[transitions["source"], transitions["label"]] = True
    _require(has_weight.sum() == len(transitions))

    config = ModelConfig(ConfigFile.read(CONFIG), Resources.stored({}))
    labels = Labels(label_names, "plain")
    layout = Layout(("word", COLUMN, "label"), "label", (COLUMN,))
    index = FeatureIndex(config.blocks, layout.inputs)
    index_arrays = {
        "0/names": pack_strings(attribute_names),
        "0/kept": np.packbits(np.ones(len(attribute_names), bool)),
        "induced": np.zeros((0, 2), np.uint8),
    }
    index.restore(State(index_arrays))
    model_arrays = {
        "nodes/counts": np.bincount(states["source"], minlength=len(attribute_names)),
        "nodes/outputs": states["label"],
        "edges/counts": np.zeros(len(attribute_names), np.uint8),
        "edges/outputs": np.zeros(0, np.uint8),
        "allowed": np.ones_like(has_weight),
        "steps": has_weight,
    }
    model = config.model_type.restore(task_of(labels, index), State(model_arrays))
    return Structure(config, layout, Tokenizer(), index, labels, labels, model), features["weight"].astype(np.float32)


def _parse(data: bytes) -> tuple[list[str], list[str], Array]:
    """The file's labels, attributes and features, with every number checked to be in range."""
    try:
        header = _Header._make(_HEADER.unpack_from(data))
        _require((header.size, header.model_type, header.version) == (len(data), b"FOMC", 100))
        _require(0 < header.n_labels <= MOST_LABELS)
        mark, size, count = struct.unpack_from("<4sII", data, header.features_at)
        _require(mark == b"FEAT" and size == 12 + count * _FEATURE.itemsize)
        features = np.frombuffer(data, _FEATURE, count, header.features_at + 12)
        labels = _strings(data, header.labels_at, header.n_labels)
        attributes = _strings(data, header.attributes_at, header.n_attributes)
    except (struct.error, ValueError):
        raise _damaged() from None
    limits = np.where(features["is_transition"] == 1, len(labels), len(attributes))
    _require((features["is_transition"] < 2).all() and (features["source"] < limits).all())
    _require((features["label"] < len(labels)).all() and (np.abs(features["weight"]) < 1e12).all())
    return labels, attributes, features


def _strings(data: bytes, at: int, count: int) -> list[str]:
    """A CQDB chunk's strings, by id. Its hash tables are not needed."""
    mark, size, _, order, listed, table_at = struct.unpack_from("<4s5I", data, at)
    _require(mark == b"CQDB" and order == 0x62445371 and listed == count and at + size <= len(data))
    chunk = data[at : at + size]
    strings = []
    room = size  # Strings that overlapped could add up to far more than the file.
    for number, offset in enumerate(np.frombuffer(chunk, "<u4", count, table_at).tolist()):
        own_id, length = struct.unpack_from("<II", chunk, offset)
        text = chunk[offset + 8 : offset + 8 + length]
        room -= length
        _require(own_id == number and room >= 0 and len(text) == length and text.endswith(b"\0"))
        strings.append(text[:-1].decode("utf-8", "surrogateescape"))
    _require(len(set(strings)) == count)
    return strings


def _require(holds: object) -> None:
    if not holds:
        raise _damaged()


def _damaged() -> ModelFileError:
    return ModelFileError("this CRFsuite model is cut short or damaged. Get a whole copy of it.")
