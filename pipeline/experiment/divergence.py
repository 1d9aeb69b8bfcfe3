"""Signs that a run has gone wrong. None of them uses the truth."""

import math

import numpy as np

from pipeline.errors import DivergenceError
from pipeline.geometry import Array, Geometry
from pipeline.methods import Belief
from pipeline.observations import Observations

LOST_RATIO = 3.0  # of the background's misfit to the free run's
LOST_CYCLES = 4
LEAST_OBSERVATIONS = 100  # with fewer, a free run can fit by luck


def require_finite(belief: Belief, estimate: str, geometry: Geometry) -> None:
    if math.isfinite(np.add.reduce(belief.mean + belief.variance)):
        return
    element = int(np.argmin(np.isfinite(belief.mean + belief.variance)))
    raise DivergenceError(
        f"the {estimate} of {geometry.describe(element)} is not finite; "
        "try a shorter model step, less inflation or larger observation errors"
    )


def count_lost_cycles(
    streak: np.ndarray, background: Array, free_run: Array, observations: Observations, geometry: Geometry
) -> np.ndarray:
    """For each variable, the cycles in a row in which assimilating was far worse than doing nothing."""
    network, variables = observations.network, geometry.variables
    if network.size < LEAST_OBSERVATIONS:
        return streak
    variable = np.array([variables.index(field.variable) for field in geometry.fields])[network.field]

    def total(weights: np.ndarray) -> np.ndarray:
        return np.bincount(variable, weights, len(variables))

    ours, free = (
        total(((observations.values - network.observe(state)) / observations.errors) ** 2)
        for state in (background, free_run)
    )
    lost = (ours > LOST_RATIO**2 * free) & (total(np.isfinite(observations.errors)) >= LEAST_OBSERVATIONS)
    streak = np.where(lost, streak + 1, 0)
    if streak.max() >= LOST_CYCLES:
        worst = int(streak.argmax())
        raise DivergenceError(
            f"the background of {variables[worst]} misses the observations {np.sqrt(ours / free)[worst]:.1f} "
            f"times as far as the free run does, and has been over {LOST_RATIO:g} times for {LOST_CYCLES} "
            "cycles; try more members, a smaller radius or the default inflation"
        )
    return streak
