"""What is observed and where, and the values seen at one time."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from pipeline.geometry import Array, Geometry

__all__ = ["Network", "Observations", "grid_network", "point_network"]


@dataclass(frozen=True, eq=False)
class Network:
    """A linear observation operator, with the place of each observation.

    A network is compared by identity, so neighbour searches can be cached for as long as it is reused.
    """

    operator: sparse.csr_array  # H: (observation, state element)
    sites: NDArray[np.float64]  # (site, 2): latitude and longitude in degrees
    site: NDArray[np.intp]  # by observation: its row of `sites`; never decreasing
    field: NDArray[np.intp]  # by observation: the nearest of the geometry's fields

    @property
    def size(self) -> int:
        return self.site.size

    @cached_property
    def elements(self) -> NDArray[np.intp] | None:
        """The observed state elements, if H only selects; otherwise None."""
        selects = np.all(np.diff(self.operator.indptr) == 1) and np.all(self.operator.data == 1)
        return self.operator.indices.astype(np.intp) if selects else None

    def observe(self, states: Array) -> Array:
        """H applied to one state or to each member."""
        if self.elements is not None:
            return states.take(self.elements, axis=-1)
        return (self.operator @ states.T).T.astype(states.dtype)

    def scatter(self, values: Array) -> Array:
        """Hᵀ applied to one value for each observation."""
        return (self.operator.T @ values).astype(values.dtype)

    def select(self, rows: NDArray[np.intp]) -> "Network":
        """The network of some observations, given in order, without the sites that are left empty."""
        kept, site = np.unique(self.site[rows], return_inverse=True)
        return Network(self.operator[rows], self.sites[kept], site, self.field[rows])


@dataclass(frozen=True)
class Observations:
    """Values with independent errors, in state units.

    An observation that is set aside keeps its place, with an infinite error and a finite value.
    """

    network: Network
    values: NDArray[np.float64]
    errors: NDArray[np.float64]  # standard deviations


def grid_network(geometry: Geometry, stride: int = 1, fields: Sequence[int] | None = None) -> Network:
    """The given fields (default: all) at the points whose two indices are multiples of `stride`."""
    return point_network(geometry, grid_points(geometry, stride), fields)


def grid_points(geometry: Geometry, stride: int) -> NDArray[np.intp]:
    return np.arange(geometry.point_count).reshape(geometry.shape[1:])[::stride, ::stride].ravel()


def point_network(
    geometry: Geometry, points: NDArray[np.intp], fields: Sequence[int] | None = None
) -> Network:
    """The given fields (default: all) at some of the geometry's horizontal points."""
    observed = np.arange(len(geometry.fields)) if fields is None else np.asarray(fields, dtype=np.intp)
    site = np.repeat(np.arange(points.size), observed.size)
    field = np.tile(observed, points.size)
    operator = sparse.csr_array(
        (np.ones(site.size), field * geometry.point_count + points[site], np.arange(site.size + 1)),
        shape=(site.size, geometry.size),
    )
    return Network(operator, geometry.points[points], site, field)
