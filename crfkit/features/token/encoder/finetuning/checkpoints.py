"""Saving where fine-tuning stands, so that the next run can go on from there."""

import json
import os
from dataclasses import asdict, dataclass, field, replace
from pathlib import Path

import safetensors
import safetensors.torch
import torch

Weights = dict[str, torch.Tensor]
_OPTIMISER_STATE = ("step", "exp_avg", "exp_avg_sq")


@dataclass
class Standing:
    """How far fine-tuning has come.

    Attributes:
        epoch, batch: The next batch to train on, both counted from 0.
        summed_loss: Over the batches of this epoch so far.
        best_epoch, best_score, best_weights: Of the epoch that did best on the dev set, if there is one.
    """

    epoch: int = 0
    batch: int = 0
    summed_loss: float = 0.0
    best_epoch: int = 0
    best_score: float = 0.0
    best_weights: Weights = field(default_factory=dict)


def save_checkpoint(
    path: Path, standing: Standing, parameters: dict[str, torch.nn.Parameter], optimiser: torch.optim.Optimizer
) -> None:
    """The file is whole or as it was, however the process ends. Raises OSError."""
    tensors = {f"best/{name}": weights for name, weights in standing.best_weights.items()}
    for name, parameter in parameters.items():
        tensors[f"weights/{name}"] = parameter.detach()
        tensors |= {f"{key}/{name}": value for key, value in optimiser.state.get(parameter, {}).items()}
    counters = json.dumps(asdict(replace(standing, best_weights={})))
    temporary = path.with_name(f"{path.name}.{os.getpid()}.part")
    try:
        safetensors.torch.save_file(tensors, temporary, {"standing": counters})
        with temporary.open("rb+") as file:
            os.fsync(file.fileno())
        temporary.replace(path)
    except safetensors.SafetensorError as error:  # Which is how it reports a full disk.
        raise OSError(str(error)) from None
    finally:
        temporary.unlink(missing_ok=True)


def restore_checkpoint(
    path: Path, parameters: dict[str, torch.nn.Parameter], optimiser: torch.optim.Optimizer
) -> Standing:
    """Put the weights and the optimiser back as they were. With no checkpoint, or a damaged one, it is the start."""
    try:
        with safetensors.safe_open(path, "pt") as file:
            standing = Standing(**json.loads(file.metadata()["standing"]))
            tensors = {name: file.get_tensor(name).clone() for name in file.keys()}  # noqa: SIM118  It is no dict.
        weights = {name: tensors[f"weights/{name}"] for name in parameters}
    except (OSError, safetensors.SafetensorError, KeyError, TypeError, ValueError):
        return Standing()
    set_weights(parameters, weights)
    for name, parameter in parameters.items():
        if f"step/{name}" in tensors:
            optimiser.state[parameter] = {
                key: tensors[f"{key}/{name}"].to(parameter.device) for key in _OPTIMISER_STATE
            }
    standing.best_weights = {name: tensors[f"best/{name}"] for name in parameters if f"best/{name}" in tensors}
    return standing


@torch.no_grad()
def set_weights(parameters: dict[str, torch.nn.Parameter], weights: Weights) -> None:
    """Copy each of `weights` into the parameter of its name."""
    for name, values in weights.items():
        parameters[name].copy_(values)
