"""The folder for files that can be made again."""

import os
from pathlib import Path


def cache_folder() -> Path:
    """SPEEDY_DA_CACHE, else speedy-da in the user's cache folder. It may not exist yet."""
    if chosen := os.environ.get("SPEEDY_DA_CACHE"):
        return Path(chosen)
    return Path(os.environ.get("XDG_CACHE_HOME") or os.path.expanduser("~/.cache")) / "speedy-da"  # noqa: PTH111
