"""A transformer small enough to build in a test: embeddings, and layers that mix in the mean of the sequence."""

import json
import string

import numpy as np
import onnx
from onnx import TensorProto, helper, numpy_helper

LETTERS = string.ascii_lowercase + string.digits
VOCABULARY = ["[PAD]", "[UNK]", "[CLS]", "[SEP]", "oslo", "the", *LETTERS, *(f"##{letter}" for letter in LETTERS)]
SIZE, N_LAYERS, MOST_POSITIONS = 8, 3, 40
_rng = np.random.default_rng(0)
EMBEDDINGS = _rng.standard_normal((len(VOCABULARY), SIZE)).astype(np.float32)
POSITIONS = 0.1 * _rng.standard_normal((MOST_POSITIONS, SIZE)).astype(np.float32)
MIXERS = _rng.standard_normal((N_LAYERS, SIZE, SIZE)).astype(np.float32)
SHIFT = 0.1 * _rng.standard_normal(SIZE).astype(np.float32)


def pieces_of(word):
    word = word.lower()
    names = [word] if word in VOCABULARY else [word[0], *(f"##{letter}" for letter in word[1:])]
    return [VOCABULARY.index(name) for name in names]


def piece_means(words, layer):
    """What the graph computes, in NumPy, for words that fit in one window: each word's mean over its pieces."""

    def norm(x):
        return (x - x.mean(-1, keepdims=True)) / np.sqrt(x.var(-1, keepdims=True) + 1e-5) + SHIFT

    pieces = list(map(pieces_of, words))
    ids = [2, *(piece for own in pieces for piece in own), 3]
    hidden = norm(EMBEDDINGS[ids] + POSITIONS[: len(ids)])
    for mixer in MIXERS[:layer]:
        hidden = norm(hidden + hidden.mean(0))
        hidden = norm(hidden + np.tanh(hidden @ mixer))
    sums = np.add.reduceat(hidden[:-1], np.cumsum([1, *map(len, pieces[:-1])]))
    return sums / np.array([[len(own)] for own in pieces])


def expected_vectors(words, layer):
    """Those of encoder.v1, with the length 1."""
    means = piece_means(words, layer)
    return means / np.linalg.norm(means, axis=1, keepdims=True)


def graph(spells_out_norms=False, has_mask=True, has_head=False, is_decoder=False):
    """With `has_head`, it scores the vocabulary, as a masked language model does. A decoder reads only backwards."""
    nodes = []

    def node(op_type, *inputs, **attributes):
        nodes.append(helper.make_node(op_type, inputs, [f"v{len(nodes)}"], **attributes))
        return nodes[-1].output[0]

    def norm(x):
        if not spells_out_norms:
            return node("LayerNormalization", x, "ones", "shift")
        centred = node("Sub", x, node("ReduceMean", x, axes=[-1]))
        variance = node("ReduceMean", node("Mul", centred, centred), axes=[-1])
        divided = node("Div", centred, node("Sqrt", node("Add", variance, "epsilon")))
        return node("Add", node("Mul", divided, "ones"), "shift")

    is_read = "attention_mask" if has_mask else node("Equal", "input_ids", "input_ids")
    mask = node("Unsqueeze", node("Cast", is_read, to=TensorProto.FLOAT), "last")
    hidden = norm(node("Add", node("Gather", "embeddings", "input_ids"), node("Gather", "positions", "position_ids")))
    for layer in range(N_LAYERS):
        mean = node("Div", node("ReduceSum", node("Mul", hidden, mask), "pieces"), node("ReduceSum", mask, "pieces"))
        hidden = norm(node("Add", hidden, node("CumSum", hidden, "second_axis") if is_decoder else mean))
        hidden = norm(node("Add", hidden, node("Tanh", node("MatMul", hidden, f"mixer{layer}"))))
    if has_head:
        hidden = node("MatMul", norm(node("Tanh", hidden)), "decoder")
    constants = {
        "decoder": EMBEDDINGS.T.copy(),
        "embeddings": EMBEDDINGS,
        "positions": POSITIONS,
        "ones": np.ones(SIZE, np.float32),
        "shift": SHIFT,
        "epsilon": np.float32(1e-5),
        "last": np.array([-1]),
        "pieces": np.array([1]),
        "second_axis": np.array(1),
    } | {f"mixer{layer}": mixer for layer, mixer in enumerate(MIXERS)}
    names = ["input_ids", "position_ids", *(["attention_mask"] if has_mask else [])]
    inputs = [helper.make_tensor_value_info(name, TensorProto.INT64, ["batch", "pieces"]) for name in names]
    output = helper.make_tensor_value_info(hidden, TensorProto.FLOAT, ["batch", "pieces", "width"])
    initializers = [numpy_helper.from_array(np.asarray(value), name) for name, value in constants.items()]
    made = helper.make_graph(nodes, "tiny", inputs, [output], initializers)
    return helper.make_model(made, opset_imports=[helper.make_opsetid("", 17)], ir_version=8)


def unbatched_graph():
    """It takes one sequence at a time. In a batch, the last bits of this graph's sums would vary."""
    model = graph()
    for value in model.graph.input:
        value.type.tensor_type.shape.dim[0].dim_value = 1
    return model


def tokenizer():
    def special(name):
        return {"SpecialToken": {"id": name, "type_id": 0}}

    def sequence(name):
        return {"Sequence": {"id": name, "type_id": 0}}

    return {
        "version": "1.0",
        "truncation": {"max_length": 4, "strategy": "LongestFirst", "stride": 0},
        "padding": None,
        "added_tokens": [],
        "normalizer": {"type": "Lowercase"},
        "pre_tokenizer": {"type": "BertPreTokenizer"},
        "post_processor": {
            "type": "TemplateProcessing",
            "single": [special("[CLS]"), sequence("A"), special("[SEP]")],
            "pair": [sequence("A"), sequence("B")],
            "special_tokens": {
                name: {"id": name, "ids": [VOCABULARY.index(name)], "tokens": [name]} for name in ("[CLS]", "[SEP]")
            },
        },
        "decoder": None,
        "model": {
            "type": "WordPiece",
            "unk_token": "[UNK]",
            "continuing_subword_prefix": "##",
            "max_input_chars_per_word": 100,
            "vocab": {name: number for number, name in enumerate(VOCABULARY)},
        },
    }


def save(folder, model=None):
    folder.mkdir(parents=True, exist_ok=True)
    onnx.save(model or graph(), folder / "model.onnx")
    (folder / "tokenizer.json").write_text(json.dumps(tokenizer()))
    return folder
