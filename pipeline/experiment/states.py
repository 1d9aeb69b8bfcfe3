"""The analysis/, background/ and truth/ folders of a run."""

from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np

from pipeline.experiment.cycle import Cycle
from pipeline.experiment.experiment import Experiment
from pipeline.geometry import Array, Geometry
from pipeline.report.diagnostics import FACTORS
from pipeline.times import time_stamp
from speedy.files import whole_file

if TYPE_CHECKING:
    import xarray as xr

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


def write_dataset(dataset: "xr.Dataset", path: Path) -> None:
    # SciPy's writer is several times faster than HDF5 on files this small.
    with whole_file(path) as scratch:
        dataset.to_netcdf(scratch, engine="scipy")


def write_estimates(path: Path, cycle: Cycle, geometry: Geometry) -> None:
    """Maps of what the method has learnt, as `bias_t` and so on, in the units of the scores."""
    import xarray as xr

    dataset = xr.Dataset(coords={"lat": geometry.lat, "lon": geometry.lon})
    dataset.attrs = {"format_version": FORMAT_VERSION, "cycle": cycle.number}
    for quantity, values in cycle.analysis.estimates.items():
        for variable in geometry.variables:
            fields = {
                i: f for i, f in enumerate(geometry.fields) if (f.variable, f.time_level) == (variable, 0)
            }
            first = next(iter(fields.values()))
            scale, unit = (1.0, "1") if quantity in FACTORS else (first.scale, first.unit)
            maps = xr.DataArray(
                scale * values.reshape(geometry.shape)[list(fields)], dims=("level", "lat", "lon")
            )
            maps = (
                maps[0]
                if first.level is None
                else maps.assign_coords(level=[f.level for f in fields.values()])
            )
            dataset[f"{quantity}_{variable}"] = maps.assign_attrs(units=unit)
    write_dataset(dataset, path)


class DatedStates:
    """One file for each time: the mean as a state, with `t_spread` and so on."""

    def __init__(self, folder: Path, experiment: Experiment) -> None:
        self._folder, self._experiment = folder, experiment

    def add(self, cycle: Cycle) -> None:
        from speedy import FIELDS, Grid, fields_to_dataset

        experiment = self._experiment
        date, grid = (
            experiment.schedule.date(cycle.number),
            Grid(experiment.config.table()["model"]["resolution"]),
        )
        assert date is not None

        def dataset_of(state: Array) -> "xr.Dataset":
            return fields_to_dataset(state.reshape(-1, *grid.shape)[: len(FIELDS)], grid, date)

        for estimate, (mean, spread) in _estimates(cycle).items():
            dataset = dataset_of(mean)
            if spread is not None:
                dataset = dataset.assign(
                    {
                        f"{name}_spread": (values.dims, values.data, {"units": values.attrs["units"]})
                        for name, values in dataset_of(spread).items()
                    }
                )
            dataset.attrs |= {"estimate": estimate, "cycle": cycle.number, "source": experiment.source}
            dataset.attrs["assimilated"] = "yes" if estimate == "analysis" and cycle.observations else "no"
            write_dataset(dataset, self._folder / estimate / f"{time_stamp(date)}.nc")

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
        import xarray as xr

        if not self._held:
            return
        numbers = [number for number, _ in self._held]
        geometry = self._experiment.geometry
        coordinates = {
            "cycle": numbers,
            "time": ("cycle", list(map(self._experiment.schedule.time, numbers))),
        }
        for estimate in FOLDERS:
            variables = {}
            for part, suffix in enumerate(("",) if estimate == "truth" else ("", "_spread")):
                stack = np.array([estimates[estimate][part] for _, estimates in self._held])
                by_field = stack.reshape(len(numbers), len(geometry.fields), -1).swapaxes(0, 1)
                for field, values in zip(geometry.fields, by_field, strict=True):
                    variables[f"{field.variable}{field.level or ''}{suffix}"] = (("cycle", "point"), values)
            attributes = {
                "format_version": FORMAT_VERSION,
                "estimate": estimate,
                "source": self._experiment.source,
            }
            path = self._folder / estimate / f"cycle{numbers[0]:08d}.nc"
            write_dataset(xr.Dataset(variables, coordinates, attributes), path)
        self._held.clear()
