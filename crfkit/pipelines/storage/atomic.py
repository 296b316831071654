"""Writing a file so that a crash or a full disk leaves the old one whole."""

import os
import secrets
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import BinaryIO

from crfkit.errors import CrfkitError
from crfkit.pipelines.arguments import check_path

PathLike = str | os.PathLike[str]


@contextmanager
def replacing(path: PathLike, make_folder: bool = False) -> Iterator[BinaryIO]:
    """Write beside `path`, and take its place by a rename once all is on the disk."""
    check_path(path, "path")
    try:
        if make_folder:
            Path(path).parent.mkdir(exist_ok=True)
        if os.path.exists(path) and not os.path.isfile(path):  # A device or a pipe must not be replaced.
            with open(path, "wb") as stream:
                yield stream
            return
        with _temporary(path) as (file, target):
            yield file
            file.flush()
            os.fsync(file.fileno())
            file.close()
            if target.exists():
                os.chmod(file.name, target.stat().st_mode)
            os.replace(file.name, target)
    except BrokenPipeError:
        raise
    except OSError as error:
        raise _cannot_write(path, error) from None


def check_writable(path: PathLike, inputs: Iterable[str] = ()) -> None:
    """Fail now, and not after the work that would be lost. Nor may `path` be one of the `inputs`."""
    check_path(path, "path")
    if os.path.isfile(path) and any(os.path.exists(other) and os.path.samefile(path, other) for other in inputs):
        raise CrfkitError(f"{path} is an input, and would be overwritten. Choose another output.")
    try:
        if os.path.isdir(path):
            raise IsADirectoryError(0, "it is a folder")
        if os.path.isfile(path) or not os.path.exists(path):
            with _temporary(path):
                pass
    except OSError as error:
        raise _cannot_write(path, error) from None


@contextmanager
def _temporary(path: PathLike) -> Iterator[tuple[BinaryIO, Path]]:
    target = Path(os.fsdecode(path)).resolve()
    temporary = target.with_name(f".{target.name[:100]}.{secrets.token_hex(4)}.part")
    try:
        with temporary.open("xb") as file:
            yield file, target
    finally:
        if os.path.exists(temporary):
            temporary.unlink()


def _cannot_write(path: PathLike, error: OSError) -> CrfkitError:
    return CrfkitError(f"cannot write {path}: {error.strerror}. Choose a file in a folder that exists and has room.")
