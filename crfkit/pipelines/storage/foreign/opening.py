"""Telling another toolkit's model by its first bytes."""

from collections.abc import Callable

import numpy as np

from crfkit.errors import ModelFileError
from crfkit.pipelines.storage.foreign import crfpp, crfsuite, wapiti
from crfkit.pipelines.storage.foreign.templated import chain_of_templates
from crfkit.pipelines.storage.structure import Structure


def read_foreign(header: bytes, read_rest: Callable[[], bytes]) -> tuple[Structure, np.ndarray] | None:
    """The model and its weights, or None if the file is of no toolkit that crfkit knows."""
    if header.startswith(crfsuite.MARK):
        return crfsuite.read_crfsuite(header + read_rest())
    if header.startswith(crfpp.MARK):
        return chain_of_templates(crfpp.parse(header + read_rest()))
    if header.startswith(wapiti.MARK):
        return chain_of_templates(wapiti.parse(header + read_rest()))
    if header.startswith(crfpp.BINARY_MARK):
        raise ModelFileError("this is CRF++'s binary model. Give the text one, which `crf_learn -t` writes beside it.")
    return None
