"""The diagnostics: does a filter know how wrong it is?"""

import numpy as np
import pandas as pd

from pipeline.experiment.run_folder import Run
from pipeline.labels import variable_name, with_unit
from pipeline.report.comparison import Comparison
from pipeline.report.figures import Axis, Chart, Figure, Series
from pipeline.report.page import Block, choice
from pipeline.report.sections import featured
from pipeline.report.tables import Cell, Table, number

MOST_RANK_BINS = 21
_CONSISTENCY = {
    "innovation_mean": "Mean innovation",
    "innovation_rms": "RMS",
    "expected_rms": "Expected RMS",
    "assumed_error": "Assumed error",
    "desroziers_error": "Diagnosed error",
    "crps": "CRPS",
}
_LEARNT = {"inflation": "Inflation factor", "additive": "Model-error amplitude"}


def diagnostics(comparison: Comparison) -> list[Block]:
    return choice("Run", {entry.label: _of_run(entry.run) for entry in featured.shown_alone(comparison)})


def _table(run: Run, name: str) -> pd.DataFrame:
    return run.table(name) if (run.path / f"{name}.csv").exists() else pd.DataFrame({"cycle": []})


def _of_run(run: Run) -> list[Block]:
    spinup = run.provenance["spinup"]
    innovations, ensemble, ranks, fates = (
        _table(run, name) for name in ("innovations", "ensemble", "ranks", "fates")
    )
    ensemble, ranks, fates, scored = (
        rows[rows["cycle"] >= spinup] for rows in (ensemble, ranks, fates, innovations)
    )
    return [
        *_rank_histograms(ranks),
        *_innovation_ratios(innovations, spinup),
        *_learnt(_table(run, "estimates"), spinup),
        *_consistency(scored, ensemble),
        *_fates(fates),
    ]


def _rank_histograms(ranks: pd.DataFrame) -> list[Block]:
    if ranks.empty:
        return []
    panels = []
    for variable, rows in ranks.groupby("variable", sort=False):
        counts = np.array([str(text).split() for text in rows["counts"]], int).sum(axis=0)
        bins = min(counts.size, MOST_RANK_BINS)
        bin_of_rank = np.arange(counts.size) * bins // counts.size
        heights = np.bincount(bin_of_rank, counts) / np.bincount(bin_of_rank) / counts.mean()
        series = [
            Series("Calibrated", [0, 100], [1, 1], "ink", "dashed"),
            Series("Background", (np.arange(bins) + 0.5) * 100 / bins, heights, 5, "columns"),
        ]
        x, y = (
            Axis("Members below the truth (%)", limits=(0, 100)),
            Axis("Frequency over expected", zero=True),
        )
        panels.append(Chart(variable_name(variable), x, y, series))
    caption = "Flat is right. A U shape means too little spread, a dome too much, and a slope a bias."
    return [Figure("ranks", "Rank histograms", panels, caption)]


def _by_cycle(rows: pd.DataFrame, values: pd.Series) -> list[Series]:
    """A line for each variable, of the mean over its levels."""
    table = values.groupby([rows["cycle"], rows["variable"]]).mean().unstack()
    return [
        Series(
            variable_name(name),
            *featured.thinned(table.index.to_numpy(), table[name].to_numpy(float)),
            colour,
        )
        for colour, name in enumerate(rows["variable"].unique())
    ]


def _innovation_ratios(rows: pd.DataFrame, spinup: int) -> list[Block]:
    if rows.empty:
        return []
    ends = [rows["cycle"].min(), rows["cycle"].max()]
    series = [
        *_by_cycle(rows, rows["innovation_rms"] / rows["expected_rms"]),
        Series("", ends, [1, 1], "ink", "dashed"),
    ]
    chart = Chart(
        "", featured.CYCLE_AXIS, Axis("RMS over expected (ratio)", log=True), series, (ends[0], spinup)
    )
    caption = (
        "An innovation is an observation minus the background. Above 1, the filter trusts the background or "
        "the observations too much." + featured.thinning_note(rows["cycle"].nunique())
    )
    return [Figure("innovations", "Innovations against their expected size", [chart], caption)]


def _learnt(rows: pd.DataFrame, spinup: int) -> list[Block]:
    if rows.empty:
        return []
    panels, variables = [], list(rows["variable"].unique())
    for quantity, own in rows.groupby("quantity", sort=False):
        if quantity in _LEARNT:
            charts = [(_LEARNT[quantity], Axis("Area mean (factor)"), _by_cycle(own, own["mean"]))]
        else:  # in the state's units, so one chart for each unit
            charts = [
                (
                    str(quantity).capitalize(),
                    Axis(with_unit("RMS", unit), zero=True),
                    _by_cycle(part, part["rms"]),
                )
                for unit, part in own.groupby("unit", sort=False)
            ]
        colours = {variable_name(name): index for index, name in enumerate(variables)}
        for title, y, lines in charts:
            lines = [Series(line.label, line.x, line.y, colours[line.label]) for line in lines]
            panels.append(Chart(title, featured.CYCLE_AXIS, y, lines, (own["cycle"].min(), spinup)))
    caption = "Estimated from the observations alone, and averaged over each variable's levels."
    return [Figure("learnt", "What the method has learnt", panels, caption)]


def _consistency(innovations: pd.DataFrame, ensemble: pd.DataFrame) -> list[Block]:
    if innovations.empty:
        return []
    keys = ["variable", "level", "unit"]
    rows = pd.concat([innovations, *[ensemble] * (not ensemble.empty)]).fillna({"level": 0})
    means = rows.reindex(columns=[*keys, *_CONSISTENCY]).groupby(keys, sort=False).mean()
    cells: list[list[Cell | str]] = [
        [
            variable_name(variable),
            number(level or None, digits=0),
            "-" if unit == "1" else unit,
            *map(number, values),
        ]
        for (variable, level, unit), values in zip(means.index, means.to_numpy(float).tolist(), strict=True)
    ]
    caption = (
        "The diagnosed observation error is that of Desroziers et al. (2005); it should match the assumed. "
        "CRPS scores the background ensemble against the truth; lower is better."
    )
    columns = ["Variable", "Level (hPa)", "Unit", *_CONSISTENCY.values()]
    return [Table("innovations", "Innovation statistics", columns, cells, caption).without_empty_columns()]


def _fates(rows: pd.DataFrame) -> list[Block]:
    if rows.empty:
        return []
    totals = rows.drop(columns=["cycle", "time"]).groupby("variable", sort=False).sum()
    totals = totals.loc[:, totals.any()]
    if list(totals.columns) == ["used"]:
        return []
    cells: list[list[Cell | str]] = [
        [variable_name(name), *(number(count, digits=0) for count in counts)]
        for name, *counts in totals.itertuples()
    ]
    columns = ["Variable", *(name.replace("_", " ").capitalize() for name in totals.columns)]
    return [
        Table("fates", "What became of the observations", columns, cells, "Counts over the scored cycles.")
    ]
