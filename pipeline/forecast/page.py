"""A forecast as a page, and its scores as a table for the terminal."""

from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from pipeline.atmosphere import FREEZING_K
from pipeline.forecast.points import Point
from pipeline.forecast.quantities import describe
from pipeline.report.figures import Axis, Chart, Figure, Map, Scale, Series
from pipeline.report.page import Block, Page, Section, choice
from pipeline.report.tables import Cell, Table, number
from pipeline.times import format_time
from speedy.grid import EARTH_RADIUS_M

if TYPE_CHECKING:
    import xarray as xr

    from pipeline.forecast.issue import Forecast

HEADLINE_SCORES = ("z500", "t500", "u500", "v500", "t850", "mslp")
_METEOGRAM = ("t_surface", "rain", "wind_surface", "mslp", "t850", "z500")
_MAPS = ("mslp", "rain24", "t850", "z500")
_DAY = Axis("Days after the start", tight=True)


def coarseness(forecast: "Forecast") -> str:
    width_km = round(2 * np.pi * EARTH_RADIUS_M / 1000 / forecast.terrain.grid.nlon, -1)
    return (
        f"This is a very coarse research model: a grid box is {width_km:.0f} km wide, and there are eight "
        "levels. It shows large weather systems. It cannot see thunderstorms, the cores of tropical "
        "cyclones, coasts or valleys, and its rain is an average over a whole box. Do not use it for "
        "warnings or safety."
    )


def forecast_page(forecast: "Forecast") -> Page:
    import xarray as xr

    start, sections = forecast.start, []
    if start:
        with xr.open_dataset(forecast.fields_file, decode_timedelta=False) as fields:
            sections = [
                Section(
                    "places",
                    "Places",
                    choice("Place", {str(p): _place(forecast, p) for p in forecast.points}),
                ),
                Section("probabilities", "Probabilities", _probability_maps(forecast, fields)),
                Section("maps", "Maps", _maps(fields)),
            ]
    origin = f"{start:%d %B %Y, %H} UTC".lstrip("0") if start else "every spun-up analysis"
    return Page(
        title="Ensemble forecast",
        headline=f"{forecast.hours / 24:g}-day forecast{'' if start else 's'} from {origin}",
        sentences=[coarseness(forecast)],
        facts=forecast.run.heading[:2],
        sections=[*sections, Section("scores", "Scores", _scores(forecast))],
    )


def score_table(forecast: "Forecast") -> Table:
    """The main scores over the globe at whole days, averaged over the starts."""
    rows: list[list[Cell | str]] = []
    for name, scores in _headline_scores(forecast).items():
        for lead, row in scores.loc[_shown(scores.index.to_numpy())].iterrows():
            mark = "good" if row["rmse"] < row["persistence_rmse"] else "bad" * (row["persistence_rmse"] > 0)
            rows.append(
                [
                    f"{name} ({describe(name).unit})",
                    *(number(value, digits=0) for value in (lead, row["starts"])),
                    number(row["rmse"], mark),
                    *(number(row[key]) for key in ("persistence_rmse", "spread")),
                    *(number(row[key], digits=3) for key in ("correlation", "persistence_correlation")),
                    *(number(row[key]) for key in ("crps", "persistence_crps")),
                ]
            )
    columns = (
        "field",
        "hours",
        "starts",
        "RMSE",
        "persisted",
        "spread",
        "ACC",
        "persisted",
        "CRPS",
        "persisted",
    )
    caption = "Each column “persisted” is the score before it for a forecast that the first true state stays."
    return Table("scores", "Scores over the globe", columns, rows, caption)


def _shown(leads: np.ndarray) -> np.ndarray:
    """Whole days and the end."""
    return (leads > 0) & ((leads % 24 == 0) | (leads == leads.max()))


def _headline_scores(forecast: "Forecast") -> dict[str, pd.DataFrame]:
    scores = forecast.scores[forecast.scores["region"] == "globe"].assign(starts=1)
    names = scores["variable"].astype(str) + scores["level"].astype("string").fillna("")
    return {
        name: by_lead.mean(numeric_only=True).assign(starts=by_lead.size())
        for name in [name for name in HEADLINE_SCORES if (names == name).any()] or names.unique()[:1]
        for by_lead in [scores[names == name].groupby("lead_hours")]
    }


def _scores(forecast: "Forecast") -> list[Block]:
    if forecast.scores.empty:
        return [
            "There is no later analysis to score against yet. Repeat the command once it is in the archive."
        ]
    headline = _headline_scores(forecast)

    def figure(key: str, title: str, caption: str) -> list[Block]:
        panels = []
        for name, scores in headline.items():
            days, quantity = scores.index / 24, describe(name)
            series = [
                Series("Forecast", days, scores[key], 0, "marked"),
                Series("Persistence", days, scores[f"persistence_{key}"], "grey", "dashed"),
                *([Series("Spread", days, scores["spread"], 0, "dotted")] if key == "rmse" else []),
            ]
            axis = Axis("Correlation") if key == "correlation" else Axis(quantity.unit, zero=True)
            panels.append(Chart(quantity.title, _DAY, axis, series))
        return [Figure(key, title, panels, caption)]

    options = {
        "RMSE": figure("rmse", "Error of the ensemble mean", "Area-weighted, on true pressure levels."),
        "Anomaly correlation": figure(
            "correlation",
            "Anomaly correlation",
            "Anomalies are from the model's own climate, whose faults flatter both lines.",
        ),
        "CRPS": figure(
            "crps", "Continuous ranked probability score", "For persistence, the mean absolute error."
        ),
    }
    return [*choice("Score", options), score_table(forecast)]


