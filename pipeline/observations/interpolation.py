"""The yardstick that uses no model: the observations, simply interpolated."""

from functools import lru_cache

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from pipeline.geometry import Array, Geometry
from pipeline.observations.network import Network, Observations
from pipeline.observations.triangles import triangle_weights


class GridInterpolation:
    """Linear in longitude (periodic), then in latitude (constant beyond the last row)."""

    def __init__(self, network: Network, geometry: Geometry) -> None:
        self._geometry = geometry
        lat, lon = np.unique(network.sites[:, 0]), np.unique(network.sites[:, 1])
        self._shape = len(geometry.fields), lat.size, lon.size
        self._rows = _weights(np.interp(geometry.lat, lat, np.arange(lat.size)), lat.size)
        round_trip = np.append(lon, lon[0] + 360)
        self._columns = _weights(np.interp(geometry.lon, round_trip, np.arange(lon.size + 1)), lon.size)

    def __call__(self, observations: Observations) -> Array:
        """A state vector; NaN in the fields that are not observed."""
        network = observations.network
        fields, rows, columns = self._shape
        values = np.full((rows * columns, fields), np.nan)
        values[network.site, network.field] = np.where(
            np.isfinite(observations.errors), observations.values, np.nan
        )
        by_column = values.reshape(rows, columns, fields).transpose(1, 0, 2).reshape(columns, -1)
        by_row = (self._columns @ by_column).reshape(-1, rows, fields).transpose(1, 2, 0).reshape(rows, -1)
        return (self._rows @ by_row).reshape(self._geometry.lat.size, fields, -1).transpose(1, 0, 2).ravel()


class ScatteredInterpolation:
    """For grid points in any pattern: field by field, linear within spherical triangles."""

    def __init__(self, geometry: Geometry) -> None:
        self._geometry = geometry

    def __call__(self, observations: Observations) -> Array:
        """A state vector; NaN in the fields that are not observed."""
        network, used = observations.network, np.isfinite(observations.errors)
        table = np.full((len(self._geometry.fields), len(network.sites)), np.nan)
        table[network.field[used], network.site[used]] = observations.values[used]
        return np.concatenate([spread_out(values, network.sites, self._geometry) for values in table])


def spread_out(values: Array, sites: NDArray[np.float64], geometry: Geometry) -> Array:
    """From the sites that have a value to every horizontal point."""
    known = np.isfinite(values)
    if not known.any():
        return np.full(geometry.point_count, np.nan)
    if geometry.lat.size == 1:
        return np.interp(geometry.lon, sites[known, 1], values[known], period=360)
    return _cached_weights(sites[known].tobytes(), geometry) @ values[known]


@lru_cache(maxsize=48)  # more than the fields of a state
def _cached_weights(sites: bytes, geometry: Geometry) -> sparse.csr_array:
    return triangle_weights(np.frombuffer(sites).reshape(-1, 2), geometry.points)


def _weights(positions: Array, count: int) -> sparse.csr_array:
    """Linear weights for fractional indices into `count` values that wrap around."""
    below = np.floor(positions).astype(np.intp)
    share = positions - below
    targets = np.tile(np.arange(positions.size), 2)
    sources = np.concatenate([below, below + 1]) % count
    return sparse.csr_array((np.concatenate([1 - share, share]), (targets, sources)), (positions.size, count))
