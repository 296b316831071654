"""The last step of converting an encoder: quantising its graph, and checking that it behaves as an encoder should."""

import math
from pathlib import Path

import numpy as np
import onnx

from crfkit.features.token.encoder.graph import remove_notes
from crfkit.features.token.encoder.pieces import Pieces
from crfkit.features.token.encoder.quantising import Quantiser
from crfkit.features.token.encoder.sessions import Sessions

Array = np.ndarray
NO_ENCODER = "is a decoder or a sequence-to-sequence model. Use an encoder, such as FacebookAI/roberta-base."
_LARGEST_GRAPH = 1.9e9  # Protobuf cannot write 2 GB.
_EXAMPLE_SEQUENCES, _EXAMPLE_PIECES = 12, 30
_SENTENCE = ["On", "Monday", "Ada", "met", "the", "mayor", "of", "Oslo", "at", "the", "old", "bank"]
_LEAST_AGREEMENT = 0.7  # The encoders that have been measured keep over 0.9.


class UnusableError(Exception):
    """The encoder cannot be used. The message goes on from the encoder's name."""


def finish(model: onnx.ModelProto, pieces: Pieces, quantise: bool, folder: Path | None = None) -> dict[str, Array]:
    """The arrays `graph` and `width`, and perhaps `table`. `folder` has the weights that are not inside the model."""
    remove_notes(model)
    quantiser = Quantiser(model, folder)
    table = quantiser.take_embeddings() if quantise else None
    if sum(4 * math.prod(tensor.dims) for tensor in model.graph.initializer) > _LARGEST_GRAPH:
        raise UnusableError("is over 2 GB, which is too large to convert. Lower `layer`, or use another encoder.")
    quantiser.inline_weights()

    exact, examples = _run_examples(model, table, pieces, quantiser.product_inputs() if quantise else [])
    quantiser.quantise_products(examples)
    graph = model.SerializeToString()
    _check_behaviour(Sessions(graph, table), pieces, exact)
    arrays = {"graph": np.frombuffer(graph, np.uint8), "width": np.array([exact.shape[-1]])}
    return arrays if table is None else arrays | {"table": table}


def _run_examples(
    model: onnx.ModelProto, table: Array | None, pieces: Pieces, names: list[str]
) -> tuple[Array, dict[str, Array]]:
    """Before the products are quantised: the output for one sentence, and the values `names` on random pieces."""
    model.graph.output.extend(onnx.ValueInfoProto(name=name) for name in names)
    sessions = Sessions(model.SerializeToString(), table)
    del model.graph.output[1:]

    exact = sessions.run([pieces.of_sequence(_SENTENCE)], threads=1)[0]
    seen: dict[str, list[Array]] = {name: [] for name in names}
    random = np.random.default_rng(0)
    for ids in random.integers(pieces.vocabulary_size, size=(_EXAMPLE_SEQUENCES, _EXAMPLE_PIECES)).tolist():
        _, *values = sessions.run([[*pieces.before, *ids, *pieces.after]], threads=1)
        for name, value in zip(names, values, strict=True):
            seen[name].append(value.reshape(-1, value.shape[-1]))
    return exact, {name: np.concatenate(values) for name, values in seen.items()}


def _check_behaviour(sessions: Sessions, pieces: Pieces, exact: Array) -> None:
    """Refuse an encoder that would run, and train a poor model in silence."""
    ids = pieces.of_sequence(_SENTENCE)
    if exact.ndim != 3 or exact.shape[1] != len(ids):
        raise UnusableError("gives no vector for each piece. Export it for feature extraction.")

    # In a decoder, a word's vector depends on the words before it, and not on those after it.
    first, last = len(pieces.before), len(ids) - len(pieces.after) - 1
    other_start, other_end = list(ids), list(ids)
    other_start[first] = ids[last]
    other_end[last] = ids[first]
    vectors, with_other_start, with_other_end = (
        sessions.run([each], threads=1)[0][0].astype(np.float32) for each in (ids, other_start, other_end)
    )
    reads_back = not np.array_equal(vectors[last], with_other_start[last])
    reads_ahead = not np.array_equal(vectors[first], with_other_end[first])
    if reads_back and not reads_ahead:
        raise UnusableError(NO_ENCODER)

    # What all pieces have in common is large, and would hide any loss, so it is taken out.
    words = slice(first, last + 1)
    expected, found = (each[words] - each[words].mean(axis=0) for each in (exact[0], vectors))
    if not np.corrcoef(expected.ravel(), found.ravel())[0, 1] >= _LEAST_AGREEMENT:
        raise UnusableError("loses too much when it is quantised. Pass --features.encoder.quantise false.")
