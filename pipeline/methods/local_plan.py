"""Which observations reach which state elements, laid out for fortran/analysis/local/plan.f90."""

import ctypes
from dataclasses import dataclass
from functools import lru_cache

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from pipeline.errors import InputError
from pipeline.geometry import Geometry
from pipeline.methods.localization import NEGLIGIBLE_WEIGHT, Localization
from pipeline.observations.network import Network

__all__ = ["Group", "Plan", "field_groups", "local_plan"]

_BLOCK_SIZE = 4
_BAND_BLOCKS = 32  # blocks are visited in bands this wide, so that the next row finds its sites still cached


@dataclass(frozen=True)
class Group:
    """Fields that weigh the observations alike, and so share their analyses."""

    fields: NDArray[np.intp]
    observations: NDArray[np.intp]  # those of some weight, in order
    weights: NDArray[np.float64]


@lru_cache(maxsize=4)
def field_groups(network: Network, geometry: Geometry, localization: Localization) -> tuple[Group, ...]:
    _check(network, geometry)
    table = localization.field_weights(geometry)[:, np.unique(network.field)]
    rows, row_of_field = np.unique(np.where(table < NEGLIGIBLE_WEIGHT, 0, table), axis=0, return_inverse=True)
    column = np.unique(network.field, return_inverse=True)[1]
    groups = []
    for index, row in enumerate(rows):
        observations = np.flatnonzero(row[column])
        groups.append(Group(np.flatnonzero(row_of_field == index), observations, row[column[observations]]))
    return tuple(groups)


def _check(network: Network, geometry: Geometry) -> None:
    """The kernel trusts every index."""
    indices = [
        (network.site, len(network.sites)),
        (network.field, len(geometry.fields)),
        (network.operator.indices, geometry.size),
    ]
    if (
        network.operator.shape != (network.size, geometry.size)
        or network.operator.format != "csr"
        or network.field.shape != network.site.shape
        or any(np.any((index < 0) | (index >= count)) for index, count in indices)
        or np.any(np.diff(network.site) < 0)
        or not np.isfinite(network.operator.data).all()
    ):
        raise InputError(
            f"The network does not fit the state. It needs a finite CSR operator of {network.size} × "
            f"{geometry.size}, and for each observation, in the order of the sites, a field and a site that "
            "exist."
        )


class Plan:
    """The arrays that the kernel reads, and a C structure at `address` that points to them."""

    def __init__(self, network: Network, geometry: Geometry, localization: Localization) -> None:
        self.groups = field_groups(network, geometry, localization)
        site_count = len(network.sites)
        self.block_points = point_blocks(geometry)
        self.block_start, self.pair_site, self.pair_weights = _pairs(
            self.block_points, localization.site_weights(geometry, network.sites)
        )
        entries = np.array(
            [np.bincount(network.site[g.observations], minlength=site_count) for g in self.groups]
        )
        entries_in_reach = _starts(entries.max(axis=0)[self.pair_site])[self.block_start]
        counts = [
            geometry.point_count,
            len(geometry.fields),
            site_count,
            network.size,
            len(self.block_points),
            len(self.groups),
            np.diff(entries_in_reach).max(),
        ]
        arrays = [
            self.block_points,
            self.block_start,
            self.pair_site,
            self.pair_weights,
            _starts(np.array([group.fields.size for group in self.groups])),
            np.concatenate([group.fields for group in self.groups]),
            _starts(entries.ravel()),
            np.concatenate([group.observations for group in self.groups]),
            np.concatenate([group.weights for group in self.groups]).astype(np.float64),
            np.argsort(network.field, kind="stable"),
            network.operator.indptr,
            network.operator.indices,
            network.operator.data.astype(np.float64),
        ]
        self._arrays = [
            np.ascontiguousarray(a, np.float64 if a.dtype.kind == "f" else np.int64) for a in arrays
        ]
        layout = [("counts", ctypes.c_int64 * len(counts)), ("arrays", ctypes.c_void_p * len(arrays))]
        self._structure = np.array([(counts, [a.ctypes.data for a in self._arrays])], np.dtype(layout))
        self.address = self._structure.ctypes.data
        self.all_domains = np.ones((len(self.groups), geometry.point_count), np.bool_)
        self.last_flops = 0.0  # of the kernel's latest call, for benchmarks

    def weights_at(self, point: int, site_count: int) -> NDArray[np.float64]:
        """The horizontal weight of every site."""
        block, corner = np.argwhere(self.block_points == point)[0]
        pairs = slice(self.block_start[block], self.block_start[block + 1])
        weights = np.zeros(site_count)
        weights[self.pair_site[pairs]] = self.pair_weights[pairs, corner]
        return weights


local_plan = lru_cache(maxsize=4)(Plan)


def _starts(counts: NDArray[np.integer]) -> NDArray[np.int64]:
    return np.concatenate([[0], np.cumsum(counts)]).astype(np.int64)


def point_blocks(geometry: Geometry) -> NDArray[np.int64]:
    """(block, corner): squares of 2 × 2 points, or runs of 4 on a ring; -1 beyond the grid's edge."""
    _, nlat, nlon = geometry.shape
    height = 1 if nlat == 1 else 2
    width = _BLOCK_SIZE // height
    points = np.arange(nlat * nlon, dtype=np.int64).reshape(nlat, nlon)
    points = np.pad(points, ((0, -nlat % height), (0, -nlon % width)), constant_values=-1)
    blocks = points.reshape(-1, height, points.shape[1] // width, width).swapaxes(1, 2)
    bands = [blocks[:, first : first + _BAND_BLOCKS] for first in range(0, blocks.shape[1], _BAND_BLOCKS)]
    return np.concatenate([band.reshape(-1, _BLOCK_SIZE) for band in bands])


def _pairs(
    block_points: NDArray[np.int64], weights: sparse.csr_array
) -> tuple[NDArray[np.int64], NDArray[np.int64], NDArray[np.float64]]:
    """The sites in reach of each block: its first pair, each pair's site, and the weights at its corners."""
    site_count = max(weights.shape[1], 1)
    places = np.argsort(block_points, axis=None)[-weights.shape[0] :]
    block, corner = np.divmod(np.repeat(places, np.diff(weights.indptr)), _BLOCK_SIZE)
    keys, pair = np.unique(block * site_count + weights.indices, return_inverse=True)
    pair_weights = np.zeros((keys.size, _BLOCK_SIZE))
    pair_weights[pair, corner] = weights.data
    return (
        np.searchsorted(keys, np.arange(len(block_points) + 1) * site_count),
        keys % site_count,
        pair_weights,
    )
