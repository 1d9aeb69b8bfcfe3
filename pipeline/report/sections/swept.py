"""Heat maps of the error over the settings that vary."""

from collections.abc import Callable
from typing import Any

import numpy as np

from pipeline.labels import field_name, short_keys, value_text, with_unit
from pipeline.report.comparison import Comparison
from pipeline.report.entries import Entry
from pipeline.report.figures import Figure, Heat, Scale
from pipeline.report.page import Block, choice
from pipeline.report.sections import featured
from pipeline.report.tables import number

BANDS = 14
MOST_PANELS = 12
MOST_CELLS = 2000


def heat_maps(comparison: Comparison) -> list[Block]:
    keys = _varying(comparison.entries)
    if not (keys and comparison.ranked):
        return []
    best, scores = comparison.ranked[0], dict[str, tuple[str, Callable[[Entry], float]]]()
    if len(comparison.fields) > 1:
        scores["Overall"] = "Error over the best run's (ratio)", lambda e: comparison.between(e, best).value
    for fields in featured.by_variable(comparison.fields).values():
        field = max(fields)  # the lowest level
        title = with_unit(f"{field_name(*field)}: analysis RMSE", comparison.units[field])
        scores[field_name(*field)] = title, lambda e, field=field: comparison.mean(e)[field]  # type: ignore[misc]
    return choice("Error", {name: _figure(comparison, keys, *score) for name, score in scores.items()})


def _varying(entries: list[Entry]) -> dict[str, list[str]]:
    """The values of each key, those with numbers and with the most values first."""
    keys = dict.fromkeys(key for entry in entries for key in entry.values)
    values: dict[str, dict[str, Any]] = {
        key: {value_text(e.values.get(key)): e.values.get(key) for e in entries if e.values} for key in keys
    }
    numeric = {key for key in keys if all(isinstance(value, int | float) for value in values[key].values())}
    order = sorted(keys, key=lambda key: (key == "method.name", key not in numeric, -len(values[key])))
    return {
        key: sorted(values[key], key=values[key].__getitem__) if key in numeric else list(values[key])
        for key in order
        if len(values[key]) > 1
    }


def _figure(
    comparison: Comparison, keys: dict[str, list[str]], title: str, score: Callable[[Entry], float]
) -> list[Block]:
    x, y, *others = [*keys, ""] if len(keys) == 1 else keys
    split = "method.name" if "method.name" in others else next(iter(others), "")
    split = split if len(keys.get(split, ())) <= MOST_PANELS else ""
    axes = [keys.get(key, [""]) for key in (split, y, x)]
    shape = tuple(map(len, axes))
    if np.prod(shape) > MOST_CELLS:
        return []
    values, texts = np.full(shape, np.inf), np.full(shape, "", object)
    for entry in comparison.entries:
        if not entry.values:
            continue
        place: Any = tuple(
            axis.index(value_text(entry.values.get(key))) if key else 0
            for key, axis in zip((split, y, x), axes, strict=True)
        )
        if entry.status != "done":
            texts[place] = texts[place] or entry.status
        elif (error := score(entry)) < values[place]:
            values[place], texts[place] = error, number(error, digits=3 if 1 <= error < 2 else None).text
    known = values[np.isfinite(values)]
    if not known.size:
        return []
    # One run that lost the truth must not take the whole range of colours.
    top = min(known.max(), known.min() + 4 * (np.median(known) - known.min())) or known.max()
    scale, short = Scale(title, np.linspace(known.min(), top, BANDS + 1), "heat"), short_keys(keys) | {"": ""}
    prefix = f"{short[split]} " * (split not in ("", "method.name"))
    panels = [
        Heat(prefix + name, short[x], axes[2], short[y], axes[1], cells, words.tolist(), scale, known.min())
        for name, cells, words in zip(axes[0], values, texts, strict=True)
    ]
    caption = "Paler is better, and the best cell is outlined."
    if hidden := [short[key] for key in others if key != split]:
        caption += f" Each cell shows the best over {', '.join(hidden)}."
    return [Figure("sweep", title, panels, caption)]
