"""Files of the repository that the build copies into the package."""

from importlib import resources
from importlib.resources.abc import Traversable
from pathlib import Path


def bundled(name: str) -> Traversable:
    """`name` is relative to the repository's root, where sources that were never installed still find it."""
    source = Path(__file__).parents[1]
    return source / name if (source / "meson.build").is_file() else resources.files("pipeline") / name
