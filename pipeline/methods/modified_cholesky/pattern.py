"""The sparsity of a factor. fortran/analysis/cholesky/pattern.f90 describes the arrays."""

import ctypes
from dataclasses import dataclass, fields
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from pipeline.geometry import Array
from pipeline.methods.modified_cholesky.native import call
from pipeline.methods.modified_cholesky.sites import Sites

__all__ = ["Pattern", "link_blocks"]

CANDIDATES_AT_ONCE = 250_000  # bounds the memory of the search


@dataclass(frozen=True, eq=False)
class Pattern:
    """Blocks of elements, each with the earlier blocks that are its predecessors."""

    order: NDArray[np.int32]
    field: NDArray[np.int32]
    block_start: NDArray[np.int32]
    link_start: NDArray[np.int64]
    link_block: NDArray[np.int32]
    column_start: NDArray[np.int64]
    column: NDArray[np.int32]
    coefficient_start: NDArray[np.int64]
    pair_start: NDArray[np.int32]
    partner: NDArray[np.int32]
    separation: NDArray[np.int32]
    covariance_start: NDArray[np.int32]
    entry_start: NDArray[np.int64]
    entry: NDArray[np.int32]
    distances: NDArray[np.float64]  # by separation: chords, in which tapers are positive definite

    @cached_property
    def heights(self) -> NDArray[np.int32]:
        return np.diff(self.block_start)

    @cached_property
    def widths(self) -> NDArray[np.int64]:
        return np.diff(self.column_start)

    @cached_property
    def place(self) -> NDArray[np.int32]:
        """The inverse of `order`."""
        return np.argsort(self.order).astype(np.int32)

    @cached_property
    def coefficient_row(self) -> NDArray[np.int32]:
        """The element to whose regression each stored coefficient belongs."""
        return _ranges(np.repeat(self.block_start[:-1], self.widths), np.repeat(self.heights, self.widths))

    @cached_property
    def address(self) -> Any:
        """What the kernels take in place of the pattern. It is valid for as long as the pattern lives."""
        sizes = self.coefficient_start[-1], self.covariance_start[-1], self.order.size, self.heights.size
        arrays = (getattr(self, array.name).ctypes.data for array in fields(self)[:-1])
        return ctypes.byref(_Address(*sizes, *arrays))

    def matrix(self, coefficients: Array) -> sparse.csr_array:
        """A factor that is stored block by block, as a triangular matrix in the pattern's order."""
        rows, columns = self.coefficient_row, np.repeat(self.column, np.repeat(self.heights, self.widths))
        lower = columns <= rows
        entries = coefficients[lower].astype(np.float64), (rows[lower], columns[lower])
        return sparse.csr_array(entries, shape=(self.order.size,) * 2)


class _Address(ctypes.Structure):
    _fields_ = (
        *((size, ctypes.c_int64) for size in ("coefficients", "covariances")),
        *((size, ctypes.c_int32) for size in ("elements", "blocks")),
        *((array.name, ctypes.c_void_p) for array in fields(Pattern)[:-1]),
    )


