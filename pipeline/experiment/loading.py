"""From a TOML file and `--set` words to a validated configuration."""

from collections.abc import Iterable, Mapping
from functools import reduce
from pathlib import Path
from typing import Any, TypeVar

from pydantic import ValidationError

from pipeline.errors import InputError
from pipeline.experiment import defaults
from pipeline.experiment.config import FORMAT_VERSION, Config
from pipeline.experiment.defaults import Table
from pipeline.experiment.toml_text import read_assignment, read_toml
from pipeline.methods import METHODS, Method
from pipeline.methods.catalogue import plain_method
from pipeline.models import MODELS, Model
from pipeline.plugins import anchored, name_of
from pipeline.settings import Settings, find_component, known_spelling, suggestion

__all__ = ["load_config", "replace_settings"]

Section = TypeVar("Section", bound=Settings)
Overrides = Mapping[str, Any] | Iterable[str]


def load_config(path: str | Path | None = None, settings: Overrides = ()) -> Config:
    """Read a file, if any, then apply `settings`: `KEY=VALUE` words, or values by dotted key.

    The value of `model`, `truth.model` or `method` may be an object of one's own class.
    """
    return build_config(read_table(path, settings))


def replace_settings(config: Config, settings: Overrides) -> Config:
    """A copy with some values changed. Defaults are not chosen again for a new model or method."""
    table = merge(config.table(), _override_table(settings))
    return build_config(table, type(config.model), type(config.method))


def read_table(path: str | Path | None, settings: Overrides = ()) -> Table:
    """What the user gave, before defaults."""
    table = {} if path is None else _anchor_plugins(_fold_keys(read_toml(path)), Path(path).parent)
    return merge(table, _override_table(settings))


def _anchor_plugins(value: Any, folder: Path, key: str = "") -> Any:
    """A user's `file.py:Class` is looked for beside the configuration that names it."""
    if isinstance(value, dict):
        return {inner: _anchor_plugins(item, folder, inner) for inner, item in value.items()}
    if isinstance(value, list):
        return [_anchor_plugins(item, folder, key) for item in value]
    return anchored(value, folder) if key.endswith("name") else value


def build_config(
    given: Table, model_class: type[Model] | None = None, method_class: type[Method] | None = None
) -> Config:
    """Add the defaults of the chosen model and method, and validate."""
    if given.get("format_version", FORMAT_VERSION) != FORMAT_VERSION:
        raise InputError(f"format_version {given['format_version']!r} is unknown here; upgrade speedy-da")
    model_table, method_table = _section(given, "model"), _section(given, "method")
    model_name = anchored(known_spelling(model_table.get("name", "speedy"), MODELS))
    method_name = anchored(known_spelling(method_table.get("name", "letkf"), METHODS))
    model_class = _component("model", model_name, model_class, MODELS, Model)
    method_class = _component("method", method_name, method_class, METHODS, Method)
    model = validate_section(model_class, {**model_table, "name": model_name}, "model.")

    # A user's subclass has the defaults of the class that it extends.
    model_kind, method_kind = (kind.model_fields["name"].default for kind in (model_class, method_class))
    method_table = {
        known_spelling(key, method_class.model_fields): value for key, value in method_table.items()
    }
    method_table = defaults.for_method(model_kind, method_class) | method_table | {"name": method_name}
    method = validate_section(method_class, method_table, "method.")

    variables = model.geometry.variables
    layers = [
        defaults.for_observations(variables, _section(given, "observations"), _section(given, "truth")),
        defaults.DATED_MODEL if model.dated else defaults.UNDATED_MODEL,
        defaults.BY_MODEL.get(model_kind, {}),
        defaults.BY_MODEL_AND_METHOD.get((model_kind, method_kind), {}),
        {key: value for key, value in given.items() if key not in ("sweep", "estimate")},
    ]
    table: Table = reduce(merge, layers) | {"model": model, "method": method}
    if isinstance(table.get("truth"), dict) and table["truth"].get("model") is not None:
        table["truth"] = table["truth"] | {"model": _truth_model(table["truth"]["model"], model)}
    return validate_section(
        Config, table | {"observations": _in_model_terms(table["observations"], variables)}, ""
    )


def _in_model_terms(observations: Any, variables: tuple[str, ...]) -> Any:
    """Variables as the model spells them, from a list or from words; one error may stand for all."""
    if not isinstance(observations, dict):
        return observations
    names, errors = observations["variables"], observations["errors"]
    if isinstance(names, str):
        names = names.strip("[]").replace(",", " ").split()
    if isinstance(names, list | tuple):
        names = [known_spelling(name, variables) for name in names]
    if isinstance(errors, dict):
        errors = {known_spelling(name, variables): error for name, error in errors.items()}
    elif isinstance(errors, int | float):
        errors = dict.fromkeys(variables, errors)
    return observations | {"variables": names, "errors": errors}


