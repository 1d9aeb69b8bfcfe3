"""The states themselves: maps for a model on the globe, and trajectories for the others."""

from pathlib import Path

import numpy as np

from pipeline.geometry import Array
from pipeline.labels import field_name, with_unit
from pipeline.netcdf import read_netcdf
from pipeline.report.comparison import Comparison
from pipeline.report.entries import Entry
from pipeline.report.figures import Axis, Chart, Figure, Image, Map, Scale, Series
from pipeline.report.page import Block, choice
from pipeline.report.sections import featured

SHOWN_CYCLES = 150
CYCLES_IN_LINES = 40
MOST_COLUMNS = 400  # of a ring
FEW_POINTS = 4  # so many or fewer are drawn as lines
MOST_MARKED_SITES = 5000
_TO_SCORE_UNITS = {"g/kg": 1e3, "hPa": 1e-2}
_ESTIMATES = ("truth", "analysis", "background")
_INCREMENT = "Increment: analysis − background"


def on_the_globe(comparison: Comparison) -> bool:
    return any("model.resolution" in entry.run.settings for entry in comparison.ranked)


def states(comparison: Comparison) -> list[Block]:
    """Nothing, for a run whose states were deleted."""
    draw = _maps if on_the_globe(comparison) else _trajectories
    return choice("Run", {entry.label: draw(entry) for entry in featured.shown_alone(comparison)})


def _load(path: Path) -> dict[str, np.ndarray] | None:
    contents = read_netcdf(path)
    return contents[0] if contents else None


def _four_fields(
    truth: Array | None, analysis: Array, background: Array, unit: str
) -> list[tuple[str, Array, Scale]]:
    """Truth and analysis share a scale."""
    label = "model units" if unit == "1" else unit
    wholes = {"Analysis": analysis} if truth is None else {"Truth": truth, "Analysis": analysis}
    differences = {} if truth is None else {"Error: analysis − truth": analysis - truth}
    differences[_INCREMENT] = analysis - background
    scale = Scale.covering(label, *wholes.values(), centred=unit == "m/s")
    return [
        *((title, field, scale) for title, field in wholes.items()),
        *((title, field, Scale.covering(label, field, centred=True)) for title, field in differences.items()),
    ]


def _maps(entry: Entry) -> list[Block]:
    history, folder = entry.histories[0], entry.run.path
    time = str(history.times[-1])
    name = "".join(filter(str.isdigit, time))[:10] + ".nc"
    truth, analysis, background = (_load(folder / estimate / name) for estimate in _ESTIMATES)
    if analysis is None or background is None:
        return []
    lat, lon, sites = analysis["lat"], analysis["lon"], _sites(entry, name, analysis)
    caption = f"The last analysis, {time[:16].replace('T', ' ')} UTC, smoothed between the grid's points."
    caption += " Levels follow the terrain, and are named by their pressure over the sea."
    caption += " Dots mark the observed places." * (sites is not None)
    groups = featured.by_level(list(history.units), every=False).values()
    order = list(featured.by_variable(list(history.units)))
    figures = {}
    for variable, level in sorted(
        dict.fromkeys(f for group in groups for f in group), key=lambda f: order.index(f[0])
    ):
        unit = history.units[variable, level]
        index = analysis["level"].tolist().index(level) if level else ...
        true, ours, before = (
            None if state is None else state[variable][index] * _TO_SCORE_UNITS.get(unit, 1)
            for state in (truth, analysis, background)
        )
        assert ours is not None and before is not None
        panels = [
            Map(title, values, lat, lon, scale, sites if title == _INCREMENT else None)
            for title, values, scale in _four_fields(true, ours, before, unit)
        ]
        title = field_name(variable, level)
        figures[title] = [Figure("map", with_unit(title, unit), panels, caption)]
    return choice("Field", figures)


def _sites(entry: Entry, name: str, state: dict[str, np.ndarray]) -> Array | None:
    settings, record = entry.run.settings, _load(entry.run.path / "observations" / name)
    if record is not None:
        used = record["fate"] == 0
        places = np.unique(record["lat"][used] + 1j * record["lon"][used])
    elif settings["observations.network"] == "grid":
        lat, lon = (state[axis][:: settings["observations.stride"]] for axis in ("lat", "lon"))
        places = np.add.outer(lat, 1j * lon).ravel()
    else:
        return None
    return np.column_stack([places.real, places.imag]) if 0 < places.size <= MOST_MARKED_SITES else None


