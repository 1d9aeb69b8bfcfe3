"""Cuts a local analysis into regions that other processes can do alone, with the numbers of the whole.

A region is a run of the kernel's blocks of points, laid out as a ring in the same order, so that the kernel
does the same arithmetic. The observed points in its reach follow, with no weight: they are only read.
"""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import dataclass, field, replace
from functools import lru_cache
from typing import Any, Protocol

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from pipeline.geometry import Array, Geometry
from pipeline.methods.local_plan import point_blocks
from pipeline.methods.localization import Localization
from pipeline.observations.network import Network, Observations

#: members, observations, geometry, localization, noise, tolerance → analysis
Update = Callable[[Array, Observations, Geometry, Localization, Array | None, float | None], Array]


class Workers(Protocol):
    def parts(self, size: int) -> int:
        """Into how many parts to cut `size` bytes."""

    def map(self, function: Callable[[Any], Any], items: list[Any]) -> list[Any]: ...


region_workers: ContextVar[Workers | None] = ContextVar("region_workers", default=None)


@contextmanager
def analyses_on(workers: Workers | None) -> Iterator[None]:
    """Within this context, local analyses go to `workers`."""
    token = region_workers.set(workers)
    try:
        yield
    finally:
        region_workers.reset(token)


@dataclass(frozen=True, eq=False)
class _GivenWeights(Localization):
    weights: Any = field(default=None, repr=False)  # (point, site)

    __eq__, __hash__ = object.__eq__, object.__hash__  # plans are cached by localization

    def site_weights(self, geometry: Geometry, sites: NDArray[np.float64]) -> sparse.csr_array:
        return self.weights


@dataclass(frozen=True)
class _Region:
    points: NDArray[np.intp]  # of the whole grid, for each place on the ring
    own: NDArray[np.intp]  # the places that it analyses
    rows: NDArray[np.intp]  # of the whole network
    network: Network
    geometry: Geometry
    localization: Localization


def update_by_region(
    workers: Workers,
    update: Update,
    members: Array,
    observations: Observations,
    geometry: Geometry,
    localization: Localization,
    noise: Array | None,
    tolerance: float | None,
) -> Array:
    """`noise` is (observation, member), flat, and then some padding."""
    size, used = len(members), observations.network.size * len(members)
    regions = _regions(observations.network, geometry, localization, workers.parts(members.nbytes))
    fields = members.reshape(size, -1, geometry.point_count)
    tasks = [
        (
            update,
            region.own,
            fields.take(region.points, axis=2).reshape(size, -1),
            Observations(region.network, observations.values[region.rows], observations.errors[region.rows]),
            region.geometry,
            region.localization,
            None if noise is None else np.append(noise[:used].reshape(-1, size)[region.rows], noise[used:]),
            tolerance,
        )
        for region in regions
    ]
    analysis = np.empty_like(fields)
    for region, part in zip(regions, workers.map(_analyse, tasks), strict=True):
        analysis[:, :, region.points[region.own]] = part
    return analysis.reshape(members.shape)


def _analyse(task: tuple) -> Array:
    update, own, members, observations, geometry, *rest = task
    with analyses_on(None):
        analysis = update(members, observations, geometry, *rest)
    return analysis.reshape(len(members), -1, geometry.point_count).take(own, axis=2)


@lru_cache(maxsize=2)
def _regions(network: Network, geometry: Geometry, localization: Localization, count: int) -> list[_Region]:
    weights, blocks = localization.site_weights(geometry, network.sites), point_blocks(geometry)
    return [
        _region(part.ravel(), weights, network, geometry, localization)
        for part in np.array_split(blocks, min(count, len(blocks)))
    ]


def _region(
    corners: NDArray[np.int64],
    weights: sparse.csr_array,
    network: Network,
    geometry: Geometry,
    localization: Localization,
) -> _Region:
    """`corners` are points of the grid, or -1 where a block overhangs its edge."""
    own = np.flatnonzero(corners >= 0)
    reach = weights[corners[own]].tocoo()
    needed = np.isin(network.site, reach.col)
    # The observed fields decide which fields share an analysis, so none may drop out.
    absent = ~np.isin(network.field, network.field[needed])
    needed[np.flatnonzero(absent)[np.unique(network.field[absent], return_index=True)[1]]] = True
    rows = np.flatnonzero(needed)

    operator = network.operator[rows]
    field_read, point_read = np.divmod(operator.indices, geometry.point_count)
    points = np.concatenate([np.maximum(corners, 0), np.setdiff1d(point_read, corners)])
    place = np.empty(geometry.point_count, np.intp)
    place[points] = np.arange(points.size)
    operator = sparse.csr_array(
        (operator.data, field_read * points.size + place[point_read], operator.indptr),
        (rows.size, len(geometry.fields) * points.size),
    )
    given = sparse.csr_array((reach.data, (own[reach.row], reach.col)), (points.size, len(network.sites)))
    return _Region(
        points,
        own,
        rows,
        Network(operator, network.sites, network.site[rows], network.field[rows]),
        replace(Geometry.ring(points.size), fields=geometry.fields),
        _GivenWeights(**vars(localization), weights=given),
    )
