"""The real state that comes with the package."""

from importlib import resources
from typing import TYPE_CHECKING

from pipeline.bundled import bundled
from pipeline.ingest.horizontal import model_grid
from pipeline.ingest.reading import read_states

if TYPE_CHECKING:
    import xarray as xr

_SAMPLE_COLUMNS = 144


def sample_state(resolution: str = "t21") -> "xr.Dataset":
    """NCEP's GFS on 2011-10-11 at 00 UTC (a 72 h forecast, on a 2.5° grid) as a state."""
    # Cell averages of a coarser field would be a staircase.
    regrid = "cubic" if model_grid(resolution).nlon >= _SAMPLE_COLUMNS else "conservative"
    with resources.as_file(bundled("data/gfs_sample.grib2")) as path:
        return read_states(path, resolution, regrid)[0]
