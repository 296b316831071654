"""sklearn-crfsuite's arguments as a config."""

from typing import Any

from crfkit.errors import ConfigError, suggest
from crfkit.pipelines.config.parsing import ConfigFile
from crfkit.pipelines.config.schema import Config
from crfkit.pipelines.storage import crfsuite_file

# Each algorithm's trainer, CRFsuite's defaults where they are not the trainer's, and the arguments that it takes.
_ALGORITHMS: dict[str, tuple[str, dict[str, Any], str]] = {
    "lbfgs": ("lbfgs.v1", {"delta": 1e-5, "max_iterations": 10**9}, "c1 c2 num_memories epsilon period delta"),
    "l2sgd": ("sgd.v1", {"delta": 1e-6, "period": 10, "max_iterations": 1000}, "c2 period delta calibration_samples"),
    "ap": ("perceptron.v1", {}, "epsilon"),
    "pa": ("passive_aggressive.v1", {}, "epsilon pa_type c error_sensitive averaging"),
    "arow": ("arow.v1", {}, "epsilon variance gamma"),
}
_RENAMED = {"num_memories": "memories", "pa_type": "variant"}
_ALIASES = {"averaged-perceptron": "ap", "passive-aggressive": "pa"}
_OPTIONAL = {name for _, _, names in _ALGORITHMS.values() for name in names.split()} | {"max_iterations"}


def config_for(arguments: dict[str, Any], has_weights: bool) -> Config:
    """The arguments of CRFsuite's line search and calibration steer only the way to the optimum, and are not used."""
    given = {name: value for name, value in arguments.items() if value is not None}
    file = ConfigFile.read(given.get("config", crfsuite_file.CONFIG))
    algorithm = given.get("algorithm", None if "config" in given else "lbfgs")
    taken = _OPTIONAL
    if algorithm is not None:
        algorithm = _ALIASES.get(str(algorithm).lower(), str(algorithm).lower())
        if algorithm not in _ALGORITHMS:
            raise ConfigError(f"there is no algorithm {algorithm!r}. {suggest(algorithm, _ALGORITHMS)}")
        trainer, defaults, names = _ALGORITHMS[algorithm]
        file.values["trainer"], taken = {"@trainers": trainer, **defaults}, {*names.split(), "max_iterations"}
    for name in sorted(_OPTIONAL & set(given) - taken):
        raise ConfigError(f"the algorithm {algorithm} takes no {name}. Leave it as None.")
    file.values.setdefault("trainer", {}).update(
        {_RENAMED.get(name, name): _plain(given[name]) for name in taken & set(given)}
    )
    model = file.values.setdefault("model", {})
    for argument, key in (("all_possible_states", "pairs"), ("all_possible_transitions", "transitions")):
        model |= {key: "all" if given[argument] else "seen"} if argument in given else {}
    model |= {"min_pair_count": _plain(given["min_freq"])} if given.get("min_freq") else {}
    if has_weights:
        file.values.setdefault("corpus", {})["weight"] = "sample_weight"
    file.name = file.name if "config" in given else "crfkit.CRF"
    return Config(file)


def _plain(value: Any) -> Any:
    return value.item() if hasattr(value, "item") else value