def _for_people(name: str) -> tuple[str, float]:
    """The unit on the page, and what to add for it."""
    unit = describe(name).unit
    return ("°C", -FREEZING_K) if unit == "K" else (unit, 0.0)


def _place(forecast: "Forecast", point: Point) -> list[Block]:
    def at_point(table: pd.DataFrame, name: str) -> pd.DataFrame:
        return table[(table["lat"] == point.lat) & (table["lon"] == point.lon) & (table["quantity"] == name)]

    assert forecast.start is not None
    days = np.arange(-forecast.start.hour, forecast.hours + 1, 24 * -(-forecast.hours // 144)) / 24
    ticks = [
        (day, f"{forecast.start + pd.Timedelta(days=day):%d %b}".lstrip("0")) for day in days if day >= 0
    ]
    dates = Axis("Date (00 UTC)", limits=(0, forecast.hours / 24), ticks=ticks) if ticks else _DAY
    panels = []
    for name in _METEOGRAM:
        rows, (unit, shift) = at_point(forecast.meteogram, name), _for_people(name)
        lines = [
            Series(label, rows["lead_hours"] / 24, rows[key] + shift, colour, style)  # type: ignore[arg-type]
            for label, keys, colour, style in (
                ("Median", ["median"], 0, "line"),
                ("8 members in 10", ["p10", "p90"], 0, "dashed"),
                ("All members", ["minimum", "maximum"], "grey", "dotted"),
            )
            for key in keys
        ]
        title = (
            f"Rain and snow in {rows['lead_hours'].iloc[0]} hours" if name == "rain" else describe(name).title
        )
        panels.append(Chart(title, dates, Axis(unit, zero=name in ("rain", "wind_surface")), lines))
    ground = point.sample(forecast.terrain.orography, forecast.terrain.grid)
    caption = f"The model's ground here is at {ground:z.0f} m. Allow 0.65 °C for each 100 m of difference."
    chances = []
    for one in forecast.thresholds:
        rows = at_point(forecast.probabilities, one.name)
        rows = rows[(rows["side"] == one.side) & (rows["threshold"] == one.value)]
        line = Series("", rows["lead_hours"] / 24, 100 * rows["probability"], 1, "marked")
        chances.append(Chart(one.title, dates, Axis("% of the members", limits=(0, 100)), [line]))
    figures = [Figure("meteogram", f"Meteogram for {point}", panels, caption)]
    return [*figures, *([Figure("chances", f"Probabilities at {point}", chances)] if chances else [])]


def _by_time(fields: "xr.Dataset") -> dict[str, int]:
    leads, times = fields["lead"].values, fields.indexes["time"]
    return {f"+{leads[i]} h, {format_time(times[i])}": i for i in np.flatnonzero(_shown(leads)).tolist()}


def _maps(fields: "xr.Dataset") -> list[Block]:
    times, layers = _by_time(fields), []
    for name in _MAPS:
        name = "rain" if name == "rain24" and fields[name][list(times.values())].isnull().any() else name
        quantity, (unit, shift) = describe(name), _for_people(name)
        stored = fields[name] if name in fields else fields[name[0]].sel(level=int(name[1:]))
        layers.append((quantity.title, unit, quantity.scale * stored.values + shift))
    layers.append(("Spread of sea-level pressure", "hPa", fields["mslp_spread"].values / 100))
    layers.append(("Spread of the height at 500 hPa", "m", fields["z_spread"].sel(level=500).values))
    scales = [Scale.covering(unit, values[list(times.values())]) for _, unit, values in layers]
    scales[1] = Scale(scales[1].label, scales[1].edges, "heat")

    def figure(index: int) -> Figure:
        panels = [
            Map(title, values[index], fields["lat"].values, fields["lon"].values, scale)
            for (title, _, values), scale in zip(layers, scales, strict=True)
        ]
        return Figure(
            "maps", "Ensemble mean and spread", panels, "Under high ground, values are extrapolated."
        )

    return choice("Time", {label: [figure(index)] for label, index in times.items()})


def _probability_maps(forecast: "Forecast", fields: "xr.Dataset") -> list[Block]:
    scale = Scale("% of the members", np.arange(0, 101, 10.0), "heat")
    caption = "The share of the members, not calibrated against what happened."

    def figure(index: int) -> list[Block]:
        panels = [
            Map(
                one.title,
                100 * fields[one.key].values[index],
                fields["lat"].values,
                fields["lon"].values,
                scale,
            )
            for one in forecast.thresholds
        ]
        return [Figure("probabilities", "", panels, caption)] if panels else []

    return choice("Time", {label: figure(index) for label, index in _by_time(fields).items()})
