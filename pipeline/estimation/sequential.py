"""The sequential EM of Nievas Lio for α, which needs no smoother.

α ← the mean over cycles, members and dimensions of (xᵃ − x̄ᶠ)ᵀ P⁻¹ (xᵃ − x̄ᶠ), with P the forecast covariance
before inflation. The step holds P fixed, although P grows with α, so it does not end at the likeliest α.
"""

import logging

import numpy as np

from pipeline.errors import DivergenceError, InputError
from pipeline.estimation.batch import estimate_at
from pipeline.estimation.em import require_full_rank
from pipeline.estimation.objectives import Likelihood
from pipeline.estimation.predictions import covariance_root
from pipeline.estimation.record import Replay, Step
from pipeline.estimation.result import Estimate
from pipeline.estimation.settings import EstimateSettings
from pipeline.estimation.space import ALPHA_KEY, Space
from pipeline.estimation.uncertainty import FEWEST_CYCLES, blocks
from pipeline.geometry import Array

log = logging.getLogger(__name__)

LONGEST_JUMP = 0.15  # of the range


class _Expectation(Likelihood):
    """Beside the log-likelihood, the factor by which α should change."""

    def terms(self, step: Step, replay: Replay) -> Array:
        root, moves = covariance_root(step.background), step.analysis.members - step.background.mean
        factor = np.trace(np.linalg.solve(root.T @ root, moves.T @ moves)) / moves.size
        return np.append(super().terms(step, replay), factor)


def sequential_em(space: Space, objective: Likelihood, settings: EstimateSettings) -> Estimate:
    config, (alpha, *others) = space.config, space.parameters
    if others or alpha.key != ALPHA_KEY:
        raise InputError("sequential-em estimates alpha alone; name nothing else in estimate.parameters")
    require_full_rank(config, "sequential-em")
    if config.values().get("method.inflation") != 1:
        raise InputError(
            "sequential-em would mistake inflated analyses for information; set method.inflation = 1"
        )
    expectation = _Expectation(objective.record, objective.first, objective.stop)
    history: list[dict[str, float]] = []
    share, last, slope, converged = float(space.start[0]), None, np.nan, False
    for iteration in range(settings.iterations or 60):
        point, value = np.array([share]), alpha.value(share)
        if (rows := expectation(space.config_at(point))) is None:
            raise DivergenceError(
                f"the filter diverged with alpha {value:.4g}; give another start in estimate.parameters"
            )
        history.append({"iteration": iteration, alpha.name: value, objective.label: float(rows[:, 0].sum())})
        log.info("Iteration %d: alpha %.5g, log-likelihood %.6g", *history[-1].values())
        step = remaining = alpha.share(value * rows[:, 1].mean()) - share
        if last is not None and share != last[0] and (secant := (step - last[1]) / (share - last[0])) < 0:
            slope, remaining = secant, np.clip(-step / secant, -LONGEST_JUMP, LONGEST_JUMP)
        at_wall = share == np.clip(share + step, 0, 1)
        if converged := at_wall or (last is not None and abs(remaining) < settings.tolerance):
            break
        last, share = (
            (share, step),
            float(np.clip(share + (remaining if settings.accelerate else step), 0, 1)),
        )

    error = np.nan
    assert rows is not None
    if len(rows) >= FEWEST_CYCLES:
        means = [block.mean() for block in blocks(rows[:, 1])]
        error = value * np.std(means, ddof=1) / np.sqrt(len(means)) / alpha.slope(point[0]) / -slope
    result = estimate_at(space, point, np.array([error]), history)
    result.objective, result.score = objective.label, history[-1][objective.label]
    result.converged = bool(converged)
    result.notes.append("under model error this alpha is below the likeliest one, which nelder-mead finds")
    return result
