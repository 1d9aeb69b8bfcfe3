"""The head of a report, the ranking, the cost and the settings."""

import math
import os
from pathlib import Path
from urllib.parse import quote

import numpy as np

from pipeline.experiment.run_folder import REPORT_FILE
from pipeline.labels import YARDSTICKS, value_text, variable_name, with_unit
from pipeline.report.bootstrap import Ratio
from pipeline.report.comparison import Comparison
from pipeline.report.entries import Entry
from pipeline.report.figures import Axis, Bar, Bars, Chart, Figure, Series
from pipeline.report.page import Block, Tile
from pipeline.report.sections import featured
from pipeline.report.tables import Cell, Table
from pipeline.report.verdict import contenders, data_lines, duration, methods_table, ranking_table


def facts(comparison: Comparison) -> list[str]:
    if len(comparison.entries) == 1 and comparison.ranked:
        run = comparison.ranked[0].run
        seeds = len(comparison.ranked[0].runs)
        return [
            *run.heading,
            *[f"Means over {seeds} seeds"] * (seeds > 1),
            *(f"Note: {note}" for note in run.notes),
        ]
    count = sum(len(entry.runs) for entry in comparison.entries)
    withheld = any(entry.histories[0].points == "withheld" for entry in comparison.ranked)
    return [
        *[f"{count} runs"] * (count > 1),
        *data_lines(comparison),
        *["Scored on withheld observations"] * withheld,
    ]


def tiles(comparison: Comparison) -> list[Tile]:
    if not comparison.ranked:
        return []
    best, result = contenders(comparison)[0], []
    for key, name in YARDSTICKS.items():
        if ratio := comparison.against(best.entries, key):
            note = (
                "below 1 is better" if math.isnan(ratio.low) else f"95 %: {ratio.low:.3f} to {ratio.high:.3f}"
            )
            result.append(
                Tile(f"Error over {name}", f"{ratio.value:.3f}", note, "bad" if ratio.value > 1 else "good")
            )
    if spreads := [share for share in map(comparison.spread_ratio, best.entries) if share > 0]:
        result.append(Tile("Spread over error", f"{np.mean(spreads):.2f}", "1 if the filter knows its error"))
    forecast, analysis = np.mean([entry.cost for entry in best.entries], axis=0)
    note = f"forecast {duration(forecast)}, analysis {duration(analysis)}"
    return [*result, Tile("Time for a cycle", duration(best.seconds), note)]


def lead_figure(comparison: Comparison) -> Figure | None:
    """The contenders against the hardest yardstick, or the variables of a single one."""
    if not comparison.ranked:
        return None
    rivals = contenders(comparison)[: featured.MOST_LINES]
    shades = featured.colours(comparison, [rival.entries[0] for rival in rivals])

    def figure(title: str, label: str, rows: list[tuple[str, Ratio | None, int]]) -> Figure | None:
        bars = [
            Bar(name, r.value, f"{r.value:.3f}", colour, (r.low, r.high)) for name, r, colour in rows if r
        ]
        caption = "Overlapping intervals need not mean a tie: the ranking compares the runs cycle by cycle."
        return (
            Figure("verdict", title, [Bars("", label, bars, 1.0)], caption * (len(rivals) > 1))
            if bars
            else None
        )

    yardstick = next((key for key in YARDSTICKS if comparison.against(rivals[0].entries, key)), None)
    comparable = bool(comparison.methods) or len(comparison.cases) == 1
    if len(rivals) > 1 and not (comparable and yardstick):
        rows = [(rival.name, rival.over_best, shade) for rival, shade in zip(rivals, shades, strict=True)]
        return figure("Error against the best run", "RMSE ratio, with its 95 % interval", [*rows])
    if yardstick is None:
        return None
    label, variables = "RMSE ratio, with its 95 % interval", featured.by_variable(comparison.fields)
    title, entries = f"Analysis error over that of {YARDSTICKS[yardstick]}", rivals[0].entries
    if len(rivals) > 1:
        ratios = [comparison.against(rival.entries, yardstick) for rival in rivals]
        return figure(title, label, list(zip([rival.name for rival in rivals], ratios, shades, strict=True)))
    if len(variables) > 1:
        return figure(
            title,
            label,
            [(variable_name(v), comparison.against(entries, yardstick, v), 0) for v in variables],
        )
    by_yardstick = [
        (name.capitalize(), comparison.against(entries, key), 0) for key, name in YARDSTICKS.items()
    ]
    return figure("Analysis error over that of each yardstick", label, by_yardstick)


