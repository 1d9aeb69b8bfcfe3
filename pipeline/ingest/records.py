"""What every reader hands over: one record for each two-dimensional field of a file."""

from collections.abc import Callable
from dataclasses import dataclass
from datetime import datetime
from typing import Any

import numpy as np
from numpy.typing import NDArray

from pipeline.errors import InputError
from pipeline.ingest.quantities import QUANTITIES
from pipeline.times import format_time

MAX_POINTS = 10_000_000  # in one field; a 0.1° grid has 6.5 million
MAX_AXIS = 5_000  # rows or columns
MAX_RECORDS = 2_000_000  # fields in one call; a year of six-hourly ERA5 on 37 levels has 220,000
_COARSEST_DEGREES = 15.0
_FILL_VALUE = 1e19  # files use 1e20 and 9.97e36 without declaring them


@dataclass(frozen=True)
class Map:
    """A global field on (lat, lon), south to north and east from Greenwich; NaN where it has no value."""

    values: NDArray[np.float64]
    lat: NDArray[np.float64]
    lon: NDArray[np.float64]

    def shares_grid(self, other: "Map") -> bool:
        return self.values.shape == other.values.shape and all(
            np.allclose(a, b, rtol=0, atol=2e-3) for a, b in ((self.lat, other.lat), (self.lon, other.lon))
        )

    def nearest(self, other: "Map") -> NDArray[np.float64]:
        """This field at the points of `other`."""
        if self.shares_grid(other):
            return self.values
        rows = np.abs(other.lat[:, None] - self.lat).argmin(axis=1)
        columns = np.abs((other.lon[:, None] - self.lon + 180) % 360 - 180).argmin(axis=1)
        return self.values[np.ix_(rows, columns)]


@dataclass(frozen=True, slots=True)
class Record:
    """Where one field is, and how to load it in the file's own unit."""

    source: str  #: the file or address, for messages
    quantity: str
    time: datetime | None  #: None if the field is the same at all times
    pressure: float | None  #: Pa; None at the surface
    unit: str
    is_forecast: bool
    load: Callable[[], Map]

    def __str__(self) -> str:
        level = "" if self.pressure is None else f" at {self.pressure / 100:g} hPa"
        time = "" if self.time is None else f" for {format_time(self.time)}"
        return f"{QUANTITIES[self.quantity].description}{level}{time}"


def check_size(source: str, rows: int, columns: int) -> None:
    if rows * columns > MAX_POINTS or max(rows, columns) > MAX_AXIS:
        raise InputError(
            f"{source} has a grid of {columns} × {rows} points; the limit is {MAX_POINTS:,} points and "
            f"{MAX_AXIS:,} along a side. Coarsen it first"
        )


def check_count(source: str, records: int) -> None:
    if records > MAX_RECORDS:
        raise InputError(f"{source}: more than {MAX_RECORDS:,} fields at once; ingest the data in parts")


def global_map(source: str, values: NDArray[Any], lat: NDArray[Any], lon: NDArray[Any]) -> Map:
    """Put a field on (lat, lon) into the standard order, dropping a repeated column. It must be global."""
    lat, lon = lat.astype(np.float64), lon.astype(np.float64)
    if not (lat.size and lon.size and np.isfinite(lon).all() and (np.abs(lat) <= 90.001).all()):
        raise InputError(f"{source} has impossible latitudes or longitudes; they must be in degrees")
    extent = f"latitudes {lat.min():g} to {lat.max():g} and longitudes {lon.min():g} to {lon.max():g}"
    rows = np.argsort(lat)
    _, columns = np.unique(np.round(lon, 3) % 360, return_index=True)
    lat, lon = lat[rows].clip(-90, 90), lon[columns] % 360
    lon[0] -= 360 * (lon[0] > 359.999)
    distinct = np.diff(lon, prepend=-1) > 2e-3
    lon, columns = lon[distinct], columns[distinct]
    if not (_has_no_gap(np.diff(lon, append=lon[0] + 360)) and _reaches_the_poles(lat)):
        raise InputError(
            f"{source} is on a regional or incomplete grid ({lon.size} × {lat.size} points, {extent}); "
            f"the model needs a global one, no coarser than {_COARSEST_DEGREES:g}°"
        )
    ordered = values[rows].take(columns, axis=1).astype(np.float64, copy=False)
    ordered[np.abs(ordered) > _FILL_VALUE] = np.nan
    return Map(ordered, lat, lon)


def _has_no_gap(steps: NDArray[np.float64]) -> bool:
    return bool(steps.min() > 0 and steps.max() <= min(1.6 * np.median(steps), _COARSEST_DEGREES + 1e-3))


def _reaches_the_poles(lat: NDArray[np.float64]) -> bool:
    steps = np.diff(lat)
    return lat.size > 3 and _has_no_gap(steps) and max(90 + lat[0], 90 - lat[-1]) <= 1.1 * steps.max()
