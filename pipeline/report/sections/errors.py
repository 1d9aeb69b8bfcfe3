"""The errors: tables by variable and level, lines by cycle, and vertical profiles."""

from collections.abc import Callable, Sequence

import numpy as np
from numpy.typing import ArrayLike

from pipeline.labels import describe, field_name, variable_name, with_unit
from pipeline.report.bootstrap import Ratio
from pipeline.report.comparison import Comparison
from pipeline.report.entries import Entry, FieldKey
from pipeline.report.figures import Axis, Chart, Figure, Series
from pipeline.report.page import Block, choice
from pipeline.report.sections import featured
from pipeline.report.tables import Cell, Table, number
from pipeline.report.verdict import ratio_cell

_COLUMNS = {
    "Analysis": ("analysis", "rmse"),
    "Spread": ("analysis", "spread"),
    "Background": ("background", "rmse"),
    "Free run": ("free_run", "rmse"),
    "Interpolation": ("interpolation", "rmse"),
}
_PRESSURE_TICKS = (30, 100, 200, 300, 500, 700, 925)

#: From an entry, an estimate and a score to the x and y of a line.
Line = Callable[[Entry, str, str], tuple[ArrayLike, ArrayLike]]


def error_tables(comparison: Comparison) -> list[Block]:
    if not comparison.ranked:
        return []
    if len(comparison.entries) == 1 and len(comparison.ranked[0].runs) == 1:
        return _tables_of_one_run(comparison.ranked[0])
    means = {
        name: {entry: comparison.mean(entry, *key) for entry in comparison.ranked}
        for name, key in _COLUMNS.items()
    }
    options: dict[str, Sequence[Block]] = {}
    for variable, fields in featured.by_variable(comparison.fields).items():
        unit = comparison.units[fields[0]]
        if len(fields) == 1:
            options[variable_name(variable)] = [_table_of_one_field(means, fields[0], unit)]
        else:
            scores = ("Analysis", "Background", "Spread")
            tables = {score: [_table_by_level(means, score, fields, unit)] for score in scores}
            options[variable_name(variable)] = choice("Score", tables)
    return choice("Variable", options)


def _tables_of_one_run(entry: Entry) -> list[Block]:
    lines: dict[tuple[str, str, int, str], dict[tuple[str, str], float]] = {}
    for line in entry.run.summary.fillna({"level": 0}).itertuples():
        scores = lines.setdefault((line.points, line.variable, line.level, line.unit), {})
        scores |= {(line.estimate, score): getattr(line, score) for score in ("rmse", "bias", "spread")}
    rows: dict[str, list[list[Cell | str]]] = {}
    for (points, variable, level, unit), scores in lines.items():
        analysis, yardstick = scores.get(("analysis", "rmse"), np.nan), scores.get(("interpolation", "rmse"))
        rows.setdefault(points, []).append(
            [
                variable_name(variable),
                number(level or None, digits=0),
                "-" if unit == "1" else unit,
                *(number(scores.get(key)) for key in _COLUMNS.values()),
                ratio_cell(Ratio(analysis / yardstick) if yardstick else None),
                number(scores.get(("analysis", "bias")), digits=3),
            ]
        )
    columns = ["Variable", "Level (hPa)", "Unit", *_COLUMNS, "vs interpolation", "Bias"]
    caption = "Means over the scored cycles. Spread and bias are the analysis's. Select a heading to sort."
    tables = {
        points: [Table("errors", f"RMSE at {points} points", columns, table, caption).without_empty_columns()]
        for points, table in rows.items()
    }
    return choice("Points", tables)


Means = dict[str, dict[Entry, dict[FieldKey, float]]]


def _table_of_one_field(means: Means, field: FieldKey, unit: str) -> Table:
    least = min(values[field] for values in means["Analysis"].values())

    def cell(column: str, entry: Entry) -> Cell:
        value = means[column][entry][field]
        return number(value, "best" if column == "Analysis" and value == least else "")

    rows: list[list[Cell | str]] = [
        [entry.label, *(cell(column, entry) for column in _COLUMNS)] for entry in means["Analysis"]
    ]
    title = with_unit(f"{field_name(*field)}: RMSE", unit)
    return Table("errors", title, ["Run", *_COLUMNS], rows, "Means over the scored cycles and the seeds.")


def _table_by_level(means: Means, score: str, fields: Sequence[FieldKey], unit: str) -> Table:
    least = {field: min(values[field] for values in means[score].values()) for field in fields}
    rows: list[list[Cell | str]] = [
        [
            entry.label,
            *(number(values[f], "best" * (score != "Spread" and values[f] == least[f])) for f in fields),
        ]
        for entry, values in means[score].items()
    ]
    for yardstick in ("Interpolation", "Free run") * (score != "Spread"):
        distinct = {
            repr([number(values[f]).text for f in fields]): e for e, values in means[yardstick].items()
        }
        for entry in distinct.values():
            label = yardstick.lower() + f", {describe(entry.case) or entry.label}" * (len(distinct) > 1)
            cells = [number(means[yardstick][entry][field], "muted") for field in fields]
            rows.append([Cell(label, mark="muted"), *cells])
    quantity = "analysis spread" if score == "Spread" else f"{score.lower()} RMSE"
    title = with_unit(f"{variable_name(fields[0][0])}: {quantity}", unit)
    caption = "Means over the scored cycles and the seeds. Select a heading to sort."
    return Table("errors", title, ["Run", *(f"{level} hPa" for _, level in fields)], rows, caption)


