"""What is observed and where, and the values seen at one time."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from pipeline.errors import DivergenceError
from pipeline.geometry import Array, Geometry
from pipeline.observations.response import PowerResponse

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
        if self.elements is not None and values.ndim == 1:
            return np.bincount(self.elements, values, self.operator.shape[1]).astype(values.dtype, copy=False)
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

    def covers(self, geometry: Geometry) -> NDArray[np.bool_]:
        """By field: whether its variable is observed anywhere, on any level."""
        counts = np.bincount(self.network.field, np.isfinite(self.errors), len(geometry.fields))
        seen = {field.variable for field, count in zip(geometry.fields, counts, strict=True) if count}
        return np.array([field.variable in seen for field in geometry.fields])

    response: PowerResponse | None = None  # a nonlinear operator is this function of the network's H x

    def predict(self, states: Array) -> Array:
        """What would be observed of one state or of each member."""
        seen = self.network.observe(states)
        return seen if self.response is None else self.response(seen)

    def slopes(self, state: Array) -> Array | float:
        """The operator's Jacobian at `state` is the network's H with its rows multiplied by these."""
        return 1.0 if self.response is None else self.response.slope(self.network.observe(state))

    def linearised(self, members: Array) -> "Observations":
        """Equivalent observations of H x itself, from the line that fits the response at the members.

        The scatter about the line joins the error. For a single state the line is the tangent.
        """
        if self.response is None:
            return self
        seen = self.network.observe(members)
        predicted = self.response(seen)
        centre, level = seen.mean(axis=0), predicted.mean(axis=0)
        seen, predicted = seen - centre, predicted - level
        squares, tangent = (seen**2).sum(axis=0), self.response.slope(centre)
        wide = squares > 1e-16 * (1 + centre**2)
        slope = np.divide((seen * predicted).sum(axis=0), squares, out=tangent, where=wide)
        scatter = ((predicted - slope * seen) ** 2).sum(axis=0) / max(len(members) - 1, 1)
        errors = np.sqrt(self.errors**2 + scatter) / slope
        values = centre + (self.values - level) / slope
        if not (np.isfinite(values).all() and (errors > 0).all()):
            raise DivergenceError("the members have grown so large that the nonlinear operator overflows")
        return Observations(self.network, values, errors)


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
