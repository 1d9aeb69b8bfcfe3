"""The lower boundary: orography, land and sea, and the monthly surface climatology."""

import threading
from dataclasses import dataclass
from functools import cached_property, lru_cache
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from speedy.grid import Grid
from speedy.harmonics import analyse, synthesise
from speedy.regrid import regrid_conservative, regrid_linear

__all__ = ["Boundary"]

FORMAT_VERSION = 1
_SHIPPED = Path(__file__).parent / "data" / "boundary.nc"
_UNUSED_TEMPERATURE_K = 273.0
_FIELD_CAPACITY, _WILTING_POINT = 0.30, 0.17  # volume fractions
_READING = threading.Lock()  # the NetCDF library is not thread-safe

#: The variables of a boundary file: unit, whether monthly, and the plausible range.
VARIABLES = {
    "orography": ("m", False, -1e3, 9e3),
    "land_fraction": ("1", False, 0, 1),
    "albedo": ("1", False, 0, 1),
    "high_vegetation": ("1", False, 0, 1),
    "low_vegetation": ("1", False, 0, 1),
    "land_temperature": ("K", True, 150, 350),
    "snow": ("kg m-2", True, 0, 1e5),
    "soil_water": ("1", True, 0, 1),
    "soil_water_deep": ("1", True, 0, 1),
    "sea_temperature": ("K", True, 150, 350),
    "sea_ice": ("1", True, 0, 1),
}


@dataclass(frozen=True, eq=False, repr=False)
class Boundary:
    """The surface as the model uses it: read-only fields on (lat, lon) or (month, lat, lon)."""

    grid: Grid
    orography: NDArray[np.float64]  #: m, spectrally truncated, so with ripples over the sea
    land_fraction: NDArray[np.float64]
    albedo: NDArray[np.float64]  #: of snow-free land
    vegetation: NDArray[np.float64]  #: fraction of the land whose roots reach the deep soil
    land_temperature: NDArray[np.float64]  #: K, monthly
    snow: NDArray[np.float64]  #: kg m-2, monthly
    soil_water: NDArray[np.float64]  #: volume fraction in the top 7 cm, monthly
    soil_water_deep: NDArray[np.float64]  #: volume fraction in the next 21 cm, monthly
    sea_temperature: NDArray[np.float64]  #: K, of water and ice together, monthly
    sea_ice: NDArray[np.float64]  #: fraction, monthly

    @classmethod
    def load(cls, grid: Grid, path: str | Path | None = None) -> "Boundary":
        """The shipped climatology, or that of a NetCDF file, on `grid`."""
        source = _SHIPPED if path is None else Path(path).resolve()
        if not source.is_file():
            raise ValueError(f"the boundary file {source} does not exist; check the path")
        with _READING:
            return _load(grid, source, source.stat().st_mtime_ns)

    @classmethod
    def from_fields(cls, grid: Grid, fields: dict[str, NDArray[np.float64]]) -> "Boundary":
        """Prepare the variables of a boundary file, given on `grid`."""
        raw = fields["land_fraction"]
        land = np.where(raw < 0.1, 0.0, np.where(raw > 0.9, 1.0, raw))
        prepared = {
            "orography": synthesise(analyse(fields["orography"], grid), grid),
            "land_fraction": land,
            "albedo": np.array(fields["albedo"]),
            "vegetation": np.maximum(fields["high_vegetation"] + 0.8 * fields["low_vegetation"], 0),
            "land_temperature": np.where(land > 0, fields["land_temperature"], _UNUSED_TEMPERATURE_K),
            "sea_temperature": np.where(land < 1, fields["sea_temperature"], _UNUSED_TEMPERATURE_K),
            "sea_ice": np.where(land < 1, np.maximum(fields["sea_ice"], 0), 0),
        }
        for name in ("snow", "soil_water", "soil_water_deep"):
            prepared[name] = np.where(land > 0, fields[name], 0)
        for values in prepared.values():
            values.setflags(write=False)
        return cls(grid, **prepared)

    @cached_property
    def monthly_soil_availability(self) -> NDArray[np.float64]:
        return self.soil_availability(self.soil_water, self.soil_water_deep)

    def soil_availability(
        self, soil_water: NDArray[np.float64], soil_water_deep: NDArray[np.float64]
    ) -> NDArray[np.float64]:
        """The fraction of the potential evaporation that soil this wet can supply."""
        roots = 3 * self.vegetation * np.maximum(soil_water_deep - _WILTING_POINT, 0)
        return np.minimum(
            (soil_water + roots) / (_FIELD_CAPACITY + 3 * (_FIELD_CAPACITY - _WILTING_POINT)), 1
        )


