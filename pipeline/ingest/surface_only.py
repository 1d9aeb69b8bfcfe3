"""States from sources that have no upper air."""

from typing import TYPE_CHECKING

import numpy as np

from pipeline.ingest import horizontal
from pipeline.ingest.snapshot import Snapshot
from pipeline.ingest.states import FLAGS, assemble_state, regridded_ground
from pipeline.ingest.surface import surface_fields
from pipeline.ingest.vertical import Array, move_surface_pressure, standard_atmosphere
from speedy import LEVELS_HPA, Boundary, Grid

if TYPE_CHECKING:
    import xarray as xr


def surface_state(snapshot: Snapshot, grid: Grid, regrid: str) -> "xr.Dataset":
    """The real surface under a standard atmosphere at rest, all of whose levels are flagged as filled."""
    ps, rise = regridded_ground(snapshot, grid, regrid)
    moved = move_surface_pressure(ps, rise, _air_temperature(snapshot, grid))
    extras = dict.fromkeys(FLAGS, np.ones(len(LEVELS_HPA))) | surface_fields(snapshot, grid)
    fields = standard_atmosphere(moved).astype(np.float32)
    return assemble_state(fields, grid, snapshot.time, extras, {"kind": "surface", "regrid": regrid})


def _air_temperature(snapshot: Snapshot, grid: Grid) -> Array:
    """At the ground: the source's 2 m temperature, or else the month's climate."""
    boundary, month = Boundary.load(grid), snapshot.time.month - 1
    land = boundary.land_fraction
    climate = land * boundary.land_temperature[month] + (1 - land) * boundary.sea_temperature[month]
    if not (screen := snapshot.optional("screen_temperature")):
        return climate
    (known,) = horizontal.regrid([screen], grid, "conservative")
    return np.where(np.isnan(known), climate, known)