def _truth_model(changes: Any, model: Model) -> Model:
    """What `[truth.model]` leaves out is as in `[model]`; another model takes only the size from there."""
    changes = _section({"truth.model": changes}, "truth.model")
    name = anchored(known_spelling(changes.get("name", model.name), MODELS))
    kind = type(model) if name == model.name else find_component("truth.model.name", name, MODELS, Model)
    shared = model.model_dump(include=None if kind is type(model) else {"size"} & set(kind.model_fields))
    return validate_section(kind, merge(shared, changes) | {"name": name}, "truth.model.")


def merge(base: Table, changes: Table) -> Table:
    merged = dict(base)
    for key, value in changes.items():
        both_tables = isinstance(value, dict) and isinstance(merged.get(key), dict)
        merged[key] = merge(merged[key], value) if both_tables else value
    return merged


def _override_table(settings: Overrides) -> Table:
    if isinstance(settings, str):
        settings = [settings]
    pairs = settings.items() if isinstance(settings, Mapping) else map(read_assignment, settings)
    table: Table = {}
    for key, value in pairs:
        if isinstance(value, Model | Method):
            name = name_of(type(value), MODELS | METHODS)
            value = value.model_dump(exclude_unset=True) | {"name": name}
        nested = reduce(lambda inner, part: {part: inner}, reversed(key.split(".")), value)
        table = merge(table, _fold_keys(nested))
    return table


def _fold_keys(table: Table) -> Table:
    """Sections and their keys in lower case. Those of a model or method are matched by its own class."""

    def fold(inner: Table, only: str | None = None) -> Table:
        folded = {key.lower() if only in (None, key.lower()) else key: value for key, value in inner.items()}
        if len(folded) < len(inner):
            raise InputError(f"a key is given twice, in two letter cases, among {', '.join(inner)}")
        return folded

    return {
        key: fold(value, "name" if key in ("model", "method", "sweep") else None)
        if isinstance(value, dict)
        else value
        for key, value in fold(table).items()
    }


def _section(table: Table, name: str) -> Table:
    section = table.get(name, {})
    if not isinstance(section, dict):
        raise InputError(f"{name} is a section; did you mean {name}.name = {section!r}?")
    return section


def _component(
    key: str, name: Any, current: type[Section] | None, registry: Mapping[str, str], base: type[Section]
) -> type[Section]:
    if current is not None and current.model_fields["name"].default == name:
        return current
    return find_component(f"{key}.name", name, registry, base)


def validate_section(section: type[Section], table: Table, prefix: str) -> Section:
    try:
        return section.model_validate(table)
    except ValidationError as failure:
        raise InputError(_explain(failure, section, table, prefix)) from None


def _explain(failure: ValidationError, section: type[Settings], table: Table, prefix: str) -> str:
    """One message about the first bad key. Each choice of a union gives an error of its own."""

    def key_of(location: tuple[int | str, ...]) -> str:
        parts, inner = [], table
        for part in location:
            if not isinstance(inner, dict) or part not in inner:
                break
            parts.append(str(part))
            inner = inner[str(part)]
        return prefix + ".".join(parts)

    first = failure.errors()[0]
    key = key_of(first["loc"])
    if first["type"] == "extra_forbidden":
        name = table.get("name")
        if prefix == "method." and name in METHODS and _is_another_methods(key.removeprefix(prefix)):
            return f"{key} is not a setting of {name}; `speedy-da methods {name}` lists those that are"
        return f"unknown key {key}; {_nearest_key(key, section, prefix)}"
    reasons = [error["msg"] for error in failure.errors() if key_of(error["loc"]) == key]
    reason = "; or ".join(text.removeprefix("Value error, ").removeprefix("Input ") for text in reasons)
    if not first["loc"]:
        return f"{key.rstrip('.')}: {reason}"
    if first["type"] == "model_type":
        return f"{key} is a section; set one of its keys, as {key}.KEY=VALUE"
    return f"{key} = {first['input']!r:.80}: {reason}"


def _is_another_methods(setting: str) -> bool:
    return any(setting in type(plain_method(name)).model_fields for name in METHODS)


def _nearest_key(key: str, section: type[Settings], prefix: str) -> str:
    known = []
    for name, field in section.model_fields.items():
        known.append(prefix + name)
        known += [f"{prefix}{name}.{inner}" for inner in getattr(field.annotation, "model_fields", ())]
    table, dot, leaf = key.rpartition(".")
    if elsewhere := next((name for name in known if name.endswith(f".{leaf.lower()}")), None):
        return suggestion(elsewhere, known)
    beside = [name.rpartition(".")[2] for name in known if name.rpartition(".")[0] == table]
    return suggestion(leaf, beside, table + dot) if table and beside else suggestion(key, known)
