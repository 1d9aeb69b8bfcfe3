"""The analysis/, background/ and truth/ folders of a run."""

from pathlib import Path
from typing import Any

import numpy as np

from pipeline.experiment.cycle import Cycle
from pipeline.experiment.experiment import Experiment
from pipeline.geometry import Array, Geometry
from pipeline.netcdf import Variable, write_netcdf
from pipeline.scores.diagnostics import FACTORS
from pipeline.times import time_stamp
from speedy import FIELDS, Grid
from speedy.datasets import state_layout

FORMAT_VERSION = 1
FOLDERS = ("background", "analysis", "truth")


def state_writer(folder: Path, experiment: Experiment, first_cycle: int) -> "DatedStates | Trajectories":
    on_grid = hasattr(experiment.model, "resolution")
    return DatedStates(folder, experiment) if on_grid else Trajectories(folder, experiment, first_cycle)


def _estimates(cycle: Cycle) -> dict[str, tuple[Array, Array | None]]:
    estimates: dict[str, tuple[Array, Array | None]] = {
        "background": (cycle.background.mean, np.sqrt(cycle.background.variance)),
        "analysis": (cycle.analysis.mean, np.sqrt(cycle.analysis.variance)),
    }
    return estimates | (
        {"truth": (cycle.truth.state, None)} if cycle.truth and cycle.truth.valid.any() else {}
    )


def write_estimates(path: Path, cycle: Cycle, geometry: Geometry) -> None:
    """Maps of what the method has learnt, as `bias_t` and so on, in the units of the scores."""
    coordinates: dict[str, Variable] = {
        "lat": ("lat", geometry.lat, {"units": "degrees_north"}),
        "lon": ("lon", geometry.lon, {"units": "degrees_east"}),
    }
    variables: dict[str, Variable] = {}
    for variable in geometry.variables:
        fields = {i: f for i, f in enumerate(geometry.fields) if (f.variable, f.time_level) == (variable, 0)}
        first = next(iter(fields.values()))
        if first.level is not None:
            coordinates["level"] = ("level", np.array([f.level for f in fields.values()]), {"units": "hPa"})
        for quantity, values in cycle.analysis.estimates.items():
            scale, unit = (1.0, "1") if quantity in FACTORS else (first.scale, first.unit)
            maps = scale * values.reshape(geometry.shape)[list(fields)]
            maps = maps[0] if first.level is None else maps
            variables[f"{quantity}_{variable}"] = (
                ("level", "lat", "lon")[-maps.ndim :],
                maps,
                {"units": unit},
            )
    write_netcdf(path, variables, coordinates, {"format_version": FORMAT_VERSION, "cycle": cycle.number})


class DatedStates:
    """One file for each time: the mean as a state, with `t_spread` and so on."""

    def __init__(self, folder: Path, experiment: Experiment) -> None:
        self._folder, self._experiment = folder, experiment
        self._grid = Grid(experiment.config.values()["model.resolution"])

    def add(self, cycle: Cycle) -> None:
        experiment, grid = self._experiment, self._grid
        date = experiment.schedule.date(cycle.number)
        assert date is not None

        def layout(state: Array) -> tuple[dict[str, Any], ...]:
            stack = state.reshape(-1, *grid.shape)[: len(FIELDS)]
            return state_layout(stack.astype(f"f{experiment.model.bytes_per_value}"), grid, date)

        for estimate, (mean, spread) in _estimates(cycle).items():
            variables, coordinates, attributes = layout(mean)
            if spread is not None:
                for name, (dimensions, values, own) in layout(spread)[0].items():
                    variables[f"{name}_spread"] = (dimensions, values, {"units": own["units"]})
            attributes |= {"estimate": estimate, "cycle": cycle.number, "source": experiment.source}
            attributes["assimilated"] = "yes" if estimate == "analysis" and cycle.observations else "no"
            write_netcdf(
                self._folder / estimate / f"{time_stamp(date)}.nc", variables, coordinates, attributes
            )

    def save(self) -> None:
        """Nothing is held back."""


class Trajectories:
    """For models without a SPEEDY grid: one file for each stretch of cycles, named by its first cycle."""

    def __init__(self, folder: Path, experiment: Experiment, first_cycle: int) -> None:
        self._folder, self._experiment = folder, experiment
        self._held: list[tuple[int, dict[str, tuple[Array, Array | None]]]] = []
        for estimate in FOLDERS:
            for path in (folder / estimate).glob("cycle*.nc"):
                if path.stem[5:].isdecimal() and int(path.stem[5:]) >= first_cycle:
                    path.unlink()  # from a run that was killed after its last checkpoint

    def add(self, cycle: Cycle) -> None:
        self._held.append((cycle.number, _estimates(cycle)))

    def save(self) -> None:
        if not self._held:
            return
        numbers = [number for number, _ in self._held]
        geometry = self._experiment.geometry
        coordinates: dict[str, Variable] = {
            "cycle": ("cycle", numbers, {}),
            "time": ("cycle", list(map(self._experiment.schedule.time, numbers)), {}),
        }
        for estimate in FOLDERS:
            variables: dict[str, Variable] = {}
            for part, suffix in enumerate(("",) if estimate == "truth" else ("", "_spread")):
                stack = np.array([estimates[estimate][part] for _, estimates in self._held])
                by_field = stack.reshape(len(numbers), len(geometry.fields), -1).swapaxes(0, 1)
                for field, values in zip(geometry.fields, by_field, strict=True):
                    variables[f"{field.variable}{field.level or ''}{suffix}"] = (
                        ("cycle", "point"),
                        values,
                        {},
                    )
            attributes = {
                "format_version": FORMAT_VERSION,
                "estimate": estimate,
                "source": self._experiment.source,
            }
            path = self._folder / estimate / f"cycle{numbers[0]:08d}.nc"
            write_netcdf(path, variables, coordinates, attributes)
        self._held.clear()
