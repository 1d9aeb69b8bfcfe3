"""The example configurations that come with the package."""

from pathlib import Path

from pipeline.bundled import bundled
from pipeline.errors import InputError
from pipeline.settings import suggestion
from speedy.files import whole_file

__all__ = ["copy_examples", "example_configs"]


def example_configs(*names: str) -> dict[str, str]:
    """The TOML text of the named examples, or of all. The first line of each says what it is for."""
    folder = bundled("configs")
    files = {
        file.name.removesuffix(".toml"): file for file in folder.iterdir() if file.name.endswith(".toml")
    }
    chosen = [name.removesuffix(".toml") for name in names] or sorted(files)
    for name in chosen:
        if name not in files:
            raise InputError(f"there is no example {name!r}; {suggestion(name, sorted(files))}")
    return {name: files[name].read_text(encoding="utf-8") for name in chosen}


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
