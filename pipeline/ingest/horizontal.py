"""From a source's grid to the model's."""

from collections.abc import Iterable, Iterator
from functools import cache, lru_cache

import numpy as np
from numpy.typing import NDArray

from pipeline.errors import InputError
from pipeline.ingest.records import Map
from speedy import Grid, regrid_conservative

METHODS = ("conservative", "cubic")
_BATCH_POINTS = 2_000_000
_HALO = 12  # points; a cubic spline's memory of its ends fades 3.7-fold with each


@cache
def model_grid(resolution: str) -> Grid:
    try:
        return Grid(resolution.lower())
    except ValueError as error:
        raise InputError(str(error)) from None


def check_method(method: str) -> None:
    if method not in METHODS:
        raise InputError(f"unknown regridding {method!r}; choose from {', '.join(METHODS)}")


def regrid(maps: Iterable[Map], grid: Grid, method: str, is_wind: bool = False) -> NDArray[np.float64]:
    """Stack maps on the model's grid, holding only a few of them in memory at a time."""
    parts = []
    for batch in _batches(maps):
        values, lat, lon = np.stack([field.values for field in batch]), batch[0].lat, batch[0].lon
        if method == "conservative":
            parts.append(regrid_conservative(values, lat, lon, grid))
        else:
            near, far = _cubic_weights(tuple(lat), tuple(lon), grid)
            # Seen from across the pole, east and north point the other way.
            parts.append(near[0] @ values @ near[1] + (-1 if is_wind else 1) * (far[0] @ values @ far[1]))
    return np.concatenate(parts)


def _batches(maps: Iterable[Map]) -> Iterator[list[Map]]:
    batch: list[Map] = []
    for field in maps:
        if batch and (len(batch) * field.values.size > _BATCH_POINTS or not field.shares_grid(batch[0])):
            yield batch
            batch = []
        batch.append(field)
    yield batch


@lru_cache(maxsize=4)
def _cubic_weights(
    lat: tuple[float, ...], lon: tuple[float, ...], grid: Grid
) -> list[tuple[NDArray[np.float64], NDArray[np.float64]]]:
    """Row and column weights for the target's own meridian, and for its continuation beyond the poles."""
    rows, columns = np.arange(len(lat)), np.arange(len(lon))
    mirrored = rows[np.abs(lat) < 90 - 1e-3]
    south, north = mirrored[:_HALO][::-1], mirrored[-_HALO:][::-1]
    meridian = np.concatenate([-180 - np.take(lat, south), lat, 180 - np.take(lat, north)])
    along = _spline_weights(meridian, np.concatenate([south + len(lat), rows, north + len(lat)]), grid.lat)
    along = np.pad(along, ((0, 2 * len(lat) - len(along)), (0, 0)))
    wrapped = np.arange(-_HALO, len(lon) + _HALO)
    circle = np.take(lon, wrapped, mode="wrap") + 360 * (wrapped // len(lon))
    return [
        (part.T, _spline_weights(circle, wrapped % columns.size, (grid.lon + turn) % 360))
        for part, turn in zip(np.split(along, 2), (0, 180), strict=True)
    ]


def _spline_weights(
    knots: NDArray[np.float64], origins: NDArray[np.intp], targets: NDArray[np.float64]
) -> NDArray[np.float64]:
    """Interpolation is linear in the data, so its weights are what it makes of unit impulses."""
    import xarray as xr

    impulses = (np.arange(origins.max() + 1)[:, None] == origins).astype(np.float64)
    return xr.DataArray(impulses, {"x": knots}, ("origin", "x")).interp(x=targets, method="cubic").values
