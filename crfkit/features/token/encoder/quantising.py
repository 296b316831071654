"""Quantising a transformer's graph to 8 bits, with a scale for each piece.

ONNX Runtime's own `quantize_dynamic` gives a whole batch one scale. A transformer has a few very large values, so the
rest then lose most of their bits: that cost XLM-R over a point of F1. It also makes a sentence's vectors depend on its
batch. Here each piece has its own scale, and only standard operators are used, so any later runtime opens the graph.
"""

import math
from collections import Counter
from pathlib import Path

import numpy as np
import onnx
from onnx import TensorProto, helper, numpy_helper

from crfkit.features.token.encoder.graph import TABLE_INPUT, remove_unused

Array = np.ndarray
_LARGEST_WEIGHT = 63  # Seven bits. With eight, CPUs without VNNI overflow as they add up pairs of products.
_ROWS_AT_ONCE = 8192
_TINY = np.float32(1e-12)
_AXES_AS_INPUT = 18  # The version of the operators from which ReduceMax takes its axes as an input.


class Quantiser:
    """Rewrites a model in place.

    Args:
        folder: Where the model's weights are, if they are not inside it.
    """

    def __init__(self, model: onnx.ModelProto, folder: Path | None = None) -> None:
        self._graph = model.graph
        self._folder = folder
        self._version = max(each.version for each in model.opset_import if each.domain in ("", "ai.onnx"))
        self._matrices = {
            tensor.name: tensor
            for tensor in self._graph.initializer
            if tensor.data_type == TensorProto.FLOAT and len(tensor.dims) == 2
        }
        self._new_nodes: list[onnx.NodeProto] = []
        self._n_names = 0

    def take_embeddings(self) -> Array | None:
        """Quantise the largest table that is only looked up in, and make it the input `TABLE_INPUT`.

        It is most of a multilingual encoder. The runtime reads an input where it lies, but would copy a weight.
        """
        n_uses = Counter(name for node in self._graph.node for name in node.input)
        lookups = [
            node
            for node in self._graph.node
            if node.op_type == "Gather" and node.input[0] in self._matrices and n_uses[node.input[0]] == 1
            if not any(attribute.i for attribute in node.attribute)  # Along the first axis.
        ]
        if not lookups:
            return None
        lookup = max(lookups, key=lambda node: math.prod(self._matrices[node.input[0]].dims))
        table, scales = self._quantise_rows(self._matrices[lookup.input[0]])
        self._graph.input.append(helper.make_tensor_value_info(TABLE_INPUT, TensorProto.UINT8, table.shape))

        ids = lookup.input[1]
        rows = self._add("Cast", self._add("Gather", TABLE_INPUT, ids), to=TensorProto.FLOAT)
        centred = self._add("Sub", rows, self._constant(np.float32(128)))
        self._add("Mul", centred, self._add("Gather", self._constant(scales), ids))
        self._replace(lookup)
        remove_unused(self._graph)
        return table

    def product_inputs(self) -> list[str]:
        """The values that are multiplied by a matrix of weights."""
        return list(dict.fromkeys(node.input[0] for node in self._products()))

    def quantise_products(self, examples: dict[str, Array]) -> None:
        """Do each product with a matrix of weights in integers.

        Args:
            examples: For each of `product_inputs` that is to be quantised, what it is on some text, as [pieces,
                dimensions]. They only make better use of the bits. Nothing is clipped on text that is unlike them.
        """
        means = {name: example.mean(axis=0) for name, example in examples.items()}
        quantised: dict[str, tuple[str, str, str]] = {}
        matrices: dict[str, tuple[str, str]] = {}
        for node in self._products():
            name = node.input[0]
            if name not in examples:
                continue
            if name not in quantised:  # Attention's three products share one input.
                quantised[name] = self._quantise_input(name, examples[name], means[name])
            integers, zero_point, piece_scales = quantised[name]

            weights = self._read(self._matrices[node.input[1]])
            if node.input[1] not in matrices:  # ALBERT's layers share their weights.
                matrices[node.input[1]] = self._quantise_columns(weights)
            rounded, column_scales = matrices[node.input[1]]

            product = self._add("MatMulInteger", integers, rounded, zero_point)
            product = self._add("Mul", self._add("Cast", product, to=TensorProto.FLOAT), column_scales)
            product = self._add("Mul", product, piece_scales)
            self._add("Add", product, self._constant(means[name] @ weights))
            self._replace(node)
        remove_unused(self._graph)

    def inline_weights(self) -> None:
        """Move into the model the weights that are still in a file beside it."""
        if self._folder is not None:
            for tensor in self._graph.initializer:
                if tensor.data_location == TensorProto.EXTERNAL:
                    tensor.CopyFrom(numpy_helper.from_array(self._read(tensor), tensor.name))

    def _products(self) -> list[onnx.NodeProto]:
        return [node for node in self._graph.node if node.op_type == "MatMul" and node.input[1] in self._matrices]

    def _quantise_input(self, name: str, example: Array, mean: Array) -> tuple[str, str, str]:
        """The names of the value as uint8, of the integer that stands for 0, and of each piece's scale."""
        # The largest values are nearly the same for every piece, so the mean is taken out, and added back exactly.
        centred = self._add("Sub", name, self._constant(mean))
        # The 255 steps are shared between the signs as the examples use them. An activation is seldom below 0.
        above = float(np.median((example - mean).max(axis=1)))
        below = float(np.median((mean - example).max(axis=1)))
        steps_below = int(np.clip(round(255 * below / max(above + below, float(_TINY))), 32, 223))
        steps_above = 255 - steps_below

        highest, lowest = self._reduce("ReduceMax", centred), self._reduce("ReduceMin", centred)
        scale_above = self._add("Div", highest, self._constant(np.float32(steps_above)))
        scale_below = self._add("Div", lowest, self._constant(np.float32(-steps_below)))
        scales = self._add("Max", scale_above, scale_below, self._constant(_TINY))
        zero_point = self._constant(np.uint8(steps_below))
        in_steps = self._add("Div", centred, scales)
        integers = self._add("QuantizeLinear", in_steps, self._constant(np.float32(1)), zero_point)
        return integers, zero_point, scales

    def _quantise_columns(self, weights: Array) -> tuple[str, str]:
        """The names of a matrix as int8, and of each column's scale."""
        scales = np.maximum(np.abs(weights).max(axis=0), _TINY) / _LARGEST_WEIGHT
        return self._constant(np.round(weights / scales).astype(np.int8)), self._constant(scales)

    def _quantise_rows(self, tensor: TensorProto) -> tuple[Array, Array]:
        """uint8 in which 128 stands for 0, and each row's scale. A few rows are read at a time, to spare memory."""
        n_rows, width = tensor.dims
        table = np.empty((n_rows, width), np.uint8)
        scales = np.empty((n_rows, 1), np.float32)
        inside = None if tensor.data_location == TensorProto.EXTERNAL else self._read(tensor)
        for first in range(0, n_rows, _ROWS_AT_ONCE):
            some = slice(first, first + _ROWS_AT_ONCE)
            rows = (self._read(tensor) if inside is None else inside)[some]
            scales[some] = np.maximum(np.abs(rows).max(axis=1, keepdims=True), _TINY) / 127
            table[some] = np.round(rows / scales[some]) + 128
        return table, scales

    def _read(self, tensor: TensorProto) -> Array:
        if tensor.data_location != TensorProto.EXTERNAL:
            return numpy_helper.to_array(tensor)
        assert self._folder is not None
        place = onnx.external_data_helper.ExternalDataInfo(tensor)
        dtype = helper.tensor_dtype_to_np_dtype(tensor.data_type)
        return np.memmap(self._folder / place.location, dtype, "r", place.offset or 0, tuple(tensor.dims))

    def _reduce(self, op_type: str, name: str) -> str:
        """Over the last axis."""
        if self._version >= _AXES_AS_INPUT:
            return self._add(op_type, name, self._constant(np.array([-1], np.int64)))
        return self._add(op_type, name, axes=[-1])

    def _add(self, op_type: str, *inputs: str, **attributes: int | list[int]) -> str:
        """Make a node for the next `_replace`, and return the name of its result."""
        output = self._new_name()
        node = helper.make_node(op_type, inputs, [output])
        node.attribute.extend(helper.make_attribute(key, value) for key, value in attributes.items())
        self._new_nodes.append(node)
        return output

    def _constant(self, value: Array | np.generic) -> str:
        name = self._new_name()
        self._graph.initializer.append(numpy_helper.from_array(np.asarray(value), name))
        return name

    def _new_name(self) -> str:
        self._n_names += 1
        return f"int8/{self._n_names}"

    def _replace(self, old: onnx.NodeProto) -> None:
        """Put the new nodes in the place of an old one. The last of them gives its result."""
        place = next(number for number, node in enumerate(self._graph.node) if node.output == old.output)
        self._new_nodes[-1].output[0] = old.output[0]
        old.CopyFrom(self._new_nodes.pop())
        for node in reversed(self._new_nodes):
            self._graph.node.insert(place, node)
        self._new_nodes = []
