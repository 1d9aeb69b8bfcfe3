"""Between a SPEEDY grid and a finer one."""

from functools import cache

import numpy as np

from pipeline.geometry import Array
from speedy import SIGMA, Boundary, Grid
from speedy.regrid import cell_overlaps
from speedy.rest import LAPSE_EXPONENT, LAPSE_RATE

SMOOTHNESS_CELLS = 1.5  # correlation length, in coarse cells, of the fields that refinement assumes


@cache
def _matrices(coarse: Grid, fine: Grid) -> tuple[list[Array], list[Array]]:
    """For rows and for columns: the cell means, and the smoothest fields that have given cell means."""
    means, inverses = [], []
    for overlap, places in zip(cell_overlaps(fine.lat, fine.lon, coarse), (fine.lat, fine.lon), strict=True):
        mean = overlap / overlap.sum(axis=1, keepdims=True)
        chord = 2 * np.abs(np.sin(np.radians(places[:, None] - places) / 2))
        distance = chord / (SMOOTHNESS_CELLS * 2 * np.pi / coarse.nlon)
        covariance = (1 + distance + distance**2 / 3) * np.exp(-distance) + 1e4  # the mean is free
        means.append(mean.astype(np.float32))
        inverses.append(np.linalg.solve(mean @ covariance @ mean.T, mean @ covariance).T.astype(np.float32))
    return means, inverses


def coarsen(maps: Array, coarse: Grid, fine: Grid) -> Array:
    rows, columns = _matrices(coarse, fine)[0]
    return rows @ (maps @ columns.T)


def refine(maps: Array, coarse: Grid, fine: Grid) -> Array:
    """Smooth maps on the fine grid that `coarsen` turns back into these."""
    rows, columns = _matrices(coarse, fine)[1]
    return (rows @ maps) @ columns.T


def refine_state(fields: Array, coarse: Boundary, fine: Boundary) -> Array:
    """A stack on the fine grid, with T and ps moved to its orography along the standard lapse rate."""
    refined = refine(fields, coarse.grid, fine.grid)
    rise = fine.orography - refine(coarse.orography, coarse.grid, fine.grid)
    levels = len(SIGMA)
    cooling = 1 - LAPSE_RATE * rise * SIGMA[-1] ** LAPSE_EXPONENT / refined[levels - 1]
    refined[2:levels] *= cooling  # the stratosphere has no such lapse rate
    refined[-1] *= cooling ** (1 / LAPSE_EXPONENT)
    return refined
