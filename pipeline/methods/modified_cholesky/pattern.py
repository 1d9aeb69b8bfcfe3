"""Which elements each element is regressed on. fortran/analysis/cholesky/pattern.f90 describes the arrays."""

import ctypes
from dataclasses import dataclass, fields
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from pipeline.geometry import Array
from pipeline.methods.modified_cholesky.sites import Sites

__all__ = ["Pattern", "link_blocks"]

CANDIDATES_AT_ONCE = 2_000_000  # bounds the memory of the search


@dataclass(frozen=True, eq=False)
class Pattern:
    """Blocks of elements, each with the earlier blocks that are its predecessors."""

    order: NDArray[np.int32]
    field: NDArray[np.int32]
    position: NDArray[np.float64]
    neighbours: NDArray[np.int32]
    site_start: NDArray[np.int32]
    block_start: NDArray[np.int32]
    link_start: NDArray[np.int64]
    link_block: NDArray[np.int32]
    link_slot: NDArray[np.int32]
    column_start: NDArray[np.int64]
    column: NDArray[np.int32]
    coefficient_start: NDArray[np.int64]

    @property
    def heights(self) -> NDArray[np.int32]:
        return np.diff(self.block_start)

    @property
    def widths(self) -> NDArray[np.int64]:
        return np.diff(self.column_start)

    @cached_property
    def address(self) -> Any:
        """What the kernels take in place of the pattern. It is valid for as long as the pattern lives."""
        sizes = self.order.size, self.heights.size, *self.neighbours.shape, self.widths.max()
        arrays = (getattr(self, array.name).ctypes.data for array in fields(self))
        return ctypes.byref(_Address(self.coefficient_start[-1], *sizes, *arrays))

    def matrix(self, coefficients: Array) -> sparse.csr_array:
        """A factor that is stored block by block, as a triangular matrix in the pattern's order."""
        block = np.repeat(np.arange(self.heights.size), self.heights)
        row_in_block = np.arange(self.order.size) - self.block_start[block]
        lengths = (self.widths - self.heights)[block] + row_in_block + 1
        values = _ranges(self.coefficient_start[block] + row_in_block, lengths, self.heights[block])
        columns = self.column[_ranges(self.column_start[block], lengths)]
        return sparse.csr_array(
            (coefficients[values].astype(np.float64), columns, _starts(lengths)), shape=(self.order.size,) * 2
        )


class _Address(ctypes.Structure):
    _fields_ = (
        ("coefficients", ctypes.c_int64),
        *((size, ctypes.c_int32) for size in ("elements", "blocks", "sites", "slots", "widest")),
        *((array.name, ctypes.c_void_p) for array in fields(Pattern)),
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

    counts, link_blocks, link_slots = [], [], []
    batch = max(1, CANDIDATES_AT_ONCE // (slots * partners.shape[1]))
    for start in range(0, keys.size, batch):
        block = np.arange(start, min(start + batch, keys.size))
        site, group = block_site[block], block_group[block]
        other = block_at[sites.neighbours[site][:, :, None], partners[group][:, None]].reshape(block.size, -1)
        cost = horizontal_cost[site][:, :, None] + group_cost[group[:, None], partners[group]][:, None]
        cost = np.where((other < 0) | (other > block[:, None]), np.inf, cost.reshape(other.shape))
        itself = other == block[:, None]
        cost[itself] = -1
        choice = np.argsort(cost, axis=1, kind="stable")[:, : predecessors + 1]
        other, cost = np.take_along_axis(other, choice, 1), np.take_along_axis(cost, choice, 1)
        taken = (cost < np.inf) & (heights[other].cumsum(axis=1) <= predecessors + heights[block, None])
        # Tall blocks lead, which keeps them in step with the kernel's tiles; the block itself comes last.
        turn = np.argsort(np.where(cost < 0, 0, -heights[other]), axis=1, kind="stable")
        other, choice, taken = (np.take_along_axis(a, turn, 1) for a in (other, choice, taken))
        counts.append(taken.sum(axis=1))
        link_blocks.append(other[taken].astype(np.int32))
        link_slots.append((choice[taken] // partners.shape[1]).astype(np.int32))

    link_start, link_block = _starts(np.concatenate(counts)), np.concatenate(link_blocks)
    column_start = _starts(heights[link_block])[link_start]
    return Pattern(
        order.astype(np.int32),
        field[order].astype(np.int32),
        np.ascontiguousarray(sites.position),
        np.ascontiguousarray(sites.neighbours),
        np.searchsorted(block_site, np.arange(site_count + 1)).astype(np.int32),
        block_start.astype(np.int32),
        link_start,
        link_block,
        np.concatenate(link_slots),
        column_start,
        np.concatenate(
            [_ranges(block_start[links], heights[links]).astype(np.int32) for links in link_blocks]
        ),
        _starts(np.diff(column_start) * heights),
    )


def _starts(lengths: NDArray[np.integer]) -> NDArray[np.int64]:
    return np.concatenate([[0], np.cumsum(lengths, dtype=np.int64)])


def _ranges(
    firsts: NDArray[np.integer], lengths: NDArray[np.integer], steps: NDArray[np.integer] | None = None
) -> NDArray[np.int64]:
    """Arithmetic sequences, end to end."""
    index = np.arange(lengths.sum()) - np.repeat(_starts(lengths)[:-1], lengths)
    return np.repeat(firsts, lengths) + (index if steps is None else index * np.repeat(steps, lengths))
