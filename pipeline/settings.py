"""The base of everything that is configured by name: sections of a configuration, models and methods."""

import difflib
from collections.abc import Iterable, Mapping
from typing import Any, Literal, TypeVar, get_args, get_origin

from pydantic import BaseModel, ConfigDict, ValidationInfo, field_validator, model_validator

from pipeline.errors import InputError
from pipeline.plugins import load_class

__all__ = ["Settings"]

Component = TypeVar("Component", bound="Settings")


class Settings(BaseModel):
    """Immutable, validated fields. A docstring under a field is its description."""

    model_config = ConfigDict(
        extra="forbid", frozen=True, allow_inf_nan=False, use_attribute_docstrings=True, defer_build=True
    )

    @model_validator(mode="before")
    @classmethod
    def _keys_in_any_case(cls, values: Any) -> Any:
        if not isinstance(values, dict):
            return values
        return {known_spelling(key, cls.model_fields): value for key, value in values.items()}

    @field_validator("*", mode="before")
    @classmethod
    def _keywords_in_any_case(cls, value: Any, info: ValidationInfo) -> Any:
        """Also keeps `true` from passing for the number 1."""
        allowed = _alternatives(cls.model_fields[str(info.field_name)].annotation)
        if isinstance(value, bool) and not any(
            choice in (bool, Any) or choice is value for choice in allowed
        ):
            raise ValueError("should not be true or false")
        return known_spelling(value, [choice for choice in allowed if isinstance(choice, str)])


def _alternatives(annotation: Any) -> list[Any]:
    """The types and literal values inside an annotation."""
    if get_origin(annotation) is Literal:
        return list(get_args(annotation))
    return [leaf for inner in get_args(annotation) for leaf in _alternatives(inner)] or [annotation]


def known_spelling(word: Any, choices: Iterable[str]) -> Any:
    """The choice that `word` spells, apart from letter case, outer spaces and - for _; else `word`."""

    def plain(text: str) -> str:
        return text.strip().lower().replace("_", "-")

    choices = list(choices)
    if not isinstance(word, str) or word in choices:
        return word
    return next((choice for choice in choices if plain(choice) == plain(word)), word)


def suggestion(word: str, choices: Iterable[str], prefix: str = "") -> str:
    """The end of a message about an unknown word. A `prefix` that all share is not compared."""
    choices = list(choices)
    folded = {choice.lower(): choice for choice in choices}
    nearest = difflib.get_close_matches(word[:200].lower(), folded, n=1)
    return f"did you mean {prefix}{folded[nearest[0]]}?" if nearest else f"choose from {', '.join(choices)}"


def find_component(
    key: str, name: Any, registry: Mapping[str, str], base: type[Component]
) -> type[Component]:
    """The class that `name` stands for: in a registry of `module:Class` entries, or as such an entry."""
    if not isinstance(name, str) or (name not in registry and ":" not in name):
        own = isinstance(name, str) and name.endswith(".py")
        cure = f"add the class, as {name}:ClassName" if own else suggestion(str(name), registry)
        raise InputError(f"{key}: {name!r} is not known; {cure}")
    component = load_class(key, registry.get(name, name))
    if not (isinstance(component, type) and issubclass(component, base)):
        raise InputError(f"{key}: {name} should be a subclass of {base.__name__}")
    if missing := sorted(component.__abstractmethods__):
        raise InputError(f"{key}: {name} must define {', '.join(missing)}")
    return component
