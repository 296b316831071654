"""A new virtual environment, for tests of what is installed."""

import os
import subprocess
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
