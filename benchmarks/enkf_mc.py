"""CPU time of one EnKF-MC analysis of a simulated ensemble with SPEEDY's layout.

OMP_NUM_THREADS=1 python benchmarks/enkf_mc.py
"""

import time
from dataclasses import dataclass

import numpy as np
from scipy.ndimage import gaussian_filter

from pipeline.geometry import Array, Field, Geometry
from pipeline.methods.enkf_mc import EnKFMC
from pipeline.methods.localization import Localization
from pipeline.methods.modified_cholesky import Regression
from pipeline.methods.modified_cholesky.pattern import Pattern
from pipeline.methods.modified_cholesky.plan import Plan, make_plan
from pipeline.methods.modified_cholesky.update import analyse
from pipeline.observations import Observations, grid_network

SIGMA = (0.025, 0.095, 0.2, 0.34, 0.51, 0.685, 0.835, 0.95)
EARTH_RADIUS = 6371.0  # km


@dataclass(frozen=True)
class Cost:
    cpu_seconds: float  # the best of several analyses
    wall_seconds: float
    setup_cpu_seconds: float  # the search for predecessors, once per network
    iterations: int
    flops: float  # useful ones: padding of vectors and tiles is not counted


def simulated_case(size: int = 80, stride: int = 2, nlat: int = 32) -> tuple[Array, Observations, Geometry]:
    """Smooth random fields with twice the error of their observations."""
    rng = np.random.default_rng(0)
    sines, weights = np.polynomial.legendre.leggauss(nlat)
    fields = [Field(name, log_pressure=np.log(sigma)) for name in "tuvq" for sigma in SIGMA] + [Field("ps")]
    lon = np.arange(2 * nlat) * 180 / nlat
    geometry = Geometry(tuple(fields), np.degrees(np.arcsin(sines)), lon, weights, EARTH_RADIUS)
    states = rng.standard_normal((size + 1, *geometry.shape), dtype=np.float32)
    for state in states:
        state[:] = gaussian_filter(state, (0.6, 1, 1), mode=("reflect", "reflect", "wrap"))
        state *= 2 / state.std()
    states = states.reshape(size + 1, -1)
    network = grid_network(geometry, stride)
    values = network.observe(states[0]) + rng.standard_normal(network.size)
    return states[1:], Observations(network, values, np.ones(network.size)), geometry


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
