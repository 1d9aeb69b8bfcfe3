"""Minimise a cost over the unit cube. A cost takes several points at once, so that they run in parallel."""

from collections.abc import Callable
from itertools import product

import numpy as np

from pipeline.estimation.evolution import trial_points
from pipeline.geometry import Array

Costs = Callable[[Array], Array]  # (point, parameter) → (point,); infinite where the filter diverges

FIRST_SIMPLEX = 0.15  # of each range


def grid_search(costs: Costs, dimension: int, points: int, rounds: int, tolerance: float) -> Array:
    """The best point of an even grid. Each further round halves the spacing around the best."""
    grid = np.array(list(product(np.linspace(0, 1, points), repeat=dimension)))
    best, spacing = grid[np.argmin(costs(grid))], 1 / (points - 1)
    around = np.array(list(product((0, -1, 1), repeat=dimension)))
    for _ in range(rounds - 1):
        if spacing <= tolerance:
            break
        spacing /= 2
        grid = np.clip(best + spacing * around, 0, 1)
        best = grid[np.argmin(costs(grid))]
    return best


def nelder_mead(costs: Costs, start: Array, iterations: int, tolerance: float) -> tuple[Array, bool]:
    """The best point, and whether the simplex shrank to `tolerance`."""
    from scipy.optimize import minimize

    simplex = _simplex(start)
    if np.isinf(costs(simplex)).all():  # a simplex cannot feel its way out of a region that diverges
        simplex = _simplex(grid_search(costs, start.size, 5 if start.size < 3 else 3, 1, tolerance))
        if np.isinf(costs(simplex)).all():
            return start, False

    def inside(point: Array) -> Array:
        """Walls are mirrors: clipping would flatten the simplex against them for good."""
        return np.abs((point + 1) % 2 - 1)

    options = {"initial_simplex": simplex, "xatol": tolerance, "fatol": np.inf, "maxiter": iterations}
    with np.errstate(invalid="ignore"):
        found = minimize(lambda x: costs(inside(x)[None])[0], start, method="Nelder-Mead", options=options)
    return inside(found.x), bool(found.success)


def _simplex(start: Array) -> Array:
    return np.vstack([start, start + np.diag(np.where(start < 0.5, FIRST_SIMPLEX, -FIRST_SIMPLEX))])


def differential_evolution(
    costs: Costs, population: Array, generations: int, tolerance: float, rng: np.random.Generator
) -> tuple[Array, bool]:
    """The best point, and whether the population's spread fell to `tolerance`."""
    current = costs(population)
    for _ in range(generations):
        if population.std(axis=0).max() <= tolerance:
            break
        trials = trial_points(population, current, rng)
        tried = costs(trials)
        better = tried < current
        population, current = np.where(better[:, None], trials, population), np.minimum(tried, current)
    return population[np.argmin(current)], bool(population.std(axis=0).max() <= tolerance)
