"""crfkit compile"""

import logging
import sys
from pathlib import Path
from typing import Annotated

import typer

from crfkit.cli.shared import Code


def compile_kernels(
    models: Annotated[
        list[Path] | None, typer.Argument(metavar="MODEL", help="Compile only what these need in order to tag.")
    ] = None,
    code: Code = None,
) -> None:
    """Compile ahead of time, as for a container image.

    It fills the cache of compiled kernels: by default, with all that it takes to train and tag with every preset.
    """
    from crfkit.jit.sources import cache_folder
    from crfkit.pipelines.compiling import compile_preset, compile_tagging, require_writable_cache
    from crfkit.pipelines.config.presets import preset_names
    from crfkit.pipelines.tagger import load

    require_writable_cache()
    logging.getLogger("crfkit").setLevel(logging.ERROR)  # Notices about made-up sentences would only confuse.
    for model in models or []:
        print(f"Compiling for {model}", file=sys.stderr)
        compile_tagging(load(model))
    for name in [] if models else preset_names():
        print(f"Compiling for {name}", file=sys.stderr)
        compile_preset(name)
    print(f"The kernels are in {cache_folder()}")
