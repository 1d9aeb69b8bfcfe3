"""The list of methods: what each is, its settings, and which models it can serve."""

from pipeline.methods import METHODS
from pipeline.methods.base import Method
from pipeline.models import Model
from pipeline.settings import find_component

__all__ = ["alternatives", "refusal"]


def alternatives(model: Model, size: int = 2, memory: float = float("inf")) -> list[str]:
    """The built-in methods that can serve the model with `size` members in `memory` bytes."""
    methods = (find_component("method.name", name, METHODS, Method)(name=name) for name in METHODS)
    return [m.name for m in methods if not m.obstacle(model) and m.bytes_needed(model, size) <= memory]


def refusal(method: Method, model: Model, reason: str) -> str:
    return f"{method.name} cannot serve {model.name}: {reason}. These can: {', '.join(alternatives(model))}"
