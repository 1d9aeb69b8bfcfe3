"""TOML as people type it, in files and in `--set` words."""

import re
import tomllib
from pathlib import Path
from typing import Any

from pipeline.errors import InputError
from pipeline.text import read_text

MAX_DEPTH = 8  # of tables and lists

_TYPOGRAPHY = str.maketrans(
    {"\u00a0": " ", "\u202f": " ", "“": '"', "”": '"', "„": '"', "‘": "'", "’": "'", "−": "-"}
)
_HINTS = (
    (r'=\s*"[^"]*\\', "write a Windows path in single quotes, or with /"),
    (r"=\s*-?\d+,\d", "write a decimal point, and a list in [brackets]"),
    (r"=\s*(True|False|TRUE|FALSE)\b", "write true and false in lower case"),
    (r"=\s*([^\W\d]|[./~]|\d{4}-)", "put text, and a time without seconds, in quotes"),
)
# In "data\table" TOML sees a tab, and nobody means one.
_CONTROL = re.compile(r"[\x00-\x1f]")


def read_toml(path: str | Path) -> dict[str, Any]:
    return parse_toml(read_text(path), path)


def parse_toml(text: str, name: str | Path) -> dict[str, Any]:
    """Text that fails as it is gets a second try without a word processor's quotes and spaces."""
    problem = ""
    for attempt in (text, text.translate(_TYPOGRAPHY)):
        try:
            table = tomllib.loads(attempt)
        except (ValueError, RecursionError) as error:
            problem = str(error)
        else:
            _check(table, name, 0)
            return table
    if place := re.search(r"at line (\d+)", problem):
        line = text.split("\n")[int(place[1]) - 1].strip()[:100]
        problem += f": {line!r}" + next((f"; {hint}" for form, hint in _HINTS if re.search(form, line)), "")
    raise InputError(f"{name} is not valid TOML: {problem}")


def read_assignment(word: str) -> tuple[str, Any]:
    """KEY=VALUE, where the value is TOML, or else a bare string or a list of bare words."""
    key, equals, text = (part.strip() for part in word.partition("="))
    if not (key and equals) or key.count(".") > MAX_DEPTH:
        raise InputError(f"--set takes KEY=VALUE, such as ensemble.size=40, not {word[:100]!r}")
    if "#" in text and not text.startswith(("'", '"', "[", "{")):
        return key, text  # not a number and a comment
    return key, _read_value(text, key)


def _read_value(text: str, key: str) -> Any:
    try:
        (value,) = parse_toml(f"value = {text}", key).values()
    except (InputError, ValueError):
        items = [item.strip() for item in text[1:-1].split(",")]
        # What a shell leaves of ["letkf","lenkf"].
        if text[:1] + text[-1:] == "[]" and all(re.fullmatch(r"[\w.+-]+", item) for item in items):
            return [_read_value(item, key) for item in items]
        return text
    return value


def _check(value: Any, name: str | Path, depth: int) -> None:
    if depth > MAX_DEPTH:
        raise InputError(f"{name} nests tables or lists more than {MAX_DEPTH} deep; is it the right file?")
    if isinstance(value, str) and _CONTROL.search(value):
        raise InputError(f"{name}: {value[:100]!r} holds a control character; {_HINTS[0][1]}")
    if isinstance(value, dict | list):
        for inner in value.values() if isinstance(value, dict) else value:
            _check(inner, name, depth + 1)
