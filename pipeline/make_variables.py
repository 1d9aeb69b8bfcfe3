"""FROM, CONFIG and SET of the Makefile. They come through the environment, so no shell ever reads them."""

import glob
import os
import re
import shlex
from pathlib import Path

from pipeline.errors import InputError

_ASSIGNMENT_START = re.compile(r"\s+(?=[\w.-]+\s*=)")


def make_variables() -> tuple[Path | None, list[str], list[Path]]:
    """The configuration file, the settings and the input files."""
    config, settings, files = (os.environ.get(f"SPEEDY_DA_{name}", "") for name in ("CONFIG", "SET", "FROM"))
    return Path(config).expanduser() if config else None, split_settings(settings), split_files(files)


def split_files(text: str) -> list[Path]:
    """One path, spaces and all; or several, which may be quoted or be patterns."""
    if not text.strip():
        return []
    if os.path.exists(Path(text).expanduser()):  # noqa: PTH110  (a long list is not an error here)
        return [Path(text).expanduser()]
    try:
        words = [Path(word).expanduser() for word in shlex.split(text)]
    except ValueError:
        raise InputError(f"FROM: there is no file {text}, and its quotes do not pair") from None
    files = []
    for word in words:
        matches = [word] if word.exists() else sorted(map(Path, glob.glob(str(word))))  # noqa: PTH207
        if not matches:
            raise InputError(f"FROM: there is no file {word}")
        files += matches
    return files


def split_settings(text: str) -> list[str]:
    """KEY=VALUE words. A value may hold spaces; inside brackets or quotes it may hold anything."""
    words: list[str] = []
    for piece in _ASSIGNMENT_START.split(text.strip()):
        if words and _is_open(words[-1]):
            words[-1] += " " + piece
        elif piece:
            words.append(piece)
    return words


def _is_open(word: str) -> bool:
    unquoted = re.sub(r"\"[^\"]*\"", "", word)
    return '"' in unquoted or sum(map(unquoted.count, "[{")) > sum(map(unquoted.count, "]}"))
