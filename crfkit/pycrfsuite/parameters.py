"""CRFsuite's training parameters: their defaults, their types, and their names as arguments of `crfkit.CRF`."""

from typing import Any

from crfkit.errors import ConfigError

_OF_FEATURES = {"feature.minfreq": 0.0, "feature.possible_states": False, "feature.possible_transitions": False}
_OF_MISTAKES = {"max_iterations": 100, "epsilon": 0.0}
_OF_LBFGS = {"c1": 0.0, "c2": 1.0, "max_iterations": 2**31 - 1, "num_memories": 6, "epsilon": 1e-5, "period": 10}
_OF_CALIBRATION = {"eta": 0.1, "rate": 2.0, "samples": 1000.0, "candidates": 10, "max_trials": 20}
_OF_ALGORITHMS: dict[str, dict[str, Any]] = {
    "lbfgs": _OF_LBFGS | {"delta": 1e-5, "linesearch": "MoreThuente", "max_linesearch": 20},
    "l2sgd": {"c2": 1.0, "max_iterations": 1000, "period": 10, "delta": 1e-6}
    | {f"calibration.{name}": value for name, value in _OF_CALIBRATION.items()},
    "ap": _OF_MISTAKES,
    "pa": {"type": 1, "c": 1.0, "error_sensitive": True, "averaging": True} | _OF_MISTAKES,
    "arow": {"variance": 1.0, "gamma": 1.0} | _OF_MISTAKES,
}
DEFAULTS = {algorithm: _OF_FEATURES | own for algorithm, own in _OF_ALGORITHMS.items()}
_ARGUMENTS = {
    "feature.minfreq": "min_freq",
    "feature.possible_states": "all_possible_states",
    "feature.possible_transitions": "all_possible_transitions",
    "type": "pa_type",
}


def argument_of(name: str) -> str:
    """The argument of `crfkit.CRF` that a parameter stands for."""
    return _ARGUMENTS.get(name, name.replace(".", "_"))


def cast(name: str, value: Any, default: Any) -> Any:
    """A value in the type of the default. Numbers may be given as strings, and whole ones lose any fraction."""
    try:
        if isinstance(default, str):
            return str(value)
        number = float(value)
        return number if isinstance(default, float) else type(default)(int(number))
    except (TypeError, ValueError, OverflowError):
        raise ConfigError(f"{name} = {value!r} is wrong. Give it a number.") from None
