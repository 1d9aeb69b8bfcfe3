"""The example configurations that come with the package."""

from collections.abc import Iterator
from importlib.resources.abc import Traversable
from pathlib import Path

from pipeline.bundled import bundled
from pipeline.errors import InputError
from pipeline.settings import suggestion
from speedy.files import whole_file

__all__ = ["copy_examples", "example_configs"]


def example_configs(*names: str) -> dict[str, str]:
    """The TOML text of the named examples, or of all. The first line of each says what it is for."""
    files = dict(_files(bundled("configs")))
    chosen = [name.removesuffix(".toml") for name in names] or sorted(
        files, key=lambda name: ("/" in name, name)
    )
    for name in chosen:
        if name not in files:
            raise InputError(f"there is no example {name!r}; {suggestion(name, sorted(files))}")
    return {name: files[name].read_text(encoding="utf-8") for name in chosen}


def _files(folder: Traversable, prefix: str = "") -> Iterator[tuple[str, Traversable]]:
    for entry in folder.iterdir():
        if entry.is_dir():
            yield from _files(entry, f"{prefix}{entry.name}/")
        elif entry.name.endswith(".toml"):
            yield prefix + entry.name.removesuffix(".toml"), entry


def copy_examples(folder: str | Path, *names: str) -> list[Path]:
    """Write the named examples, or all, into `folder`. Nothing is written if one would replace other text."""
    contents = {
        Path(folder) / f"{name}.toml": text.encode() for name, text in example_configs(*names).items()
    }
    for path, content in contents.items():
        if path.exists() and path.read_bytes() != content:
            raise InputError(f"{path} exists and differs from the example; move it, or name another folder")
    for path, content in contents.items():
        with whole_file(path) as scratch:
            scratch.write_bytes(content)
    return list(contents)
