"""The text of `speedy-da methods`: what each method is, its settings, and which models it serves."""

import textwrap

from pipeline.experiment.loading import load_config
from pipeline.methods import METHODS, EnsembleFilter, Method
from pipeline.methods.catalogue import plain_method
from pipeline.models import MODELS, Model
from pipeline.settings import find_component, known_spelling

__all__ = ["describe_method", "describe_methods"]

WIDTH = 110


def describe_methods() -> str:
    """Every method, with the models that it serves and the names of its settings."""
    models, lines = _models(), []
    shared = [key for key in EnsembleFilter.model_fields if key != "name"]
    for method in map(plain_method, METHODS):
        served = [model.name for model in models if not method.obstacle(model)]
        settings = [key for key in type(method).model_fields if key != "name"]
        if isinstance(method, EnsembleFilter):
            settings = ["those of the ensemble filters", *(key for key in settings if key not in shared)]
        lines += _item(method.name, _purpose(method))
        lines += _item("", f"models: {', '.join(served)}") + _item("", f"settings: {', '.join(settings)}")
    lines += ["", *textwrap.wrap(f"Settings of the ensemble filters: {', '.join(shared)}.", WIDTH)]
    return "\n".join(
        [*lines, "", "`speedy-da methods NAME` explains a method's settings and gives their defaults."]
    )


def describe_method(name: str) -> str:
    """One method in full, with its defaults on each model that it serves."""
    method = plain_method(known_spelling(name, METHODS))
    lines = [*_item(method.name, _purpose(method)), ""]
    defaults = {}
    for model in _models():
        reason = method.obstacle(model)
        lines += _item(model.name, f"no: {reason}" if reason else "yes", 22)
        if not reason:
            defaults[model.name] = load_config(None, {"model.name": model.name, "method.name": name}).method
    for key, field in type(method).model_fields.items():
        if key != "name":
            by_value: dict[str, list[str]] = {}
            for model_name, configured in defaults.items():
                by_value.setdefault(_as_toml(getattr(configured, key)), []).append(model_name)
            values = [
                value + f" ({', '.join(names)})" * (len(by_value) > 1) for value, names in by_value.items()
            ]
            lines += [
                "",
                *_item(key, field.description or "", 22),
                *_item("", f"default: {'; '.join(values)}", 22),
            ]
    return "\n".join(lines)


def _models() -> list[Model]:
    return [find_component("model.name", name, MODELS, Model)(name=name) for name in MODELS]


def _purpose(method: Method) -> str:
    return (type(method).__doc__ or "").strip().partition("\n")[0]


def _as_toml(value: object) -> str:
    return "unset" if value is None else str(value).lower()


def _item(head: str, text: str, indent: int = 15) -> list[str]:
    return textwrap.wrap(
        text or " ", WIDTH, initial_indent=f"{head} ".ljust(indent), subsequent_indent=" " * indent
    ) or [head]
