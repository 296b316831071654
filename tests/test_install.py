"""crfkit as users get it: built, and installed away from the checkout."""

import json
import os
import shutil
import subprocess
import sys
import sysconfig
import venv

import pytest

from tests.builders import ROOT, TRAIN


def run(*command, cwd):
    result = subprocess.run(command, cwd=cwd, capture_output=True, text=True, env=os.environ | {"PYTHONPATH": ""})
    assert result.returncode == 0, result.stderr
    return result.stdout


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
    venv.create(tmp_path / "env")
    python = tmp_path / "env/bin/python"
    # The dependencies are borrowed, to save fetching them again. A path's own .pth files are not read,
    # so the editable crfkit stays out of sight.
    packages = run(python, "-c", "import sysconfig; print(sysconfig.get_path('purelib'))", cwd=work).strip()
    borrowed = tmp_path / "borrowed"
    borrowed.mkdir()
    for entry in os.scandir(sysconfig.get_path("purelib")):
        if "crfkit" not in entry.name:
            (borrowed / entry.name).symlink_to(entry.path)
    (tmp_path / packages / "borrowed.pth").write_text(str(borrowed))
    run(python, "-m", "pip", "install", "--no-index", "--no-build-isolation", requirement, cwd=work)
    shutil.rmtree(source)
    assert run(python, "-c", "import crfkit; print(crfkit.__file__)", cwd=work).startswith(packages)
    run(tmp_path / "env/bin/crfkit", "init", "config.cfg", "--preset", "ner", cwd=work)
    trained = run(tmp_path / "env/bin/crfkit", "train", "config.cfg", "--paths.train", TRAIN, "--json", cwd=work)
    assert json.loads(trained)["weights"] > 0
    assert (work / "model.crfkit").is_file()
