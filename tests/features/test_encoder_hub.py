"""Encoders by name, from a stand-in for the hub. Each run is a new process, since the hub's client reads its
settings once."""

import json
import os
import subprocess
import sys

import pytest

from tests.builders import TRAIN
from tests.features import mock_hub, tiny_encoder

pytestmark = pytest.mark.slow
SAFETENSORS = {"model.safetensors": b"never fetched", "tokenizer.json": b"{}"}


@pytest.fixture
def hub():
    with mock_hub.serving() as server:
        server.repositories["org/tiny"] = {
            "onnx/model.onnx": tiny_encoder.graph().SerializeToString(),
            "tokenizer.json": json.dumps(tiny_encoder.tokenizer()).encode(),
            "README.md": b"---\nlicense: mit\n---\n",
            "pytorch_model.bin": b"never fetched",
            "modeling.py": b"never fetched",
        }
        yield server


@pytest.fixture
def run(hub, tmp_path, empty_cache):
    environment = {name: value for name, value in os.environ.items() if not name.startswith("HF_")}
    environment |= {"HF_ENDPOINT": hub.url, "HF_HOME": str(tmp_path / "hub"), "NO_PROXY": "127.0.0.1"}

    def run(*arguments):
        command = [sys.executable, "-m", "crfkit", *map(str, arguments)]
        return subprocess.run(command, env=environment, cwd=tmp_path, capture_output=True, text=True, timeout=300)

    return run


def train(run, name):
    options = ["--features.encoder.most_pieces", 40, "--features.pretrained", "null"]
    return run("train", "ner_encoder", TRAIN, "--paths.encoder", name, *options)


def downloads(hub):
    return sorted(path.split("/", 5)[5] for method, path, _ in hub.requests if method == "GET" and "/resolve/" in path)


def error_of(result):
    assert result.returncode == 1
    assert "Traceback" not in result.stderr
    return result.stderr.splitlines()[-1]


@pytest.mark.parametrize("name", ["org/tiny", "org/tiny@v1"])
def test_a_download_is_announced_is_recorded_and_happens_once(hub, run, name):
    first = train(run, name)
    assert "Downloading org/tiny from the Hugging Face hub, once: 0 MB." in first.stderr
    assert downloads(hub) == ["README.md", "onnx/model.onnx", "tokenizer.json"]
    assert not any("telemetry" in path or "torch/" in agent for _, path, agent in hub.requests)
    about = json.loads(run("inspect", "model.crfkit", "--json").stdout)["pretrained"]["encoder"]
    assert about == {"name": "org/tiny", "revision": mock_hub.COMMIT, "licence": "mit", "layers": "1 to 2 of 3"}

    hub.requests.clear()
    assert train(run, name).returncode == 0
    assert run("tag", "model.crfkit", "--text", "Ada left.").returncode == 0
    assert hub.requests == []


def test_no_other_preset_calls_out(hub, run):
    assert run("train", "ner", TRAIN).returncode == 0
    assert hub.requests == []


@pytest.mark.parametrize(
    ("name", "message"), [("org/typo", "hub has no such model"), ("org/tiny@v9", "has no revision 'v9'")]
)
def test_an_unknown_name_is_one_error(run, name, message):
    assert message in error_of(train(run, name))


def test_without_a_network_only_what_was_downloaded_works(hub, run, empty_cache):
    assert train(run, "org/tiny").returncode == 0
    hub.shutdown()
    hub.server_close()
    for converted in (empty_cache / "encoders").iterdir():
        converted.unlink()
    assert train(run, "org/tiny").returncode == 0
    assert "cannot download FacebookAI/roberta-base" in error_of(train(run, "base"))


def test_a_download_that_breaks_off_is_made_again(hub, run):
    hub.cut_short.add("onnx/model.onnx")
    assert "cannot download org/tiny" in error_of(train(run, "org/tiny"))
    hub.cut_short.clear()
    assert train(run, "org/tiny").returncode == 0


@pytest.mark.parametrize(
    ("config", "message"),
    [
        ({"model_type": "gpt2", "architectures": ["GPT2LMHeadModel"]}, "is a decoder"),
        ({"model_type": "t5", "is_encoder_decoder": True}, "sequence-to-sequence"),
        ({"model_type": "llama", "architectures": ["LlamaModel"]}, "is a decoder"),
        ({"model_type": "own", "auto_map": {"AutoConfig": "modeling.Config"}}, "never runs a repository's own code"),
    ],
)
def test_what_is_no_encoder_is_refused_before_its_weights_are_downloaded(hub, run, config, message):
    hub.repositories["org/other"] = SAFETENSORS | {"config.json": json.dumps(config).encode(), "modeling.py": b""}
    assert message in error_of(train(run, "org/other"))
    assert set(downloads(hub)) <= {"config.json", "tokenizer.json"}
