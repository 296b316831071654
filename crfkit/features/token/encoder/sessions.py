"""Running ONNX Runtime: with its telemetry off, with a given number of threads, and safely across a fork."""

import ctypes
import os
import sys
import threading
import weakref
from functools import cache
from types import ModuleType
from typing import Any

import numpy as np

from crfkit.errors import CrfkitError
from crfkit.features.token.encoder.graph import TABLE_INPUT

Array = np.ndarray
_INTEGERS = {"tensor(int64)": np.int64, "tensor(int32)": np.int32}
_NO_TELEMETRY = "ORT_DISABLE_TELEMETRY"


@cache
def import_runtime() -> ModuleType:
    """Import ONNX Runtime. Its telemetry is turned off, unless the user has set the variable that controls it."""
    has_user_chosen = _NO_TELEMETRY in os.environ
    is_already_running = "onnxruntime" in sys.modules
    os.environ.setdefault(_NO_TELEMETRY, "1")
    import onnxruntime

    # The runtime reads the variable only as it starts. After that, this call is all that there is.
    if is_already_running and not has_user_chosen:
        onnxruntime.disable_telemetry_events()
    return onnxruntime


class Sessions:
    """One graph's sessions. A session's number of threads is fixed, so there is one for each number that is used.

    Args:
        table: The embeddings of its pieces, if they are not in the graph.
    """

    def __init__(self, graph: bytes, table: Array | None = None) -> None:
        self._graph = graph
        self._table = table
        self._by_threads: dict[int, Any] = {}
        self._lock = threading.Lock()
        _in_this_process.add(self)

    def run(self, sequences: list[list[int]], threads: int) -> list[Array]:
        """The graph's outputs for some sequences of pieces. The shorter ones are padded."""
        longest = max(map(len, sequences))
        ids = np.array([pieces + [0] * (longest - len(pieces)) for pieces in sequences])
        positions = np.tile(np.arange(longest), (len(sequences), 1))
        mask = positions < np.array([len(pieces) for pieces in sequences])[:, None]
        known = {"input_ids": ids, "attention_mask": mask, "token_type_ids": 0 * ids, "position_ids": positions}
        session = self.with_threads(threads)
        inputs = {}
        for wanted in session.get_inputs():
            if wanted.name in known:
                inputs[wanted.name] = known[wanted.name].astype(_INTEGERS.get(wanted.type, np.int64))
            elif wanted.name == TABLE_INPUT and self._table is not None:
                inputs[wanted.name] = self._table
            else:
                raise CrfkitError(
                    f"the encoder wants an input {wanted.name!r}. Use one that takes only {', '.join(known)}."
                )
        try:
            return session.run(None, inputs)
        except Exception as error:  # ONNX Runtime's errors share no other base.
            raise CrfkitError(
                f"the encoder failed on {longest} pieces: {error!s:.200} "
                "Check that tokenizer.json is this model's, or lower `most_pieces`."
            ) from None

    def with_threads(self, threads: int) -> Any:
        """The session that has this many threads."""
        with self._lock:
            if threads not in self._by_threads:
                self._by_threads[threads] = self._start(threads)
            return self._by_threads[threads]

    def release(self) -> None:
        """Give back their memory. A later call starts another."""
        with self._lock:
            self._by_threads = {}
        # glibc keeps what was freed for the threads that used it, and those have ended.
        if sys.platform == "linux" and hasattr(libc := ctypes.CDLL(None), "malloc_trim"):
            libc.malloc_trim(0)

    def abandon(self) -> None:
        """In a forked child, give up the parent's sessions without ever freeing them.

        Freeing a session waits for its threads, which the child does not have, and so would never end.
        """
        for session in self._by_threads.values():
            # A list would not do: Python empties every module as it exits. This reference is never given back.
            ctypes.pythonapi.Py_IncRef(ctypes.py_object(session))
        self._by_threads = {}
        self._lock = threading.Lock()  # Another of the parent's threads may have held the old one.

    def _start(self, threads: int) -> Any:
        runtime = import_runtime()
        options = runtime.SessionOptions()
        options.log_severity_level = 4
        options.intra_op_num_threads = threads  # By itself it counts the host's CPUs, even in a container.
        options.add_session_config_entry("session.force_spinning_stop", "1")  # Or its threads slow the CRF's.
        try:
            return runtime.InferenceSession(self._graph, options, providers=["CPUExecutionProvider"])
        except Exception as error:  # ONNX Runtime's errors share no other base.
            raise CrfkitError(f"ONNX Runtime cannot load the encoder: {error!s:.200} Export it again.") from None


_in_this_process: weakref.WeakSet[Sessions] = weakref.WeakSet()


def _abandon_inherited_sessions() -> None:
    for sessions in _in_this_process:
        sessions.abandon()


if hasattr(os, "register_at_fork"):  # Windows has no fork.
    os.register_at_fork(after_in_child=_abandon_inherited_sessions)
