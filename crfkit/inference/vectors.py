"""Explicit vectors for kernels. `intrinsics.py` says what each operation does, and is imported to compile."""

from crfkit.jit import imported

LANES = 8
# `exp` gives no less than exp(EXP_FLOOR), about 1e-20, so that a possible label never becomes impossible.
EXP_FLOOR = -46.0

_INTRINSICS = "crfkit.inference.intrinsics"
double_zeros = imported(_INTRINSICS, "double_zeros")
exp = imported(_INTRINSICS, "exp")
lane_max = imported(_INTRINSICS, "lane_max")
lane_sum = imported(_INTRINSICS, "lane_sum")
load = imported(_INTRINSICS, "load")
maximum = imported(_INTRINSICS, "maximum")
prefetch = imported(_INTRINSICS, "prefetch")
store = imported(_INTRINSICS, "store")
zeros = imported(_INTRINSICS, "zeros")
