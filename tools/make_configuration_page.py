"""Write docs/configuration.md from the settings' own declarations."""

from collections.abc import Iterable, Iterator, Mapping
from pathlib import Path
from typing import Any

import tomli_w

from pipeline.experiment import Config, load_config
from pipeline.experiment.defaults import METHOD_SETTINGS
from pipeline.methods import METHODS, EnsembleFilter, Method
from pipeline.models import MODELS, Model
from pipeline.settings import Settings, find_component

PAGE = Path(__file__).parents[1] / "docs" / "configuration.md"
INTRODUCTION = """\
# Configuration

<!-- Written by tools/make_configuration_page.py from the declarations in the code. -->

An experiment is a TOML file in which every key has a default. `--set KEY=VALUE` changes one key, and takes a
TOML value, a bare word or a list of them. `speedy-da examples` lists commented files to start from.

```sh
speedy-da examples default > mine.toml
speedy-da run mine.toml --set truth.source=sample --set observations.errors.t=0.5
```

- An unknown key is an error that suggests the nearest one. Keys and keywords may be in any letter case.
- A file may be UTF-8, UTF-16 or Windows-1252, of up to 1 MB. Write Windows paths in single quotes.
- Times are UTC: `2026-12-01`, `"2026-12-01T06"` or `2026120106`. Relative paths start at the working folder.
- The defaults below are those of a SPEEDY run. Other models have their own, which `speedy-da methods NAME`
  shows for a method; a run's `config.toml` holds every value that it used.
- `[sweep]` is described in [comparing.md](comparing.md), and the settings of `speedy-da estimate` in
  [estimation.md](estimation.md).
"""
_TYPES = {"integer": "whole number", "string": "text", "boolean": "true, false", "object": "table"}
_FORMATS = {"path": "path", "date-time": "time"}
_BOUNDS = {"minimum": "≥", "exclusiveMinimum": ">", "maximum": "≤", "exclusiveMaximum": "<"}


def as_toml(value: Any) -> str:
    if isinstance(value, dict):
        return "{" + ", ".join(f"{key} = {as_toml(inner)}" for key, inner in value.items()) + "}"
    if isinstance(value, list | tuple):
        return f"[{', '.join(map(as_toml, value))}]"
    return f"{value:.6g}" if isinstance(value, float) else tomli_w.dumps({"v": value})[4:].strip()


def allowed(schema: Mapping[str, Any]) -> str:
    """A JSON schema in words."""
    if "anyOf" in schema:
        return " or ".join(allowed(choice) for choice in schema["anyOf"] if choice.get("type") != "null")
    if "enum" in schema or "const" in schema:
        return ", ".join(f"`{as_toml(value)}`" for value in schema.get("enum", [schema.get("const")]))
    kind = schema.get("type", "object")
    if kind == "null":
        return "nothing"
    if kind == "array":
        return f"[{allowed(schema['items'])}, …]" if schema.get("items") else "list"
    bounds = ", ".join(
        f"{sign} {schema[key]:,.10g}" for key, sign in _BOUNDS.items() if schema.get(key, 1e18) < 1e18
    )
    return f"{_FORMATS.get(schema.get('format', ''), _TYPES.get(kind, kind))} {bounds}".strip()


def table(section: type[Settings], names: Iterable[str], defaults: Mapping[str, Any]) -> Iterator[str]:
    properties = section.model_json_schema()["properties"]
    rows = []
    for name in names:
        default = defaults.get(name, properties[name].get("default"))
        shown = "" if default in (None, [], {}) else f"`{as_toml(default)}`"
        meaning = " ".join((section.model_fields[name].description or "").split()).replace("|", "\\|")
        rows.append(f"| `{name}` | {shown} | {allowed(properties[name])} | {meaning} |")
    if rows:
        yield "\n".join(["| key | default | allowed | meaning |", "|---|---|---|---|", *rows])


def summary(component: type[Settings]) -> str:
    return " ".join((component.__doc__ or "").partition("\n\n")[0].split())


def sections(defaults: Mapping[str, Any]) -> Iterator[str]:
    inner = {name: value for name, value in load_config() if isinstance(value, Settings)}
    yield "## Top level"
    yield from table(Config, [name for name in Config.model_fields if name not in inner], defaults)
    for name, section in inner.items():
        if name not in ("model", "method"):
            yield f"## [{name}]"
            yield from table(type(section), type(section).model_fields, defaults.get(name, {}))


def models() -> Iterator[str]:
    yield "## [model]"
    yield '`name` chooses the model (default `"speedy"`), and with it the other keys.'
    for name in MODELS:
        model = find_component("model.name", name, MODELS, Model)
        yield from (f"### {name}", summary(model))
        yield from table(model, [key for key in model.model_fields if key != "name"], {})


def _redeclares(method: type[Method], key: str) -> bool:
    return method.model_fields[key].description != EnsembleFilter.model_fields[key].description


def methods(defaults: Mapping[str, Any]) -> Iterator[str]:
    yield "## [method]"
    yield '`name` chooses the method (default `"letkf"`), and with it the other keys.'
    shared = [key for key in EnsembleFilter.model_fields if key != "name"]
    yield "### Keys of the ensemble filters"
    yield from table(find_component("method.name", "letkf", METHODS, Method), shared, defaults)
    for name in METHODS:
        method = find_component("method.name", name, METHODS, Method)
        inherited = shared if issubclass(method, EnsembleFilter) else []
        yield f"### {name}"
        yield summary(method) + " Takes the keys of the ensemble filters." * bool(inherited)
        same = [key for key in inherited if not _redeclares(method, key)]
        own = [key for key in method.model_fields if key not in ("name", *same)]
        yield from table(method, own, METHOD_SETTINGS["speedy"].get(name, {}))


def page() -> str:
    defaults = load_config().table()
    parts = [INTRODUCTION.strip(), *sections(defaults), *models(), *methods(defaults["method"])]
    return "\n\n".join(parts) + "\n"


if __name__ == "__main__":
    PAGE.write_text(page(), encoding="utf-8")
