"""Which of a transformer's layers give the vectors, and cutting an ONNX graph off there."""

from crfkit.errors import ConfigError
from crfkit.features.token.encoder.graph import HIDDEN_STATES, Graph
from crfkit.features.token.encoder.pieces import Pieces
from crfkit.features.token.encoder.sessions import Sessions

# The last layers serve what the model was trained for, and know less of single words.
USUAL_DEPTH = 0.6
_MULTILINGUAL_DEPTH = 0.8  # Such a model takes more layers to get from a language's forms to their meaning.
_FINETUNED_RISE = 0.15  # Fine-tuning turns the later layers to the task.
_MULTILINGUAL_VOCABULARY = 100_000
_MOST_VOCABULARY_PADDING = 1.1  # A head may have a few more rows than the tokenizer has pieces.


def best_depth(vocabulary_size: int, is_finetuned: bool = False) -> float:
    """How far up the layers that know most about words are, from 0 to 1."""
    depth = _MULTILINGUAL_DEPTH if vocabulary_size > _MULTILINGUAL_VOCABULARY else USUAL_DEPTH
    return depth + _FINETUNED_RISE if is_finetuned else depth


def choose_layers(n_layers: int, last: int | None, count: int, depth: float, name: str) -> list[int]:
    """The numbers of up to `count` layers that end at `last`, or else at this `depth`. The embeddings are 0."""
    last = round(depth * n_layers) if last is None else last
    if last > n_layers:
        raise ConfigError(f"`layer` is {last}, but {name} has the layers 0 to {n_layers}. Change it, or leave it out.")
    return list(range(max(last - count + 1, 0), last + 1))


def describe_layers(layers: list[int], n_layers: int) -> str:
    """As in "6 to 7 of 12"."""
    which = f"{layers[0]}" if len(layers) == 1 else f"{layers[0]} to {layers[-1]}"
    return f"{which} of {n_layers}"


def cut_graph(graph: Graph, pieces: Pieces, last: int | None, count: int, depth: float, name: str) -> str:
    """Make the chosen layers a graph's only output, and say which they are. The arguments are `choose_layers`'s."""
    if values := graph.layers():
        layers = choose_layers(len(values) - 1, last, count, depth, name)
        graph.cut_at([values[layer] for layer in layers])
        return describe_layers(layers, len(values) - 1)
    if last is not None:
        raise ConfigError(f"`layer` is {last}, but {name} has no layers that can be told apart. Leave it out.")
    output = HIDDEN_STATES if HIDDEN_STATES in graph.outputs else graph.outputs[0]
    graph.cut_at([output])
    if _gives_logits(graph, pieces):
        raise ConfigError(
            f"{name} gives scores of words or of labels, and not vectors, and its layers cannot be "
            "told apart. Export it for feature extraction, without its head."
        )
    return f"unknown, so its output {output!r}"


def _gives_logits(graph: Graph, pieces: Pieces) -> bool:
    """Whether its one output is a head's: it is named so, or has a score for each piece of the vocabulary."""
    (output,) = graph.outputs
    if output == HIDDEN_STATES:
        return False
    if "logits" in output:
        return True
    (result,) = Sessions(graph.to_bytes()).run([pieces.of_sequence(["a"])], threads=1)
    return pieces.vocabulary_size <= result.shape[-1] <= _MOST_VOCABULARY_PADDING * pieces.vocabulary_size
