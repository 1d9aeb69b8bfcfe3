"""How far an observation reaches: horizontally, vertically and across variables."""

from dataclasses import dataclass
from typing import Literal, get_args

import numpy as np
from numpy.typing import ArrayLike, NDArray
from scipy import sparse

from pipeline.errors import InputError
from pipeline.geometry import Geometry

__all__ = ["NEGLIGIBLE_WEIGHT", "Localization", "Taper"]

Taper = Literal["gaspari-cohn", "gaussian", "box", "none"]
_TAPERS = get_args(Taper)

#: Horizontal weights below this are dropped, and so are weights between fields.
NEGLIGIBLE_WEIGHT = 1e-3

_HALF_WIDTH_PER_LENGTH = 1.82  # gives Gaspari-Cohn the Gaussian's curvature at zero
# In lengths: just past where each taper becomes negligible.
_REACH = {"gaspari-cohn": 1.77 * _HALF_WIDTH_PER_LENGTH, "gaussian": 3.72}
_FEW_PAIRS = 5_000_000  # measuring so many takes less time and memory than loading scikit-learn
_POINTS_PER_SEARCH = 4096  # bounds the memory of a neighbour search


@dataclass(frozen=True)
class Localization:
    """Weights on the inverse error variance of each observation: horizontal × between fields.

    Lengths of both tapers are Gaussian standard deviations. For a box, `length` is its radius in grid points.
    """

    taper: Taper = "none"
    length: float = np.inf  # in the geometry's unit
    vertical_length: float = np.inf  # in ln p; 0 keeps the levels apart
    variables: Literal["together", "apart"] = "together"

    def __post_init__(self) -> None:
        if self.taper not in _TAPERS:
            raise InputError(f"Unknown taper {self.taper!r}. Choose from {', '.join(_TAPERS)}.")
        if self.variables not in ("together", "apart"):
            raise InputError(f"Variables are analysed 'together' or 'apart', not {self.variables!r}.")
        if not (self.length >= 0 and self.vertical_length >= 0):
            raise InputError(
                f"Localization lengths must be 0 or more, not {self.length} and {self.vertical_length}."
            )
        if self.length == 0 and self.taper in _REACH:
            raise InputError(f"A {self.taper} taper needs a positive length. For one point, use a box of 0.")

    @property
    def is_global(self) -> bool:
        """Whether every point gives every site its full weight."""
        return self.taper == "none" or self.length == np.inf

    def field_weights(self, geometry: Geometry) -> NDArray[np.float64]:
        """(analysed field, observed field)."""
        heights = np.array([field.log_pressure for field in geometry.fields])
        gap = np.abs(heights[:, None] - heights)
        weights = _gaussian(gap / self.vertical_length) if self.vertical_length else 1.0 * (gap == 0)
        if self.variables == "apart":
            names = np.array([f"{field.variable}{field.time_level}" for field in geometry.fields])
            weights *= names[:, None] == names
        return weights

    def distance_weights(self, distance: ArrayLike) -> NDArray[np.float64]:
        """The taper at distances in the unit of `length`."""
        distance = np.asarray(distance, dtype=np.float64)
        if self.is_global:
            return np.ones_like(distance)
        if self.taper == "box":
            return (distance <= self.length).astype(np.float64)
        taper = _gaussian if self.taper == "gaussian" else _gaspari_cohn
        weights = taper(distance / self.length)
        return np.where(weights < NEGLIGIBLE_WEIGHT, 0.0, weights)

    def site_weights(self, geometry: Geometry, sites: NDArray[np.float64]) -> sparse.csr_array:
        """(horizontal point, site), for sites given as latitude and longitude in degrees."""
        if not np.isfinite(sites).all():
            raise InputError("An observation site has no finite latitude and longitude. Remove it.")
        if self.is_global or len(sites) == 0:
            return sparse.csr_array(np.ones((geometry.point_count, len(sites))))
        if self.taper == "box":
            return _box_weights(geometry, sites, int(self.length))

        if geometry.point_count * len(sites) <= _FEW_PAIRS:
            return self._weights_of_all_pairs(geometry, sites)

        from sklearn.neighbors import BallTree

        tree = BallTree(np.radians(sites), metric="haversine")
        reach = min(_REACH[self.taper] * self.length / geometry.radius, np.pi)
        parts = []
        for first in range(0, geometry.point_count, _POINTS_PER_SEARCH):
            points = np.radians(geometry.points[first : first + _POINTS_PER_SEARCH])
            found, angles = tree.query_radius(points, reach, return_distance=True)
            starts = np.cumsum([0, *map(len, found)])
            weights = self.distance_weights(np.concatenate(angles) * geometry.radius)
            part = sparse.csr_array((weights, np.concatenate(found), starts), (len(points), len(sites)))
            part.eliminate_zeros()
            parts.append(part)
        return sparse.vstack(parts, format="csr")

    def _weights_of_all_pairs(self, geometry: Geometry, sites: NDArray[np.float64]) -> sparse.csr_array:
        """Row by row of the grid, by the haversine formula."""
        lat, lon = np.radians(sites).T
        across = np.cos(lat) * np.sin((np.radians(geometry.lon)[:, None] - lon) / 2) ** 2
        parts = []
        for row in np.radians(geometry.lat):
            haversine = np.sin((row - lat) / 2) ** 2 + np.cos(row) * across
            angles = 2 * np.arcsin(np.sqrt(haversine.clip(0, 1)))
            parts.append(sparse.csr_array(self.distance_weights(angles * geometry.radius)))
        return sparse.vstack(parts, format="csr")


def _gaussian(lengths: NDArray[np.float64]) -> NDArray[np.float64]:
    return np.exp(-0.5 * lengths**2)


def _gaspari_cohn(lengths: NDArray[np.float64]) -> NDArray[np.float64]:
    """The fifth-order piecewise rational function of Gaspari and Cohn (1999)."""
    z = np.minimum(lengths / _HALF_WIDTH_PER_LENGTH, 2.0)
    inner = 1 + z**2 * (-5 / 3 + z * (5 / 8 + z * (1 / 2 - z / 4)))
    outer = (2 - z) ** 4 * (z**2 + 2 * z - 1 / 2) / (12 * np.maximum(z, 1))
    return np.where(z <= 1, inner, outer)


def _box_weights(geometry: Geometry, sites: NDArray[np.float64], radius: int) -> sparse.csr_array:
    """Ones within `radius` rows and columns of each site's nearest grid point."""
    _, nlat, nlon = geometry.shape
    row = np.searchsorted((geometry.lat[1:] + geometry.lat[:-1]) / 2, sites[:, 0])
    column = np.rint((sites[:, 1] - geometry.lon[0]) * (nlon / 360)).astype(np.intp)
    row_steps = np.arange(-min(radius, nlat - 1), min(radius, nlat - 1) + 1)
    column_steps = np.arange(nlon) if 2 * radius >= nlon else np.arange(-radius, radius + 1)
    site, step = np.nonzero(np.isin(row[:, None] + row_steps, np.arange(nlat)))
    points = (row[site] + row_steps[step])[:, None] * nlon + (column[site, None] + column_steps) % nlon
    pairs = points.ravel(), np.repeat(site, column_steps.size)
    return sparse.csr_array((np.ones(points.size), pairs), (geometry.point_count, len(sites)))
