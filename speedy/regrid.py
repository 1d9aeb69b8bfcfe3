"""Moving global latitude-longitude fields to a model grid."""

import numpy as np
from numpy.typing import ArrayLike, NDArray

from speedy.grid import Grid

__all__ = ["regrid_conservative", "regrid_linear"]


def regrid_conservative(values: ArrayLike, lat: ArrayLike, lon: ArrayLike, grid: Grid) -> NDArray[np.float64]:
    """Average global fields on (..., lat, lon) over the cells of `grid`, keeping their global mean.

    The coordinates are in degrees, in any order and from any origin. NaN marks a missing value: a cell
    gets the mean of its valid part, or NaN if it has none.
    """
    return _weighted_mean(values, *cell_overlaps(lat, lon, grid))


def cell_overlaps(
    lat: ArrayLike, lon: ArrayLike, grid: Grid
) -> tuple[NDArray[np.float64], NDArray[np.float64]]:
    """What each row of `grid` shares with each source row, in sin(lat); and each column, in degrees."""
    lat, lon = np.asarray(lat, np.float64), np.asarray(lon, np.float64) % 360
    rows = _overlap(_sine_bounds(grid.lat), _sine_bounds(lat))
    target, source = _longitude_bounds(grid.lon), _longitude_bounds(lon)
    columns = np.sum([_overlap(target, source + turn) for turn in (-360, 0, 360)], axis=0)
    return rows, columns


def regrid_linear(values: ArrayLike, lat: ArrayLike, lon: ArrayLike, grid: Grid) -> NDArray[np.float64]:
    """Interpolate bilinearly, constant beyond the last row; the arguments are `regrid_conservative`'s."""
    lat, lon = np.asarray(lat, np.float64), np.asarray(lon, np.float64)
    order = np.argsort(lat)
    rows = np.array([np.interp(grid.lat, lat[order], unit[order]) for unit in np.eye(lat.size)])
    columns = np.array([np.interp(grid.lon, lon, unit, period=360) for unit in np.eye(lon.size)])
    return _weighted_mean(values, rows.T, columns.T)


def _weighted_mean(
    values: ArrayLike, rows: NDArray[np.float64], columns: NDArray[np.float64]
) -> NDArray[np.float64]:
    values = np.asarray(values, np.float64)
    valid = np.isfinite(values)
    total = rows @ np.where(valid, values, 0) @ columns.T
    weight = np.outer(rows.sum(1), columns.sum(1)) if valid.all() else rows @ valid @ columns.T
    return np.divide(total, weight, out=np.full_like(total, np.nan), where=weight > 1e-12)


def _sine_bounds(lat: NDArray[np.float64]) -> NDArray[np.float64]:
    """Each row's southern and northern edge in sin(lat); Gaussian rows get their quadrature's areas."""
    order = np.argsort(lat)
    ascending = lat[order]
    edges = np.sin(np.radians(np.concatenate([[-90], (ascending[1:] + ascending[:-1]) / 2, [90]])))
    if ascending[-1] < 90:
        roots, weights = np.polynomial.legendre.leggauss(lat.size)
        if np.allclose(ascending, np.degrees(np.arcsin(roots)), rtol=0, atol=2e-3):
            edges = np.concatenate([[-1], np.cumsum(weights) - 1])
    return np.array([edges[:-1], edges[1:]])[:, np.argsort(order)]


def _longitude_bounds(lon: NDArray[np.float64]) -> NDArray[np.float64]:
    order = np.argsort(lon)
    ring = np.concatenate([[lon.max() - 360], lon[order], [lon.min() + 360]])
    edges = (ring[1:] + ring[:-1]) / 2
    return np.array([edges[:-1], edges[1:]])[:, np.argsort(order)]


def _overlap(target: NDArray[np.float64], source: NDArray[np.float64]) -> NDArray[np.float64]:
    """The length that each target interval shares with each source interval."""
    return np.maximum(np.minimum.outer(target[1], source[1]) - np.maximum.outer(target[0], source[0]), 0)