def link_blocks(
    sites: Sites,
    place: NDArray[np.intp],
    field: NDArray[np.intp],
    field_group: NDArray[np.intp],
    horizontal_cost: NDArray[np.float64],
    group_cost: NDArray[np.float64],
    predecessors: int,
) -> Pattern:
    """The elements of one site and group form a block, which takes the cheapest earlier blocks around it.

    `place` and `field` are by element. The cost of a link is the sum of `horizontal_cost` (site, slot) and
    `group_cost` (group, group); an infinite cost forbids it. The links of a block hold at most `predecessors`
    elements.
    """
    site_count, slots = sites.neighbours.shape
    groups = len(group_cost)
    key = sites.rank[place] * groups + field_group[field]
    order = np.argsort(key, kind="stable")
    keys, heights = np.unique(key, return_counts=True)
    block_site, block_group = np.divmod(keys, groups)
    block_start = _starts(heights)
    block_at = np.full((site_count + 1, groups), -1)  # the last row answers for empty slots
    block_at[block_site, block_group] = np.arange(keys.size)
    partners = np.argsort(group_cost, axis=1, kind="stable")[:, : np.isfinite(group_cost).sum(axis=1).max()]

    counts, links, columns = [], [], []
    batch = max(1, CANDIDATES_AT_ONCE // (slots * partners.shape[1]))
    for start in range(0, keys.size, batch):
        block = np.arange(start, min(start + batch, keys.size))
        site, group = block_site[block], block_group[block]
        other = block_at[sites.neighbours[site][:, :, None], partners[group][:, None]].reshape(block.size, -1)
        cost = horizontal_cost[site][:, :, None] + group_cost[group[:, None], partners[group]][:, None]
        cost = np.where((other < 0) | (other > block[:, None]), np.inf, cost.reshape(other.shape))
        cost[other == block[:, None]] = -1
        choice = np.argsort(cost, axis=1, kind="stable")[:, : predecessors + 1]
        other, cost = np.take_along_axis(other, choice, 1), np.take_along_axis(cost, choice, 1)
        taken = (cost < np.inf) & (heights[other].cumsum(axis=1) <= predecessors + heights[block, None])
        other = np.sort(np.where(taken, other, -1), axis=1)
        counts.append(taken.sum(axis=1))
        links.append(other[other >= 0].astype(np.int32))
        columns.append(_ranges(block_start[links[-1]], heights[links[-1]]))

    link_start, link_block = _starts(np.concatenate(counts)), np.concatenate(links)
    column_start = _starts(heights[link_block])[link_start]
    return Pattern(
        order.astype(np.int32),
        field[order].astype(np.int32),
        block_start.astype(np.int32),
        link_start,
        link_block,
        column_start,
        np.concatenate(columns),
        _starts(np.diff(column_start) * heights),
        *_pairs(sites, block_site.astype(np.int32), heights.astype(np.int32), link_start, link_block),
    )


def _pairs(
    sites: Sites,
    site: NDArray[np.int32],
    heights: NDArray[np.int32],
    link_start: NDArray[np.int64],
    link_block: NDArray[np.int32],
) -> tuple[Any, ...]:
    """The pattern's arrays from `pair_start` on."""
    blocks, counts = site.size, np.diff(link_start)
    ranks = _ranges(np.zeros(blocks, np.int32), counts)
    uses = sparse.csr_array((ranks, link_block, link_start), shape=(blocks, blocks)).tocsc()
    entry_start = _starts(counts * (counts + 1) // 2)
    pair_start, covariance_start = np.empty((2, blocks + 1), np.int32)
    entry, separations = np.empty(entry_start[-1], np.int32), np.empty(1, np.int32)
    inputs = (
        site,
        heights,
        link_start,
        link_block,
        uses.indptr.astype(np.int64),
        uses.indices.astype(np.int32),
    )
    work = np.empty(blocks + site[-1] + 1, np.int32)
    room, listed = 2 * link_block.size, False
    while not listed:
        room = min(2 * room, np.iinfo(np.int32).max)
        (partner, separation), site_pairs = np.empty((2, room), np.int32), np.empty((room, 2), np.int32)
        outputs = pair_start, partner, separation, covariance_start, entry, site_pairs, separations
        listed = call("list_pairs", None, blocks, room, *inputs, uses.data, entry_start, *outputs, work)
    first, second = site_pairs[: separations[0]].T
    distances = np.linalg.norm(sites.position[first] - sites.position[second], axis=1)
    partner, separation = partner[: pair_start[-1]].copy(), separation[: pair_start[-1]].copy()
    return pair_start, partner, separation, covariance_start, entry_start, entry, distances


def _starts(lengths: NDArray[np.integer]) -> NDArray[np.int64]:
    return np.concatenate([[0], np.cumsum(lengths, dtype=np.int64)])


def _ranges(firsts: NDArray[np.integer], lengths: NDArray[np.integer]) -> NDArray[np.int32]:
    """Runs of consecutive numbers, end to end."""
    starts = _starts(lengths)
    return (np.arange(starts[-1]) + np.repeat(firsts - starts[:-1], lengths)).astype(np.int32)
