"""Standard errors from the record itself: how far would the estimate move with other cycles?"""

from collections.abc import Callable
from itertools import combinations

import numpy as np

from pipeline.geometry import Array

BLOCKS = 20  # of consecutive cycles; long ones keep the cycles' dependence inside a block
FEWEST_CYCLES = 4


def blocks(rows: Array) -> list[Array]:
    return np.array_split(rows, min(BLOCKS, len(rows)))


def stencil(centre: Array, step: float) -> Array:
    """The points that fix a quadratic near `centre`, moved inside the unit cube."""
    axes = np.eye(centre.size)
    directions = [*axes, *(a + b for a, b in combinations(axes, 2))]
    offsets = np.vstack([np.zeros(centre.size), directions, -np.array(directions)])
    return np.clip(centre, step, 1 - step) + step * offsets


def jackknife_covariance(points: Array, records: list[Array], cost: Callable[[Array], float]) -> Array | None:
    """The covariance of a minimum, or None if the cost does not curve upwards at the stencil `points`.

    Each record has a row of terms for each cycle, and `cost` takes their totals. Leaving out one block of
    cycles moves the minimum by a Newton step. Unlike the curvature alone, this also holds for a wrong
    model, for a local likelihood, and for costs that are no likelihood at all.
    """
    if len(records[0]) < FEWEST_CYCLES:
        return None
    offsets, dimension = points - points[0], points.shape[1]
    squares = (offsets[:, :, None] * offsets[:, None, :]).reshape(len(points), -1) / 2
    fit = np.linalg.pinv(np.column_stack([np.ones(len(points)), offsets, squares]))
    curvature = (fit[1 + dimension :] @ [cost(rows.sum(axis=0)) for rows in records]).reshape(dimension, -1)
    if not np.isfinite(curvature).all() or np.linalg.eigvalsh(curvature)[0] <= 0:
        return None

    def without_each_block(rows: Array) -> list[float]:
        total, count = rows.sum(axis=0), len(rows)
        return [cost((total - block.sum(axis=0)) * count / (count - len(block))) for block in blocks(rows)]

    slopes = fit[1 : 1 + dimension] @ np.array([without_each_block(rows) for rows in records])
    moves = np.linalg.solve(curvature, slopes)
    return np.atleast_2d(np.cov(moves, bias=True)) * (moves.shape[1] - 1)


def error_of_mean(series: Array) -> Array:
    """The standard error of each column's mean, allowing for the memory of a first-order autoregression."""
    count = len(series)
    if count < FEWEST_CYCLES:
        return np.full(series.shape[1], np.nan)
    anomalies = series - series.mean(axis=0)
    variance = (anomalies**2).mean(axis=0)
    memory = (anomalies[1:] * anomalies[:-1]).mean(axis=0) / np.maximum(variance, np.finfo(float).tiny)
    memory = np.clip(memory + (1 + 3 * memory) / count, 0, 1)  # a short series understates it
    independent = count * (1 - memory) / (1 + memory)
    return np.sqrt(variance / np.maximum(independent - 1, 1))