def ranking(comparison: Comparison, folder: Path | None) -> list[Block]:
    """Runs link to their own pages, from a page that is saved in `folder`."""
    if len(comparison.entries) < 2:
        return []
    links = {
        entry: quote(os.fsencode(Path(os.path.relpath(page.resolve(), folder.resolve())).as_posix()))
        for entry in comparison.entries
        if folder is not None and (page := entry.run.path / REPORT_FILE).exists()
    }
    blocks: list[Block] = [methods_table(comparison)] if comparison.methods else []
    blocks.append(ranking_table(comparison, links))
    if comparison.ranked:
        length = comparison.resampling.length * comparison.bin_width
        several = any(len(entry.runs) > 1 for entry in comparison.ranked)
        seeds = ", and of the seeds." if several else ". Confirm a small difference by sweeping the seed."
        blocks.append(
            f"Intervals are from a paired bootstrap of {comparison.cycle_count} scored cycles, in blocks "
            f"of {length}{seeds} Each holds for one comparison, not for all at once."
        )
    if rows := [[e.label, Cell(e.status, mark="bad"), e.message] for e in comparison.unfinished if e.message]:
        blocks.append(Table("unfinished", "Runs without a result", ["Run", "Status", "Reason"], rows))  # type: ignore[arg-type]
    return blocks


def cost(comparison: Comparison) -> list[Block]:
    ranked = comparison.ranked
    if not ranked:
        return []
    note = "Elapsed time, so it depends on what else the machine was doing."
    if len(ranked) == 1:
        return [Figure("cost", "Time by cycle", [_time_by_cycle(ranked[0])], note)]
    single, series = len(comparison.fields) == 1, []
    groups = [
        (name, colour, [e for e in ranked if e.method == name])
        for name, colour in featured.method_colours(comparison).items()
    ]
    if len(groups) == 1 and len(ranked) <= featured.MOST_LINES:
        groups = [
            (e.label, colour, [e])
            for e, colour in zip(ranked, featured.colours(comparison, ranked), strict=True)
        ]
    for name, colour, own in groups:
        errors = [
            comparison.mean(entry)[comparison.fields[0]]
            if single
            else comparison.between(entry, ranked[0]).value
            for entry in own
        ]
        times, labels = [1e3 * entry.seconds for entry in own], [entry.label for entry in own]
        series.append(Series(name, times, errors, colour, "points", labels))
    label = with_unit("Analysis RMSE", comparison.units[comparison.fields[0]])
    y = Axis(label if single else "Error over the best (ratio)", log=True)
    chart = Chart("", Axis("Time for a cycle (ms)", log=True), y, series)
    return [Figure("cost", "Error against time taken", [chart], f"Down and to the left is better. {note}")]


def _time_by_cycle(entry: Entry) -> Chart:
    timing = entry.run.table("timing")
    series = [
        Series(name, *featured.thinned(timing["cycle"].to_numpy(), 1e3 * timing[column].to_numpy()), colour)
        for name, column, colour in (
            ("Forecast", "forecast_seconds", 4),
            ("Analysis", "analysis_seconds", 0),
            ("Scores and output", "output_seconds", "grey"),
        )
    ]
    return Chart("", featured.CYCLE_AXIS, Axis("Time (ms)", log=True), series)


def _setting_text(value: object) -> str:
    return f"[{', '.join(map(value_text, value))}]" if isinstance(value, list) else value_text(value)


def settings(comparison: Comparison) -> list[Block]:
    runs = [run for entry in comparison.ranked for run in entry.runs]
    if (
        not runs
        and len(comparison.entries) == 1
        and (comparison.entries[0].run.path / "config.toml").exists()
    ):
        runs = [comparison.entries[0].run]
    if not runs:
        return []
    rows = [
        [key, ", ".join(dict.fromkeys(_setting_text(run.settings.get(key)) for run in runs))]
        for key in dict.fromkeys(key for run in runs for key in run.settings)
        if key != "format_version"
    ]
    made = runs[0].provenance
    versions = ", ".join(f"{name} {version}" for name, version in made["versions"].items())
    caption = f"Run with {versions} and Python {made['python']}, on {made['machine']}."
    return [
        Table("settings", "Every value used", ["Key", "Values" if len(runs) > 1 else "Value"], rows, caption)
    ]
