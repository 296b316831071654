"""Exporting a model of `transformers` to ONNX. This is run as a process of its own, by `converting.py`.

PyTorch's gigabyte of memory is then given back before training starts, and its warnings stay out of the user's way.
It answers with files in a work folder. If the model cannot be used, the reason is in refusal.txt.
"""

import json
import sys
from pathlib import Path
from typing import Any

import torch
import transformers
from transformers.models.auto import modeling_auto

_SAFELY: dict[str, Any] = {"local_files_only": True, "trust_remote_code": False}
_UNUSED_PARTS = ("pooler", "mask_emb")


class RefusalError(Exception):
    """The model cannot be used. The message goes on from the model's name."""


class _MeanOfLayers(torch.nn.Module):
    """The layers above these are never read, so the exporter leaves them out."""

    def __init__(self, model: torch.nn.Module, layers: list[int]) -> None:
        super().__init__()
        self.model = model
        self.layers = layers

    def forward(self, input_ids: torch.Tensor) -> torch.Tensor:
        states = self.model(input_ids=input_ids, output_hidden_states=True).hidden_states
        return sum((states[layer] for layer in self.layers[1:]), states[self.layers[0]]) / len(self.layers)


def check(folder: Path, work: Path) -> None:
    """Refuse what is no encoder, from its small files alone. Write its tokenizer and its number of layers."""
    model_type = json.loads((folder / "config.json").read_bytes()).get("model_type")
    if model_type not in transformers.CONFIG_MAPPING:
        raise RefusalError(
            f"is a model of the type {model_type!r}, which transformers {transformers.__version__} does not know. "
            "crfkit never runs a repository's own code. Upgrade transformers, or use another encoder."
        )
    config = transformers.AutoConfig.from_pretrained(folder, **_SAFELY)
    is_decoder = (
        model_type in modeling_auto.MODEL_FOR_CAUSAL_LM_MAPPING_NAMES
        and model_type not in modeling_auto.MODEL_FOR_MASKED_LM_MAPPING_NAMES
    )
    if is_decoder or config.is_encoder_decoder:
        raise RefusalError("is a decoder or a sequence-to-sequence model. Use an encoder, such as BERT or RoBERTa.")
    tokenizer = transformers.AutoTokenizer.from_pretrained(folder, **_SAFELY)
    if not tokenizer.is_fast:
        raise RefusalError("has no fast tokenizer. Use an encoder that has a tokenizer.json.")
    tokenizer.backend_tokenizer.save(str(work / "tokenizer.json"), pretty=False)
    (work / "layers.json").write_text(json.dumps(config.num_hidden_layers))


def export(folder: Path, work: Path, layers: list[int]) -> None:
    """Write model.onnx, with its weights in a file beside it. It takes sequences of one length, and so no mask."""
    model, loading = transformers.AutoModel.from_pretrained(
        folder,
        use_safetensors=True,
        dtype=torch.float32,
        attn_implementation="eager",
        output_loading_info=True,
        **_SAFELY,
    )
    # `transformers` fills in a missing weight at random, which would train a useless model in silence.
    missing = sorted(name for name in loading["missing_keys"] if not any(part in name for part in _UNUSED_PARTS))
    if missing:
        raise RefusalError(f"lacks weights that its config.json calls for, such as {missing[0]}. Get a whole copy.")
    any_size = torch.export.Dim.DYNAMIC
    torch.onnx.export(
        _MeanOfLayers(model, layers).eval(),
        (torch.arange(5, 5 + 2 * 17).reshape(2, 17),),
        work / "model.onnx",
        input_names=["input_ids"],
        output_names=["last_hidden_state"],
        dynamic_shapes={"input_ids": {0: any_size, 1: any_size}},
        opset_version=20,
        dynamo=True,
        external_data=True,
        verbose=False,
    )


def main(step: str, folder: str, work: str, *layers: str) -> None:
    """`step` is "check" or "export"."""
    try:
        if step == "check":
            check(Path(folder), Path(work))
        else:
            with torch.no_grad():
                export(Path(folder), Path(work), list(map(int, layers)))
    except RefusalError as error:
        Path(work, "refusal.txt").write_text(str(error), "utf-8")
    except Exception as error:  # Each architecture fails in its own way, and the user needs no traceback.
        reason = f"{type(error).__name__}: {str(error).strip()}".partition("\n")[0]
        message = (
            f"cannot be converted to ONNX ({reason:.200}). Check that its files are whole, or use another encoder."
        )
        Path(work, "refusal.txt").write_text(message, "utf-8")


if __name__ == "__main__":
    main(*sys.argv[1:])