@lru_cache(maxsize=8)
def _load(grid: Grid, path: Path, modified: int) -> Boundary:
    import netCDF4

    try:
        with netCDF4.Dataset(path) as file:
            if getattr(file, "format_version", FORMAT_VERSION) != FORMAT_VERSION:
                raise ValueError(f"its format version is not {FORMAT_VERSION}; upgrade speedy-da")
            fields = {name: _read(file, name, grid) for name in VARIABLES}
    except (OSError, ValueError) as error:
        raise ValueError(f"cannot use {path} as a boundary file: {error}") from error
    return Boundary.from_fields(grid, fields)


def _read(file: Any, name: str, grid: Grid) -> NDArray[np.float64]:
    """One variable on `grid`, without gaps; `fine_<name>` stands in where `name` is too coarse."""
    unit, monthly, lowest, highest = VARIABLES[name]
    if name not in file.variables:
        raise ValueError(f"it has no variable {name!r}; it needs {', '.join(VARIABLES)}")
    variable = file[name]
    if f"fine_{name}" in file.variables and variable.shape[-1] < grid.nlon:
        variable = file[f"fine_{name}"]
    axes = variable.dimensions[-2:]
    if (
        variable.shape[:-2] != ((12,) if monthly else ())
        or len(axes) < 2
        or any(axis not in file.variables for axis in axes)
        or np.abs(file[axes[0]][:]).max() > 90
    ):
        raise ValueError(f"{name} must be on ({'12 months, ' if monthly else ''}lat, lon), with coordinates")
    lat, lon = (np.asarray(file[axis][:], np.float64) for axis in axes)
    if np.ptp(lat) < 180 - 2.5 * 180 / lat.size or np.ptp(lon) < 360 - 1.5 * 360 / lon.size:
        raise ValueError(f"{name} does not cover the globe")
    values = np.ma.filled(variable[:].astype(np.float64), np.nan)
    values[np.abs(values) > 1e19] = np.nan
    if np.isnan(values).all(axis=(-2, -1)).any():
        raise ValueError(f"{name} has a map without any value")
    slack = 1e-3 * min(highest - lowest, 1e3)
    if np.nanmin(values) < lowest - slack or np.nanmax(values) > highest + slack:
        raise ValueError(f"{name} must lie between {lowest:g} and {highest:g}; its unit must be {unit!r}")
    return _fill_gaps(_to_grid(values, lat, lon, grid))


def _to_grid(
    values: NDArray[np.float64], lat: NDArray[np.float64], lon: NDArray[np.float64], grid: Grid
) -> NDArray[np.float64]:
    if values.shape[-2:] == grid.shape and np.allclose(lon, grid.lon, atol=1e-3):
        for rows in (slice(None), slice(None, None, -1)):
            if np.allclose(lat[rows], grid.lat, atol=1e-2):
                return values[..., rows, :]
    # Cell averages of a coarser field would be a staircase.
    regrid = regrid_linear if lon.size < grid.nlon else regrid_conservative
    return regrid(values, lat, lon, grid)


def _fill_gaps(values: NDArray[np.float64]) -> NDArray[np.float64]:
    """Grow the valid area into the gaps, so that islands and lakes the source lacks get nearby values."""
    while (missing := np.isnan(values)).any():
        known = np.stack([np.where(missing, 0, values), ~missing])
        around = np.roll(known, 1, -1) + np.roll(known, -1, -1)
        around[..., 1:, :] += known[..., :-1, :]
        around[..., :-1, :] += known[..., 1:, :]
        values = np.divide(around[0], around[1], out=values.copy(), where=missing & (around[1] > 0))
    return values
