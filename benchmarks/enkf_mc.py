"""CPU time of one EnKF-MC analysis, and its arithmetic."""

import time
from dataclasses import dataclass

import numpy as np

from pipeline.geometry import Array, Geometry
from pipeline.methods.enkf_mc import EnKFMC
from pipeline.methods.localization import Localization
from pipeline.methods.modified_cholesky import Regression
from pipeline.methods.modified_cholesky.pattern import Pattern
from pipeline.methods.modified_cholesky.plan import Plan, make_plan
from pipeline.methods.modified_cholesky.update import analyse
from pipeline.observations import Observations


@dataclass(frozen=True)
class Cost:
    cpu_seconds: float  # the best of several analyses
    wall_seconds: float
    setup_cpu_seconds: float  # the search for predecessors, once per network
    iterations: int
    flops: float  # useful ones: padding of vectors and tiles is not counted


def count_flops(plan: Plan, size: int, iterations: int) -> float:
    """Of the two sets of regressions and of the products and solves with their factors."""

    def regressions(pattern: Pattern) -> float:
        factorisations = np.sum(pattern.widths**2 * (pattern.widths / 3 + pattern.heights))
        return float(2.0 * size * pattern.covariance_start[-1] + factorisations)

    def sweep(pattern: Pattern, blocks: int = -1) -> float:
        return 2.0 * size * pattern.coefficient_start[blocks]

    reach = int(np.searchsorted(plan.state.block_start, plan.operator.indices.max(), side="right"))
    iteration = 2 * (sweep(plan.state, reach) + sweep(plan.observed))
    last = sweep(plan.state, reach) + sweep(plan.state) + sweep(plan.observed)
    return regressions(plan.state) + regressions(plan.observed) + iterations * iteration + last


def measure(
    members: Array,
    observations: Observations,
    geometry: Geometry,
    localization: Localization,
    regression: Regression,
    tolerance: float = EnKFMC().tolerance,
    repeats: int = 3,
) -> Cost:
    start = time.process_time()
    plan = make_plan(geometry, observations.network, localization, regression.predecessors)
    setup = time.process_time() - start
    cpu = wall = np.inf
    for _ in range(repeats):
        start, wall_start = time.process_time(), time.perf_counter()
        _, iterations = analyse(
            members,
            observations,
            geometry,
            localization,
            np.random.default_rng(0),
            regression,
            True,
            tolerance,
        )
        cpu, wall = min(cpu, time.process_time() - start), min(wall, time.perf_counter() - wall_start)
    return Cost(cpu, wall, setup, iterations, count_flops(plan, len(members), iterations))
