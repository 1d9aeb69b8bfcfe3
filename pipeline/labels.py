"""How settings and fields are named in tables and figures."""

import json
from collections import Counter
from collections.abc import Iterable, Mapping
from typing import Any

VARIABLE_NAMES = {
    "t": "Temperature",
    "u": "Zonal wind",
    "v": "Meridional wind",
    "q": "Specific humidity",
    "ps": "Surface pressure",
}
YARDSTICKS = {"interpolation": "interpolation", "free_run": "the free run"}


def value_text(value: Any) -> str:
    if value is None:
        return "default"
    if isinstance(value, list | tuple):
        return "+".join(map(value_text, value))
    return json.dumps(value) if isinstance(value, bool) else str(value)


def short_keys(keys: Iterable[str]) -> dict[str, str]:
    """The last part of each dotted key, where that is enough."""
    leaves = {key: _leaf(key) for key in keys}
    counts = Counter(leaves.values())
    return {key: leaf if counts[leaf] == 1 else key for key, leaf in leaves.items()}


def _leaf(key: str) -> str:
    section, _, rest = key.partition(".")
    return section if rest in ("", "name") else "members" if key == "ensemble.size" else rest


def describe(values: Mapping[str, Any]) -> str:
    """Such as "letkf, stride 2, inflation 1.04"."""
    short = short_keys(values)
    names = [value_text(value) for key, value in values.items() if key.endswith(".name")]
    others = [
        f"{short[key]} {value_text(value)}" for key, value in values.items() if not key.endswith(".name")
    ]
    return ", ".join(names + others)


def variable_name(variable: str) -> str:
    return VARIABLE_NAMES.get(variable, variable)


def field_name(variable: str, level: int) -> str:
    """Level 0 stands for none."""
    return variable_name(variable) + (f", {level} hPa" if level else "")


def with_unit(quantity: str, unit: str) -> str:
    return f"{quantity} ({'model units' if unit == '1' else unit})"