def _last_cycles(folder: Path) -> dict[str, np.ndarray]:
    """The variables of the last files, with `cycle` among them."""
    parts: list[dict[str, np.ndarray]] = []
    for path in sorted(folder.glob("cycle*.nc"), reverse=True):
        if sum(part["cycle"].size for part in parts) >= SHOWN_CYCLES or (part := _load(path)) is None:
            break
        parts.insert(0, part)
    names = parts[0] if parts else ()
    return {name: np.concatenate([part[name] for part in parts])[-SHOWN_CYCLES:] for name in names}


def _trajectories(entry: Entry) -> list[Block]:
    truth, analysis, background = (_last_cycles(entry.run.path / estimate) for estimate in _ESTIMATES)
    if len({len(stack.get("cycle", ())) for stack in (truth, analysis, background)}) > 1 or not truth:
        return []
    cycles, options = truth["cycle"], {}
    for (variable, level), unit in entry.histories[0].units.items():
        name = f"{variable}{level or ''}"
        true, ours, spread = truth[name], analysis[name], analysis[f"{name}_spread"]
        if true.shape[1] <= FEW_POINTS:
            figures = _few_variables(cycles, true, ours, spread, name, unit)
        else:
            figures = [_ring(cycles, true, ours, background[name], name, unit)]
        options[field_name(variable, level)] = figures
    return choice("Field", options)


def _ring(
    cycles: np.ndarray, truth: Array, analysis: Array, background: Array, name: str, unit: str
) -> Figure:
    truth, analysis, background = (field[:, :MOST_COLUMNS] for field in (truth, analysis, background))
    x = Axis("Cycle", tight=True, limits=(cycles[0] - 0.5, cycles[-1] + 0.5))
    y = Axis("Position (grid points)", tight=True, limits=(-0.5, truth.shape[1] - 0.5))
    panels = [
        Image(title, field.T, x, y, scale)
        for title, field, scale in _four_fields(truth, analysis, background, unit)
    ]
    caption = f"The last {cycles.size} cycles" + f", at the first {MOST_COLUMNS} points" * (
        truth.shape[1] == MOST_COLUMNS
    )
    return Figure("states", f"{name} in space and time", panels, f"{caption}.")


def _few_variables(
    cycles: np.ndarray, truth: Array, analysis: Array, spread: Array, name: str, unit: str
) -> list[Figure]:
    names = [f"{name}[{index}]" for index in range(truth.shape[1])]
    paths, errors = [], []
    portrait = [
        Series("", analysis[:, 0], analysis[:, -1], 0, "points"),
        Series("", truth[:, 0], truth[:, -1], "grey", "points"),
    ]
    phases = Chart(
        f"Phase plane, {cycles.size} cycles",
        Axis(with_unit(names[0], unit)),
        Axis(with_unit(names[-1], unit)),
        portrait,
    )
    cycles, truth, analysis, spread = (part[-CYCLES_IN_LINES:] for part in (cycles, truth, analysis, spread))
    for title, true, ours, width in zip(names, truth.T, analysis.T, spread.T, strict=True):
        lines = [Series("Analysis", cycles, ours, 0, "points"), Series("Truth", cycles, true, "grey")]
        paths.append(Chart(title, featured.CYCLE_AXIS, Axis(with_unit(title, unit)), lines))
        lines = [Series("Analysis − truth", cycles, ours - true, 1)]
        lines += [Series("± 2 spreads", cycles, sign * 2 * width, "grey") for sign in (1, -1)]
        errors.append(Chart(title, featured.CYCLE_AXIS, Axis(with_unit("Error", unit)), lines))
    caption = f"The last {cycles.size} cycles."
    return [
        Figure("states", "Truth and analysis", paths + [phases] * (len(names) > 1), caption),
        Figure(
            "state-errors",
            "Error within the spread",
            errors,
            f"{caption} About 95 % should lie between the grey lines.",
        ),
    ]
