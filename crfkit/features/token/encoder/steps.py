"""The steps of fine-tuning and converting a model of `transformers`. `converting.py` runs each as a process of its own.

Their gigabytes of memory are then given back before training starts, and PyTorch's warnings stay out of the user's
way. They answer with files in a work folder. If the model cannot be used, the reason is in refusal.txt.
"""

import json
import pickle
import sys
from pathlib import Path

import onnx
import safetensors.numpy

from crfkit.features.token.encoder.finishing import UnusableError, finish
from crfkit.features.token.encoder.pieces import Pieces


def check(work: Path, folder: str) -> None:
    """From the small files alone, write tokenizer.json, and sizes.json: the numbers of layers and of pieces."""
    from crfkit.features.token.encoder import exporting

    n_layers = exporting.count_layers(Path(folder))
    exporting.try_export(Path(folder), work / "trial.onnx")
    exporting.save_tokenizer(Path(folder), work / "tokenizer.json")
    (work / "sizes.json").write_text(json.dumps([n_layers, _read_pieces(work).vocabulary_size]))


def fine_tune(work: Path, folder: str, n_layers: int, checkpoint: str) -> None:
    """Do the job in job.pickle, and write the folder `finetuned`."""
    from crfkit.features.token.encoder.finetuning.training import FineTuning

    job = pickle.loads((work / "job.pickle").read_bytes())
    FineTuning(job, Path(folder), _read_pieces(work), n_layers, Path(checkpoint), report).run(work / "finetuned")


def export(work: Path, folder: str, layers: list[int]) -> None:
    """Write model.onnx."""
    from crfkit.features.token.encoder import exporting

    exporting.export(Path(folder), work / "model.onnx", layers)


def quantise(work: Path, is_wanted: bool) -> None:
    """From model.onnx, write finished.safetensors."""
    model = onnx.load(work / "model.onnx", load_external_data=False)
    arrays = finish(model, _read_pieces(work), is_wanted, folder=work)
    safetensors.numpy.save_file(arrays, work / "finished.safetensors")


def report(event: dict) -> None:
    """Tell crfkit's own process. If that has been killed, this fails, and so ends this process too."""
    print(json.dumps(event), flush=True)


def _read_pieces(work: Path) -> Pieces:
    return Pieces((work / "tokenizer.json").read_text("utf-8"))


def main(step: str, work: str, arguments: str) -> None:
    """`arguments` are the step's others, as a JSON list."""
    steps: dict = {"check": check, "fine_tune": fine_tune, "export": export, "quantise": quantise}
    done = "fine-tuned" if step == "fine_tune" else "converted"
    try:
        steps[step](Path(work), *json.loads(arguments))
        return
    except UnusableError as error:
        refusal = str(error)
    except MemoryError:
        refusal = f"needs more memory to be {done} than is free. Free some, or use a smaller encoder."
    except Exception as error:  # Each architecture fails in its own way, and the user needs no traceback.
        cause = error.__cause__ or error  # The exporter's own message only says that it failed.
        reason = f"{type(cause).__name__}: {str(cause).strip()}".partition("\n")[0]
        refusal = f"cannot be {done} ({reason:.200}). Check that its files are whole, or use another encoder."
    Path(work, "refusal.txt").write_text(refusal, "utf-8", "replace")


if __name__ == "__main__":
    main(*sys.argv[1:])
