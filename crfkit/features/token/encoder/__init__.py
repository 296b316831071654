"""A frozen transformer's vectors as features, by ONNX Runtime."""
