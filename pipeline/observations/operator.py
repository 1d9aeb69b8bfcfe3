"""The model's counterpart of an observation at any latitude, longitude and pressure.

H is bilinear in latitude and longitude and linear in log pressure. Its weights are never negative, so it can
be applied to variances too.
"""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike, NDArray
from scipy import sparse

from pipeline.atmosphere import GAS_CONSTANT, GRAVITY, LAPSE_EXPONENT, LAPSE_RATE, virtual
from pipeline.observations.batch import Fate
from speedy.grid import FIELDS, LEVELS_HPA, SIGMA, Grid

__all__ = ["Placement", "Terrain", "place"]

Floats = NDArray[np.float64]
FIRST_FIELD = {variable: index for index, (variable, _) in reversed(list(enumerate(FIELDS)))}
DEEPEST_STATION_M = 1000.0  # below the model's ground
_LAYER_TEMPERATURE_ERROR = 0.01  # relative, of the air between a station and the model's ground
_SCALE_HEIGHT_M = 8000.0
_LOG_SIGMA = np.log(SIGMA)


@dataclass(frozen=True)
class Terrain:
    grid: Grid
    orography: Floats  # m, on (lat, lon)


@dataclass(frozen=True)
class Placement:
    operator: sparse.csr_array  # (observation, state element); empty rows where the fate is not USED
    field: NDArray[np.intp]  # the nearest
    fates: NDArray[np.int8]
    relative_error: Floats  # that moving a surface pressure to its station's height adds


def place(
    terrain: Terrain,
    state: ArrayLike,
    variable: ArrayLike,
    lat: ArrayLike,
    lon: ArrayLike,
    pressure: ArrayLike = np.nan,
    height: ArrayLike = np.nan,
) -> Placement:
    """H for observations at `pressure` (hPa), or for ps at `height` (m; NaN means the model's ground).

    `state` is a stack of the 33 fields in SI units. Its surface pressure says where the levels lie, and its
    lowest temperature how fast pressure falls between the ground and a station.
    """
    fields = np.asarray(state, np.float64).reshape(len(FIELDS), -1)
    names, lat, lon, pressure, height = np.broadcast_arrays(
        *map(np.atleast_1d, (variable, lat, lon, pressure, height))
    )
    first = np.select([names == name for name in FIRST_FIELD], list(FIRST_FIELD.values()), -1)
    if (first < 0).any():
        raise ValueError(f"no variable {names[first < 0][0]}; choose from {', '.join(FIRST_FIELD)}")
    count, surface = names.size, names == "ps"
    located = (np.abs(lat) <= 90) & np.isfinite(lon) & (surface | (np.isfinite(pressure) & (pressure > 0)))
    is_wind = (names == "u") | (names == "v")
    row, point, weight = horizontal_weights(
        terrain.grid, np.where(located, lat, 0), np.where(located, lon, 0), is_wind
    )

    def at_sites(values: Floats) -> Floats:
        return np.bincount(row, weight * values, count).astype(np.float64)

    log_sigma = np.log(100 * np.where(located & ~surface, pressure, 1)) - at_sites(np.log(fields[-1])[point])
    rise = np.where(surface & np.isfinite(height), height, np.nan)[row] - terrain.orography.ravel()[point]
    rise = np.nan_to_num(rise).clip(-10_000, 10_000)
    fates = np.select(
        [
            ~located,
            np.where(surface, at_sites(rise) < -DEEPEST_STATION_M, log_sigma > 0),
            ~surface & (log_sigma < _LOG_SIGMA[0]),
        ],
        [Fate.MISSING, Fate.BELOW_GROUND, Fate.ABOVE_THE_TOP],
        Fate.USED,
    ).astype(np.int8)

    level = np.where(surface, 0, np.interp(log_sigma, _LOG_SIGMA, np.arange(len(SIGMA))))
    upper = level.astype(np.intp)
    lower_share = (level - upper)[row]
    # Under the lowest level the air warms by the standard lapse rate, and the rest stays as it is.
    warming = np.exp(LAPSE_EXPONENT * (names == "t") * np.maximum(log_sigma - _LOG_SIGMA[-1], 0))
    scaled = weight * warming[row] * _pressure_ratio(fields, point, rise) * (fates == Fate.USED)[row]
    element = (first + upper)[row] * fields.shape[1] + point
    weights = np.concatenate([scaled * (1 - lower_share), scaled * lower_share])
    kept = weights > 0
    entries = np.tile(row, 2)[kept], np.concatenate([element, element + fields.shape[1]])[kept]
    return Placement(
        sparse.csr_array((weights[kept], entries), (count, fields.size)),
        first + np.rint(level).astype(np.intp),
        fates,
        _LAYER_TEMPERATURE_ERROR * np.abs(at_sites(rise)) / _SCALE_HEIGHT_M,
    )


def _pressure_ratio(fields: Floats, point: NDArray[np.intp], rise: Floats) -> Floats:
    """Pressure `rise` metres above the ground, over that at the ground."""
    t, q = (fields[FIELDS.index((name, LEVELS_HPA[-1]))] for name in ("t", "q"))
    at_ground = (virtual(t, q) * SIGMA[-1] ** -LAPSE_EXPONENT)[point]
    return np.exp(-GRAVITY * rise / (GAS_CONSTANT * (at_ground - LAPSE_RATE * rise / 2)))


def horizontal_weights(
    grid: Grid, lat: Floats, lon: Floats, is_wind: NDArray[np.bool_]
) -> tuple[NDArray[np.intp], NDArray[np.intp], Floats]:
    """Triples of observation, grid point and weight.

    Past the last row a scalar tends to that row's mean, so it has one value at the pole. A wind is given
    along its own meridian even there, so it keeps the row's value at its longitude.
    """
    rows = np.interp(lat, grid.lat, np.arange(grid.nlat))
    columns = lon % 360 * (grid.nlon / 360)
    south, west = np.minimum(rows.astype(np.intp), grid.nlat - 2), columns.astype(np.intp)
    northward, eastward = rows - south, columns - west
    polar = np.where(is_wind, 0, np.maximum(np.abs(lat) - grid.lat[-1], 0) / (90 - grid.lat[-1]))
    parts = [
        (
            np.arange(lat.size),
            (south + up) * grid.nlon + (west + right) % grid.nlon,
            along * across * (1 - polar),
        )
        for up, along in enumerate([1 - northward, northward])
        for right, across in enumerate([1 - eastward, eastward])
    ]
    capped = np.flatnonzero(polar).repeat(grid.nlon)
    ring = (lat[capped] > 0) * (grid.nlat - 1) * grid.nlon + np.arange(capped.size) % grid.nlon
    row, point, weight = map(
        np.concatenate, zip(*parts, (capped, ring, polar[capped] / grid.nlon), strict=True)
    )
    return row, point, weight
