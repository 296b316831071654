"""A new virtual environment, for tests of what is installed."""

import importlib.metadata
import importlib.util
import os
import subprocess
import sys
import sysconfig
import venv


def run(*command, cwd=None):
    result = subprocess.run(command, cwd=cwd, capture_output=True, text=True, env=os.environ | {"PYTHONPATH": ""})
    assert result.returncode == 0, result.stdout + result.stderr
    return result.stdout


def install(folder, *requirements):
    """Return its Python. All packages but crfkit's are borrowed from this one, to save fetching them again."""
    venv.create(folder)
    python, borrowed = folder / "bin/python", folder / "borrowed"
    borrowed.mkdir()
    for entry in os.scandir(sysconfig.get_path("purelib")):
        if "crfkit" not in entry.name:
            (borrowed / entry.name).symlink_to(entry.path)
    next(folder.glob("lib/*/site-packages")).joinpath("borrowed.pth").write_text(str(borrowed))
    for requirement in requirements:
        run(python, "-m", "pip", "install", "--no-index", "--no-build-isolation", requirement, cwd=folder)
    return python


def install_only(folder, source, names):
    """An environment with crfkit and no packages but those named. Return its Python."""
    venv.create(folder)
    packages = next(folder.glob("lib/*/site-packages"))
    run(
        sys.executable,
        "-m",
        "pip",
        "install",
        "--no-index",
        "--no-build-isolation",
        "--no-deps",
        "--target",
        packages,
        source,
    )
    for name in names:
        if name == "typing-inspection" and not importlib.util.find_spec("typing_inspection"):
            continue  # An older pydantic does without it.
        found = importlib.metadata.distribution(name)
        for top in {path.parts[0] for path in found.files} - {"..", "__pycache__"}:
            (packages / top).symlink_to(found.locate_file(top))
    return folder / "bin/python"
