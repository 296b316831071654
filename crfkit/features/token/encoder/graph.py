"""Reading an ONNX file: checking that it stands alone, and cutting it off after one layer.

ONNX is a protobuf message. Only the fields that matter here are declared, and protobuf carries the others through.
"""

from collections.abc import Iterator
from functools import cache
from typing import Any

# Each message's fields, as name: (number, type). A type in brackets is repeated.
_SCHEMA: dict[str, dict[str, tuple[int, str]]] = {
    "Model": {"graph": (7, "Graph"), "training_info": (20, "[bytes]"), "functions": (25, "[Function]")},
    "Function": {"node": (7, "[Node]"), "attribute_proto": (11, "[Attribute]")},
    "Graph": {
        "node": (1, "[Node]"),
        "initializer": (5, "[Tensor]"),
        "input": (11, "[Value]"),
        "output": (12, "[Value]"),
        "value_info": (13, "[Value]"),
        "sparse_initializer": (15, "[Sparse]"),
    },
    "Node": {
        "input": (1, "[string]"),
        "output": (2, "[string]"),
        "op_type": (4, "string"),
        "attribute": (5, "[Attribute]"),
    },
    "Attribute": {
        "t": (5, "Tensor"),
        "g": (6, "Graph"),
        "tensors": (10, "[Tensor]"),
        "graphs": (11, "[Graph]"),
        "sparse_tensor": (22, "Sparse"),
        "sparse_tensors": (23, "[Sparse]"),
    },
    "Sparse": {"values": (1, "Tensor"), "indices": (2, "Tensor")},
    "Tensor": {"name": (8, "string"), "external_data": (13, "[bytes]"), "data_location": (14, "int32")},
    "Value": {"name": (1, "string"), "type": (2, "Type")},
    "Type": {"tensor_type": (1, "TensorType")},
    "TensorType": {"shape": (2, "Shape")},
    "Shape": {"dim": (1, "[Dimension]")},
    "Dimension": {"dim_value": (1, "int32")},
}
HIDDEN_STATES = "last_hidden_state"  # What Hugging Face calls the output that has the pieces' vectors.
_COMPILED_ELSEWHERE = "EPContext"  # A node that stands for a file made by some accelerator's compiler.
# These scale their input by its largest value in the whole batch, so a sentence's vectors depend on the others.
_MIX_THE_BATCH = frozenset({"DynamicQuantizeLinear", "DynamicQuantizeMatMul", "QAttention"})
_PASS_THROUGH = frozenset({"Cast", "Identity"})


class Graph:
    """An ONNX model. Raises ValueError if the bytes are not one, or if it refers to other files."""

    def __init__(self, data: bytes) -> None:
        from google.protobuf.message import DecodeError

        self._model = _model_class()()
        try:
            self._model.ParseFromString(data)
        except DecodeError:
            raise ValueError("is no ONNX model, or is cut short. Get a whole copy of it.") from None
        if not self._model.graph.node or not self._model.graph.output:
            raise ValueError("is no ONNX model, since it has no graph. Get a whole copy of it.")
        if self._model.training_info or any(map(_refers_to_a_file, _parts_of(self._model))):
            raise ValueError(
                "refers to other files, which a saved model must not open. "
                "Export it as one file, with no external data."
            )

    @property
    def inputs(self) -> list[str]:
        """The names of what it is given."""
        return [value.name for value in self._model.graph.input]

    @property
    def outputs(self) -> list[str]:
        """The names of what it gives."""
        return [value.name for value in self._model.graph.output]

    @property
    def takes_batches(self) -> bool:
        """Whether it can run several sequences at once, with each one's result the same as if it ran alone."""
        ids = [value for value in self._model.graph.input if value.name == "input_ids"]
        fixed_sizes = [dimension.dim_value for value in ids for dimension in value.type.tensor_type.shape.dim[:1]]
        operations = {part.op_type for part in _parts_of(self._model) if _is(part, "Node")}
        return 1 not in fixed_sizes and operations.isdisjoint(_MIX_THE_BATCH)

    def layers(self) -> list[str]:
        """The name of the embeddings, and of each layer's result. It is empty if they cannot be told.

        A transformer normalises its embeddings, and then twice in each layer. The head of a masked language model
        normalises once more, before it scores the vocabulary.
        """
        nodes = self._model.graph.node
        producers = {name: node for node in nodes for name in node.output}
        consumers = {name: node for node in reversed(nodes) for name in node.input}
        norms = [name for node in nodes if (name := _result_of_norm(node, producers, consumers))]
        if len(norms) % 2 == 0 and HIDDEN_STATES not in self.outputs:
            norms = norms[:-1]
        return norms[::2] if len(norms) >= 3 and len(norms) % 2 else []

    def cut_at(self, name: str) -> bytes:
        """The model with only this value as its output, and only what that needs."""
        graph = self._model.graph
        needed = {name}
        for number in reversed(range(len(graph.node))):  # A node comes after those that it reads.
            node = graph.node[number]
            if needed.isdisjoint(node.output):
                del graph.node[number]
            else:  # A branch or a loop reads values from outside it without listing them.
                needed.update(*(part.input for part in _parts_of(node) if _is(part, "Node")))
        for values in (graph.initializer, graph.input, graph.value_info):
            for number in reversed(range(len(values))):
                if values[number].name not in needed:
                    del values[number]
        del graph.output[:]
        graph.output.add().name = name
        return self._model.SerializeToString()


