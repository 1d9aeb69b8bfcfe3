"""A run of the model alone, from file to file."""

import os
from datetime import timedelta
from pathlib import Path
from typing import TYPE_CHECKING

from speedy.datasets import dataset_grid, standard_order, storable_time
from speedy.files import whole_file
from speedy.forcing import Surface
from speedy.grid import Grid
from speedy.model import Model
from speedy.state import State

if TYPE_CHECKING:
    import xarray as xr

__all__ = ["simulate"]

MAX_HOURS = 100 * 8784
BYTES_PER_COLUMN = 1000  # of a member: its state, a copy, its fields and its radiation


def simulate(
    out: str | Path,
    *,
    start: str | Path | None = None,
    resolution: str | None = None,
    members: int | None = None,
    hours: float = 24,
    diurnal_cycle: bool | None = None,
    sppt: bool | None = None,
    seed: int = 0,
) -> "xr.Dataset":
    """Run from a state file, or from rest, and write the final state so that it can be continued exactly.

    The resolution and the members are by default the file's, else T21 and one. Several members from a single
    state get stochastic physics unless `sppt` says otherwise, since they would all be the same without it.
    The file's surface fields (sst and so on) are used for the whole run, and passed on. So is its choice
    of a diurnal cycle, unless `diurnal_cycle` says otherwise.
    """
    if not 0 <= hours <= MAX_HOURS:
        raise ValueError(f"hours must be between 0 and {MAX_HOURS:,}, not {hours}")
    _require_writable(Path(out))
    dataset = None if start is None else _open(Path(start))
    grid = Grid(resolution or "t21") if resolution or dataset is None else dataset_grid(dataset)
    stored = 1 if dataset is None else dataset.sizes.get("member", 1)
    members = stored if members is None else members
    _require_members(members, stored, grid)
    if sppt is None:
        sppt = members > stored or (dataset is not None and "restart_pattern" in dataset)
    if diurnal_cycle is None:
        diurnal_cycle = dataset is not None and dataset.attrs.get("diurnal_cycle") == "on"
    model = Model(grid.resolution, diurnal_cycle=diurnal_cycle, sppt=sppt, seed=seed)
    state = model.rest(members=members) if dataset is None else _first_state(model, dataset, members)
    storable_time(state.time + timedelta(hours=hours))
    surface = {name: dataset[name] for name in Surface.__dataclass_fields__ if dataset and name in dataset}
    maps = {name: field.transpose("lat", "lon").values for name, field in surface.items()}
    final = model.to_xarray(model.run(state, hours, Surface(**maps)), restart=True)
    final = final.assign({name: (("lat", "lon"), maps[name], surface[name].attrs) for name in maps})
    final.attrs["source"] = f"simulated by SPEEDY {grid.resolution.upper()}"
    final.attrs["diurnal_cycle"] = "on" if diurnal_cycle else "off"
    with whole_file(out) as scratch:
        final.to_netcdf(scratch)
    return final


def _open(path: Path) -> "xr.Dataset":
    import xarray as xr

    if not path.is_file():
        raise ValueError(f"there is no file {path}")
    try:
        with xr.open_dataset(path.resolve(), engine="netcdf4") as dataset:
            return standard_order(dataset).load()
    except (OSError, RuntimeError):
        raise ValueError(f"{path} is not a whole NetCDF file; `speedy-da ingest` makes states") from None


def _require_writable(out: Path) -> None:
    """Before the run, which may be long."""
    if out.is_dir():
        raise ValueError(f"{out} is a folder; name a file")
    folder = next(parent for parent in out.absolute().parents if parent.exists())
    if not (folder.is_dir() and os.access(folder, os.W_OK)):
        raise ValueError(f"{folder} is not a folder that you can write in; name another place for {out.name}")


def _require_members(members: int, stored: int, grid: Grid) -> None:
    if members < 1 or stored not in (1, members):
        raise ValueError(f"members must be {'1 or more' if stored == 1 else f'{stored}, as in the file'}")
    needed = members * BYTES_PER_COLUMN * grid.nlat * grid.nlon
    if needed > os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE"):
        raise ValueError(f"{members:,} members need about {needed / 1e9:,.0f} GB of memory; ask for fewer")


def _first_state(model: Model, dataset: "xr.Dataset", members: int) -> State:
    state = model.from_xarray(dataset)
    if state.members == members:
        return state
    fields, slabs = model.to_fields(state).repeat(members, axis=0), state.slabs.repeat(members, axis=0)
    return model.from_fields(fields, state.time, memory={"slabs": slabs})
