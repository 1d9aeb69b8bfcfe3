"""An impact study as a page, and as text for the terminal."""

from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from pipeline.labels import variable_name
from pipeline.plain_tables import figure
from pipeline.report.figures import Axis, Chart, Figure, Map, Scale, Series
from pipeline.report.page import Block, Page, Section, Tile, choice
from pipeline.report.tables import Cell, Table, number

if TYPE_CHECKING:
    from pipeline.forecast.impact import Impact

LISTED_STATIONS = 10  # at each end of the ranking
_SUMS = ["observations", "helpful", "impact", "bias_impact"]
_HEADINGS = ("observations", "helpful (%)", "impact", "through the bias", "total")
_SIGN = "A negative impact made the forecast error smaller."


def impact_text(impact: "Impact") -> str:
    tables = (table.to_text() for table in (_variable_table(impact), _station_table(impact)))
    return "\n\n".join(["\n".join(impact.run.heading[:2]), *tables, " ".join(_sentences(impact))])


def impact_page(impact: "Impact") -> Page:
    cycles, unit = impact.cycles, impact.unit
    lines = [
        Series("Estimated", cycles["cycle"], cycles["estimated"], 0, "marked"),
        Series("Actual", cycles["cycle"], cycles["actual"], "ink", "dashed"),
    ]
    check = Chart("", Axis("Cycle", tight=True), Axis(unit, zero=True), lines)
    helpful = impact.variables["helpful"].sum() / impact.variables["observations"].sum()
    return Page(
        title="Observation impact",
        headline=f"What the observations did for the {impact.hours} h forecast",
        sentences=_sentences(impact),
        facts=impact.run.heading[:2],
        figure=Figure("total", "Change of the forecast error", [check]),
        tiles=[
            Tile("Estimated change", figure(cycles["estimated"].mean()), f"{unit} in each cycle"),
            Tile("Actual change", figure(cycles["actual"].mean()), f"{unit} in each cycle"),
            Tile("Helpful observations", f"{100 * helpful:.0f} %", "little over half is usual"),
        ],
        sections=[
            Section("stations", "Stations", [*_maps(impact), _station_table(impact)]),
            Section("variables", "Variables", [*_profiles(impact), _variable_table(impact)]),
        ],
    )


def _sentences(impact: "Impact") -> list[str]:
    estimated, actual, error = (figure(impact.cycles[key].mean()) for key in ("estimated", "actual", "error"))
    learnt = impact.variables["bias_impact"].sum()
    return [
        f"Over {len(impact.cycles)} cycle{'s' * (len(impact.cycles) > 1)}, "
        f"an analysis changed the error of the {impact.hours} h forecast "
        f"by {actual} ({impact.unit}, against the {impact.against}), leaving {error}.",
        f"The impacts of its observations add up to {estimated}.",
        *[f"The bias learnt from them changed it by a further {figure(learnt)}."] * bool(learnt),
        _SIGN,
    ]


def _cells(sums: pd.Series) -> list[Cell]:
    share = 100 * sums["helpful"] / sums["observations"]
    total = sums["impact"] + sums["bias_impact"]
    counts = number(sums["observations"], digits=0), number(share, digits=0)
    return [
        *counts,
        number(sums["impact"]),
        number(sums["bias_impact"]),
        number(total, "bad" if total > 0 else ""),
    ]


def _variable_table(impact: "Impact") -> Table:
    sums = impact.variables.groupby("variable", sort=False)[_SUMS].sum()
    columns = "variable", *_HEADINGS
    rows = [[Cell(str(name)), *_cells(row)] for name, row in sums.iterrows()]
    return Table("variables", "By variable", columns, rows, "Each level is in variables.csv.")


def _by_station(stations: pd.DataFrame) -> pd.DataFrame:
    rules = {"lat": "first", "lon": "first", **dict.fromkeys(_SUMS, "sum")}
    sums = stations.groupby("station").agg(rules)
    return sums.assign(total=sums["impact"] + sums["bias_impact"]).sort_values("total")


def _station_table(impact: "Impact") -> Table:
    ranked = _by_station(impact.stations)
    if len(ranked) > 2 * LISTED_STATIONS:
        ranked = pd.concat([ranked.head(LISTED_STATIONS), ranked.tail(LISTED_STATIONS)])
    rows = [
        [
            Cell(str(name)),
            number(row["lat"], digits=1),
            number((row["lon"] + 180) % 360 - 180, digits=1),
            *_cells(row),
        ]
        for name, row in ranked.iterrows()
    ]
    columns = "station", "lat", "lon", *_HEADINGS
    return Table(
        "stations", "The most and the least helpful stations", columns, rows, "All are in stations.csv."
    )


def _maps(impact: "Impact") -> list[Block]:
    if "model.resolution" not in impact.run.settings:
        return []

    def one_map(stations: pd.DataFrame) -> list[Block]:
        sums = _by_station(stations).sort_values("total", key=abs)  # the largest are drawn on top
        usual = sums["total"].abs().quantile(0.9)  # a few lone stations would take all the colours
        scale = Scale.covering(f"Impact in each cycle ({impact.unit})", [usual], centred=True)
        blank = np.full((2, 2), np.nan)
        panel = Map("", blank, [-45, 45], [0, 180], scale, sums[["lat", "lon"]], sums["total"])
        return [
            Figure(
                "map", "Total impact of each station", [panel], "Blue stations helped and red ones did harm."
            )
        ]

    groups = {
        variable_name(str(name)): rows for name, rows in impact.stations.groupby("variable", sort=False)
    }
    return choice(
        "Variable", {name: one_map(rows) for name, rows in ({"All": impact.stations} | groups).items()}
    )


def _profiles(impact: "Impact") -> list[Block]:
    aloft = impact.variables.dropna(subset="level").sort_values("level")
    lines = [
        Series(variable_name(str(name)), rows["impact"], rows["level"].astype(float), colour, "marked")
        for colour, (name, rows) in enumerate(aloft.groupby("variable"))
    ]
    chart = Chart(
        "", Axis(f"Impact ({impact.unit})", zero=True), Axis("Level (hPa)", limits=(1000, 0)), lines
    )
    return [Figure("levels", "Impact by level", [chart], _SIGN)] if lines else []
