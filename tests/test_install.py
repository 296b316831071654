"""crfkit as users get it: built, and installed away from the checkout."""

import json
import shutil
import sys

import pytest

from crfkit import CrfkitError, load
from tests.builders import ROOT, TRAIN
from tests.installing import install, run


@pytest.mark.parametrize("route", ["wheel", "git"])
def test_init_and_train_after_installing(route, tmp_path):
    source, work = tmp_path / "source", tmp_path / "work"
    work.mkdir()
    shutil.copytree(ROOT, source, ignore=shutil.ignore_patterns(".*", "__pycache__", "tests", "benchmarks"))
    if route == "wheel":
        run(sys.executable, "-m", "build", "--no-isolation", "--outdir", tmp_path, cwd=source)
        (requirement,) = tmp_path.glob("*.whl")
    else:
        for step in (
            ["init"],
            ["add", "."],
            ["-c", "user.name=test", "-c", "user.email=test@example.com", "commit", "-m", "."],
        ):
            run("git", *step, cwd=source)
        requirement = f"git+{source.as_uri()}"
    python = install(tmp_path / "env", requirement)
    shutil.rmtree(source)
    assert run(python, "-c", "import crfkit; print(crfkit.__file__)", cwd=work).startswith(str(tmp_path / "env/lib"))
    run(tmp_path / "env/bin/crfkit", "init", "config.cfg", "--preset", "ner", cwd=work)
    trained = run(tmp_path / "env/bin/crfkit", "train", "config.cfg", "--paths.train", TRAIN, "--json", cwd=work)
    assert json.loads(trained)["weights"] > 0
    assert (work / "model.crfkit").is_file()


def test_the_example_plugins_install_and_train(tmp_path):
    python, example = install(tmp_path / "env", ROOT, ROOT / "examples/plugin"), ROOT / "examples/plugin"

    def crfkit(*arguments):
        return run(python.with_name("crfkit"), *arguments, cwd=tmp_path)

    crfkit("train", example / "config.cfg")
    assert json.loads(crfkit("evaluate", "model.crfkit", example / "train.txt", "--json"))["span"]["f1"] == 1
    assert "(crfkit-example-plugins)\n  A word's vowels" in crfkit("plugins", "vowels")
    crfkit("train", example / "config.cfg", "--model.@models", "numpy_chain.v1", "--output", "own.crfkit")
    assert json.loads(crfkit("evaluate", "own.crfkit", example / "train.txt", "--json"))["span"]["f1"] == 1
    checks = "from crfkit.testing import *; check_trainer({'@trainers': 'online_adagrad.v1'})"
    run(python, "-c", checks, cwd=tmp_path)
    with pytest.raises(CrfkitError, match="Install the package crfkit-example-plugins"):
        load(tmp_path / "model.crfkit")
