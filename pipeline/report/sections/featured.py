"""Which entries share a figure, in which colours, and the axes that several sections use."""

from collections.abc import Sequence

import numpy as np

from pipeline.geometry import Array
from pipeline.labels import describe
from pipeline.report.colours import SERIES
from pipeline.report.comparison import Comparison
from pipeline.report.entries import Entry, FieldKey
from pipeline.report.figures import Axis

MOST_LINES = len(SERIES)
MOST_VIEWS = 8
MOST_POINTS = 150  # of a line; neighbouring cycles of a longer run are averaged
MAIN_LEVELS_HPA = (500, 925, 200)
CYCLE_AXIS = Axis("Cycle", tight=True)


def views(comparison: Comparison) -> dict[str, list[Entry]]:
    """Groups of entries few enough for one figure, by name, each with its best first."""
    ranked, cases = comparison.ranked, comparison.cases
    if len(cases) == len(ranked) or (len(ranked) <= MOST_LINES and not comparison.methods):
        return {"all": ranked[:MOST_LINES]}
    kept = sorted(cases, key=lambda case: ranked.index(case[0]))[:MOST_VIEWS]
    return {describe(case[0].case) or "all": _leaders(case) for case in cases if case in kept}


def _leaders(case: list[Entry]) -> list[Entry]:
    """The best of each method, or the best of the only method."""
    best: dict[str, Entry] = {}
    for entry in case:
        best.setdefault(entry.method, entry)
    return (list(best.values()) if len(best) > 1 else case)[:MOST_LINES]


def shown_alone(comparison: Comparison) -> list[Entry]:
    """The few entries that get maps and diagnostics of their own."""
    return _leaders(comparison.ranked)[:3] if comparison.ranked else []


def method_colours(comparison: Comparison) -> dict[str, int]:
    names = [result.name for result in comparison.methods] + [entry.method for entry in comparison.ranked]
    return {name: index for index, name in enumerate(dict.fromkeys(names))}


def colours(comparison: Comparison, entries: Sequence[Entry]) -> list[int]:
    """A method keeps its colour through the page, wherever that tells the entries apart."""
    by_method = method_colours(comparison)
    own = [by_method.get(entry.method, 0) % MOST_LINES for entry in entries]
    return own if len(set(own)) == len(own) else list(range(len(entries)))


def by_variable(fields: Sequence[FieldKey]) -> dict[str, list[FieldKey]]:
    groups: dict[str, list[FieldKey]] = {}
    for field in fields:
        groups.setdefault(field[0], []).append(field)
    return groups


def by_level(fields: Sequence[FieldKey], every: bool) -> dict[str, list[FieldKey]]:
    """The fields of each level, the main levels first; those without a level join each."""
    levels = sorted({level for _, level in fields if level}, reverse=True)
    main = [level for level in MAIN_LEVELS_HPA if level in levels]
    chosen = dict.fromkeys([*main[:1], *levels] if every or not main else main)
    groups = {f"{level} hPa": [field for field in fields if field[1] in (level, 0)] for level in chosen}
    return groups or {"": list(fields)}


def thinned(cycles: np.ndarray, values: Array) -> tuple[Array, Array]:
    """Means of neighbouring cycles, at most MOST_POINTS of them."""
    if cycles.size <= MOST_POINTS:
        return cycles, values
    starts = np.arange(0, cycles.size, -(-cycles.size // MOST_POINTS))

    def means(series: Array) -> Array:
        counts = np.add.reduceat(np.isfinite(series), starts, dtype=float)
        return np.add.reduceat(np.where(np.isfinite(series), series, 0), starts) / np.where(
            counts, counts, np.nan
        )

    return means(cycles.astype(float)), means(values)


def thinning_note(count: int) -> str:
    return f" Each point is the mean of {-(-count // MOST_POINTS)} cycles." * (count > MOST_POINTS)