def _series(comparison: Comparison, entries: Sequence[Entry], line: Line, solid: str) -> list[Series]:
    def series(label: str, entry: Entry, column: str, colour: int | str, style: str) -> Series:
        return Series(label, *line(entry, *_COLUMNS[column]), colour, style)  # type: ignore[arg-type]

    first = entries[0]
    yardstick = series("Interpolation", first, "Interpolation", "ink", "dotted")
    if len(comparison.entries) == 1:
        return [
            series("Analysis", first, "Analysis", 0, solid),
            series("Analysis spread", first, "Spread", 0, "dashed"),
            series("Background", first, "Background", 4, "line"),
            yardstick,
            series("Free run", first, "Free run", "grey", "line"),
        ]
    coloured = list(zip(entries, featured.colours(comparison, entries), strict=True))
    shared = all(_observation_settings(entry) == _observation_settings(first) for entry in entries)
    return [
        *(series(entry.label, entry, "Analysis", colour, solid) for entry, colour in coloured),
        *(
            series("Spread" * (entry is first), entry, "Spread", colour, "dashed")
            for entry, colour in coloured
        ),
        *[yardstick] * shared,
    ]


def _observation_settings(entry: Entry) -> dict[str, object]:
    return {key: value for key, value in entry.values.items() if key.startswith(("observations.", "truth."))}


def _line_note(comparison: Comparison) -> str:
    return " Solid: analysis RMSE. Dashed: its spread." * (len(comparison.entries) > 1)


def by_cycle(comparison: Comparison) -> list[Block]:
    """Also for a single run that did not finish: it shows how far that came."""
    alone = len(comparison.entries) == 1
    if alone and not (comparison.entries[0].run.path / "errors.csv").exists():
        return []
    groups = {"": comparison.entries} if alone else featured.views(comparison) if comparison.ranked else {}
    options = {}
    for name, entries in groups.items():
        units = comparison.units if comparison.ranked else entries[0].histories[0].units
        levels = featured.by_level(list(units), every=len(groups) == 1) if units else {}
        figures = {
            level: [_cycle_figure(comparison, entries, {field: units[field] for field in fields})]
            for level, fields in levels.items()
        }
        options[name] = choice("Level", figures)
    return choice("Set-up", options)


def _cycle_figure(comparison: Comparison, entries: Sequence[Entry], units: dict[FieldKey, str]) -> Figure:
    def chart(field: FieldKey) -> Chart:
        def line(entry: Entry, estimate: str, score: str) -> tuple[ArrayLike, ArrayLike]:
            first = entry.histories[0]
            alike = [history for history in entry.histories if history.cycles.size == first.cycles.size]
            values = np.mean([history.series(estimate, [field], score)[:, 0] for history in alike], axis=0)
            return featured.thinned(first.cycles, values)

        series = _series(comparison, entries, line, "line")
        scored = np.concatenate([np.asarray(one.y)[np.asarray(one.x) >= spinup] for one in series])
        floor = min(scored[scored > 0], default=0) / 2  # a start at the truth would squeeze all the rest
        y = Axis(with_unit("RMSE, spread", units[field]), log=True, floor=floor)
        title = field_name(*field) * (len(units) > 1)
        return Chart(
            title,
            Axis("Cycle", tight=True, limits=(0, max(cycles[-1], 1))),
            y,
            series,
            (cycles[0], spinup) if spinup > cycles[0] else None,
        )

    cycles, spinup = entries[0].histories[0].cycles, entries[0].run.provenance["spinup"]
    caption = "The shaded cycles are the spin-up, which no mean includes. " * (spinup > 0)
    caption += "The scale is logarithmic." + _line_note(comparison) + featured.thinning_note(cycles.size)
    return Figure("cycles", "Error and spread by cycle", [chart(field) for field in units], caption)


def profiles(comparison: Comparison) -> list[Block]:
    if not comparison.ranked:
        return []
    layered = [fields for fields in featured.by_variable(comparison.fields).values() if len(fields) > 1]

    def chart(entries: Sequence[Entry], fields: list[FieldKey]) -> Chart:
        fields = sorted(fields)

        def line(entry: Entry, estimate: str, score: str) -> tuple[ArrayLike, ArrayLike]:
            means = comparison.mean(entry, estimate, score)
            return [means[field] for field in fields], [level for _, level in fields]

        x = Axis(with_unit("RMSE, spread", comparison.units[fields[0]]), zero=True)
        y = Axis("Pressure (hPa)", limits=(1000, 0), ticks=[(level, str(level)) for level in _PRESSURE_TICKS])
        return Chart(variable_name(fields[0][0]), x, y, _series(comparison, entries, line, "marked"))

    caption = "Means over the scored cycles, at the nominal pressure of each level." + _line_note(comparison)
    figures = {
        name: [
            Figure("profiles", "Error and spread by height", [chart(entries, f) for f in layered], caption)
        ]
        for name, entries in featured.views(comparison).items()
        if layered
    }
    return choice("Set-up", figures)
