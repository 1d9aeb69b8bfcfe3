"""Users' own models and methods, named `file.py:Class` or `package.module:Class`."""

import hashlib
import importlib
import sys
import traceback
from collections.abc import Mapping
from contextlib import suppress
from pathlib import Path
from types import ModuleType
from typing import Any

from pipeline.errors import InputError

#: Classes that a script or notebook has handed over, which could not be imported by name.
_HANDED_OVER: dict[str, type] = {}
_IMPORTED_FILES: set[Path] = set()


def imported_files() -> list[Path]:
    return sorted(_IMPORTED_FILES)


def import_files(paths: list[Path]) -> None:
    """Repeat another process's `imported_files`, so that their classes can be unpickled here."""
    for path in paths:
        with suppress(Exception):  # it may be gone and not be needed; if it is, its class will be missed
            _import_file(path)


def name_of(kind: type, registry: Mapping[str, str]) -> str:
    """The name by which a configuration finds this class again."""
    reference = f"{kind.__module__}:{kind.__qualname__}"
    _HANDED_OVER[reference] = kind
    return next((name for name, entry in registry.items() if entry == reference), reference)


def anchored(name: Any, folder: Path = Path()) -> Any:
    """A name with its file's path made absolute: in `folder` if it is there, else in the working one."""
    if not isinstance(name, str):
        return name
    file, _, attribute = name.strip().rpartition(":")
    if not file.endswith(".py"):
        return name
    path = Path(file).expanduser()
    return f"{(folder / path if (folder / path).is_file() else path).resolve()}:{attribute}"


def load_class(key: str, reference: str) -> Any:
    """This runs the user's code."""
    if reference in _HANDED_OVER:
        return _HANDED_OVER[reference]
    source, _, attribute = reference.rpartition(":")
    if source.endswith(".py") and not Path(source).is_file():
        raise InputError(f"{key}: there is no file {source}")
    try:
        module = _import_file(Path(source)) if source.endswith(".py") else importlib.import_module(source)
    except Exception as error:
        lines = [
            frame.lineno for frame in traceback.extract_tb(error.__traceback__) if frame.filename == source
        ]
        place = f"{source}, line {lines[-1]}," if lines else source
        raise InputError(f"{key}: importing {place} failed with {type(error).__name__}: {error}") from None
    if not hasattr(module, attribute):
        classes = [
            name for name, item in vars(module).items() if getattr(item, "__module__", "") == module.__name__
        ]
        raise InputError(
            f"{key}: {source} has no {attribute!r}; it defines {', '.join(classes) or 'no class'}"
        )
    return getattr(module, attribute)


def _import_file(path: Path) -> ModuleType:
    """Once for each content of the file. It can import the modules that lie beside it."""
    source = path.read_bytes()
    name = f"{path.stem}_{hashlib.sha256(bytes(path.resolve()) + source).hexdigest()[:12]}"
    if name in sys.modules:
        return sys.modules[name]
    module = sys.modules[name] = ModuleType(name)
    module.__file__ = str(path)
    if str(path.parent) not in sys.path:
        sys.path.append(str(path.parent))
    try:
        exec(compile(source, path, "exec"), vars(module))
    except BaseException:
        del sys.modules[name]
        raise
    _IMPORTED_FILES.add(path.resolve())
    return module
