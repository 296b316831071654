"""Starting ONNX Runtime: with its telemetry off, with the threads that the user allows, and safely across a fork."""

import ctypes
import os
import sys
import threading
import weakref
from functools import cache
from types import ModuleType
from typing import Any

from crfkit.cpus import allowed_threads
from crfkit.errors import CrfkitError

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
    """One graph's sessions. A session's number of threads is fixed, so there is one for each number that is used."""

    def __init__(self, graph: bytes) -> None:
        self._graph = graph
        self._by_threads: dict[int, Any] = {}
        self._lock = threading.Lock()
        _in_this_process.add(self)

    def current(self) -> Any:
        """The session with as many threads as the call in hand may use."""
        threads = allowed_threads()
        with self._lock:
            if threads not in self._by_threads:
                self._by_threads[threads] = self._start(threads)
            return self._by_threads[threads]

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
