"""Where crfkit keeps what it can make again: compiled kernels, and the shards of large corpora."""

import os
from pathlib import Path


def user_cache() -> Path:
    """crfkit's folder in the system's place for caches, or in XDG_CACHE_HOME on any system. It may not exist."""
    from platformdirs import user_cache_dir  # A cold start that only tags never gets here.

    return Path(os.environ.get("XDG_CACHE_HOME") or user_cache_dir(), "crfkit")
