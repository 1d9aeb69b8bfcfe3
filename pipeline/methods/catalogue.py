"""Which of the built-in methods can serve a model."""

import math

from pipeline.methods import METHODS
from pipeline.methods.base import Method
from pipeline.models import Model
from pipeline.settings import find_component

__all__ = ["alternatives", "plain_method", "refusal"]


def alternatives(model: Model, size: int = 2, memory: float = math.inf) -> list[str]:
    """The built-in methods that can serve the model with `size` members in `memory` bytes."""
    methods = map(plain_method, METHODS)
    return [
        one.name for one in methods if not one.obstacle(model) and one.bytes_needed(model, size) <= memory
    ]


def refusal(method: Method, model: Model, reason: str) -> str:
    return f"{method.name} cannot serve {model.name}: {reason}. These can: {', '.join(alternatives(model))}"


def plain_method(name: str) -> Method:
    """With the defaults of its class, which are those of no model in particular."""
    return find_component("method.name", name, METHODS, Method)(name=name)
