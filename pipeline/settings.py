"""The base of everything that is configured by name: sections of a configuration, models and methods."""

import difflib
import importlib
from collections.abc import Iterable, Mapping
from typing import Any, TypeVar

from pydantic import BaseModel, ConfigDict

from pipeline.errors import InputError

__all__ = ["Settings"]

Component = TypeVar("Component", bound="Settings")


class Settings(BaseModel):
    """Immutable, validated fields. A docstring under a field is its description."""

    model_config = ConfigDict(
        extra="forbid", frozen=True, allow_inf_nan=False, use_attribute_docstrings=True, defer_build=True
    )


def suggestion(word: str, choices: Iterable[str]) -> str:
    """The end of a message about an unknown word."""
    choices = list(choices)
    nearest = difflib.get_close_matches(word.lower(), choices, n=1)
    return f"did you mean {nearest[0]}?" if nearest else f"choose from {', '.join(choices)}"


def find_component(
    key: str, name: Any, registry: Mapping[str, str], base: type[Component]
) -> type[Component]:
    """The class that `name` stands for in a registry of `module:Class` entries."""
    if not isinstance(name, str) or name not in registry:
        raise InputError(f"{key}: {name!r} is not known; {suggestion(str(name), registry)}")
    module, _, attribute = registry[name].partition(":")
    component = getattr(importlib.import_module(module), attribute)
    assert issubclass(component, base)
    return component
