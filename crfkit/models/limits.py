"""Refusing what cannot fit in memory, before any of it is allocated."""

import os

import numpy as np

from crfkit.corpus.corpus import Corpus
from crfkit.errors import ConfigError, DataError

MOST_WEIGHTS = 2**31 - 1
_BYTES_PER_WEIGHT = 96  # L-BFGS's history, the gradients and the index.
_MEMORY = os.sysconf("SC_PAGE_SIZE") * os.sysconf("SC_PHYS_PAGES") if hasattr(os, "sysconf") else 2**40


def check_size(weights: int) -> None:
    if weights > MOST_WEIGHTS or weights * _BYTES_PER_WEIGHT > _MEMORY:
        raise ConfigError(
            f"[model] its {weights:,} weights {_shortfall(weights * _BYTES_PER_WEIGHT)}, and the limit is "
            f'{MOST_WEIGHTS:,}. Use pairs = "seen", or raise `min_count` in [features].'
        )


def check_length(corpus: Corpus, starts: np.ndarray, bytes_per_token: int) -> None:
    """`starts` cut the corpus into the runs of tokens that inference must hold at once."""
    if len(corpus) * bytes_per_token > _MEMORY / 2 and np.diff(starts).max() * bytes_per_token > _MEMORY / 2:
        longest, tokens = int(np.diff(starts).argmax()), int(np.diff(starts).max())
        raise DataError(
            f"{corpus.locate(int(starts[longest]))}: these {tokens:,} tokens are solved together, so with this many "
            f"labels they {_shortfall(tokens * bytes_per_token)}, half of it for this. Cut them into shorter parts."
        )


def _shortfall(needed: int) -> str:
    return f"need about {needed / 2**30:,.0f} GB; this machine has {_MEMORY / 2**30:,.0f}"