def _result_of_norm(node: Any, producers: dict[str, Any], consumers: dict[str, Any]) -> str | None:
    """If the node is a normalisation, or the division in one that is spelled out, the name of its result."""
    if node.op_type.endswith(("LayerNormalization", "RMSNormalization")):
        return node.output[0]
    if node.op_type != "Div" or len(node.input) != 2:
        return None
    steps: list[str] = []
    value = node.input[1]
    while value in producers and len(steps) < 3:
        steps.append(producers[value].op_type)
        value = next(iter(producers[value].input), "")
    if steps != ["Sqrt", "Add", "ReduceMean"]:
        return None
    result = node.output[0]
    for op_type in ("Mul", "Add"):  # Its scale and its shift, which are constants.
        following = consumers.get(result)
        if (
            following
            and following.op_type == op_type
            and not all(_is_computed(name, producers) for name in following.input)
        ):
            result = following.output[0]
    return result


def _is_computed(name: str, producers: dict[str, Any]) -> bool:
    node = producers.get(name)
    if node is not None and node.op_type in _PASS_THROUGH:
        node = producers.get(node.input[0])
    return node is not None and node.op_type != "Constant"


def _parts_of(message: Any) -> Iterator[Any]:
    """The message, and every declared one inside it."""
    yield message
    for field, value in message.ListFields():
        if field.message_type is not None:
            is_repeated = _SCHEMA[message.DESCRIPTOR.name][field.name][1].startswith("[")
            for part in value if is_repeated else [value]:
                yield from _parts_of(part)


def _is(part: Any, kind: str) -> bool:
    return part.DESCRIPTOR.name == kind


def _refers_to_a_file(part: Any) -> bool:
    if _is(part, "Tensor"):
        return bool(part.external_data) or part.data_location != 0
    return _is(part, "Node") and part.op_type == _COMPILED_ELSEWHERE


@cache
def _model_class() -> Any:
    from google.protobuf import descriptor_pb2, descriptor_pool, message_factory

    fields = descriptor_pb2.FieldDescriptorProto
    scalars = {"bytes": fields.TYPE_BYTES, "string": fields.TYPE_STRING, "int32": fields.TYPE_INT32}
    file = descriptor_pb2.FileDescriptorProto(name="onnx.proto", package="onnx", syntax="proto2")
    for message_name, declared in _SCHEMA.items():
        message = file.message_type.add(name=message_name)
        for name, (number, written) in declared.items():
            kind = written.strip("[]")
            label = fields.LABEL_OPTIONAL if kind == written else fields.LABEL_REPEATED
            field = message.field.add(
                name=name, number=number, label=label, type=scalars.get(kind, fields.TYPE_MESSAGE)
            )
            if kind not in scalars:
                field.type_name = f".onnx.{kind}"
    pool = descriptor_pool.DescriptorPool()
    pool.Add(file)
    return message_factory.GetMessageClass(pool.FindMessageTypeByName("onnx.Model"))
