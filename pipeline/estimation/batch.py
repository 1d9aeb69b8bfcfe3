"""Search for the settings whose filter does best over the whole record. Each evaluation is one run."""

import logging

import numpy as np
from numpy.typing import NDArray

from pipeline.errors import DivergenceError, InputError
from pipeline.estimation.evolution import first_population
from pipeline.estimation.objectives import Objective
from pipeline.estimation.result import Estimate
from pipeline.estimation.search import differential_evolution, grid_search, nelder_mead
from pipeline.estimation.settings import EstimateSettings
from pipeline.estimation.space import Space
from pipeline.estimation.uncertainty import jackknife_covariance, stencil
from pipeline.experiment.cluster import Cluster
from pipeline.geometry import Array

log = logging.getLogger(__name__)

MAX_GRID = 20_000
STENCIL_STEPS = 0.03, 0.1  # of each range; the wider one reaches past a rough surface


class Surface:
    """The objective over the unit cube. No point is run twice."""

    def __init__(self, space: Space, objective: Objective, cluster: Cluster) -> None:
        self.space, self.objective, self._cluster = space, objective, cluster
        self._records: dict[tuple[float, ...], Array | None] = {}
        self.history: list[dict[str, float]] = []

    def records(self, points: Array) -> list[Array | None]:
        keys = [tuple(point) for point in points.round(12)]
        new = [key for key in dict.fromkeys(keys) if key not in self._records]
        configs = [self.space.config_at(np.array(key)) for key in new]
        for key, rows in zip(new, self._cluster.map(self.objective, configs), strict=True):
            self._records[key] = rows
            row = dict(zip(self.space.names, self.space.values(np.array(key)).tolist(), strict=True))
            row[self.objective.label] = self.objective.sign * self._cost(rows)
            self.history.append(row)
            words = ", ".join(f"{name} {value:.6g}" for name, value in row.items() if np.isfinite(value))
            log.info("Run %d: %s%s", len(self.history), words, ", diverged" if rows is None else "")
        return [self._records[key] for key in keys]

    def costs(self, points: Array) -> Array:
        return np.array([self._cost(rows) for rows in self.records(points)])

    def _cost(self, rows: Array | None) -> float:
        return np.inf if rows is None else self.objective.cost(rows.sum(axis=0))

    def errors(self, point: Array) -> Array:
        """Standard errors of a minimum, in the unit cube; NaN at a wall, or where there is no minimum."""
        errors, free = np.full(point.size, np.nan), ~at_wall(point)
        for step in STENCIL_STEPS if free.any() else ():
            varied = stencil(point[free], step)
            points = np.tile(point, (len(varied), 1))
            points[:, free] = varied
            records = [rows for rows in self.records(points) if rows is not None]
            if len(records) < len(points):
                break
            if (covariance := jackknife_covariance(varied, records, self.objective.cost)) is not None:
                errors[free] = np.sqrt(covariance.diagonal())
                break
        return errors


def at_wall(point: Array) -> NDArray[np.bool_]:
    return np.minimum(point, 1 - point) < 0.005


def search(space: Space, objective: Objective, settings: EstimateSettings, cluster: Cluster) -> Estimate:
    surface, dimension, tolerance = Surface(space, objective, cluster), space.start.size, settings.tolerance
    if settings.method == "grid":
        if max(settings.points, 3) ** dimension > MAX_GRID:
            raise InputError(
                f"a grid of {settings.points} points along {dimension} ranges is over {MAX_GRID:,} runs; "
                'lower estimate.points, or use estimate.method = "de"'
            )
        rounds = settings.iterations or 20
        best, converged = grid_search(surface.costs, dimension, settings.points, rounds, tolerance), True
    elif settings.method == "de":
        rng = np.random.default_rng(space.config.seed)
        population = first_population(space.start, settings.population or max(8, 5 * dimension), rng)
        generations = settings.iterations or 50
        best, converged = differential_evolution(surface.costs, population, generations, tolerance, rng)
    else:
        iterations = settings.iterations or 60 * dimension
        best, converged = nelder_mead(surface.costs, space.start, iterations, tolerance)
    (cost,) = surface.costs(best[None])
    if not np.isfinite(cost):
        raise DivergenceError(
            f"the filter diverged with all {len(surface.history)} settings that were tried; choose other "
            "ranges in estimate.parameters, or first find settings with which `speedy-da run` succeeds"
        )
    result = estimate_at(space, best, surface.errors(best), surface.history)
    result.objective, result.score, result.converged = objective.label, objective.sign * cost, converged
    return result


def estimate_at(space: Space, point: Array, errors: Array, history: list[dict[str, float]]) -> Estimate:
    def by_name(numbers: Array) -> dict[str, float | None]:
        return {n: float(x) if np.isfinite(x) else None for n, x in zip(space.names, numbers, strict=True)}

    values, errors = space.values(point), errors * space.slopes(point)
    notes = []
    for parameter, wall, error in zip(space.parameters, at_wall(point), errors, strict=True):
        span = f"{parameter.low:g} to {parameter.high:g}"
        if wall:
            notes.append(f"{parameter.name} is at the edge of its range, {span}; the best may lie beyond")
        elif not error < (parameter.high - parameter.low) / 2:
            notes.append(f"these observations hardly determine {parameter.name}; use more cycles")
    start = by_name(space.values(space.start))
    return Estimate(space.config_at(point), by_name(values), by_name(errors), start, history, notes=notes)
