"""Expectation-maximisation of the model error Q, the observation error R and the first background."""

import logging
import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from pipeline.errors import DivergenceError, InputError
from pipeline.estimation.objectives import is_localized
from pipeline.estimation.record import Record
from pipeline.estimation.result import Estimate
from pipeline.estimation.settings import EstimateSettings
from pipeline.estimation.smoother import Smoothed, smooth
from pipeline.estimation.statistics import Guess, Statistics
from pipeline.experiment import Config
from pipeline.experiment.resources import memory_limit
from pipeline.methods.ensemble_filter import EnsembleFilter
from pipeline.methods.kalman import ExtendedKalmanFilter

log = logging.getLogger(__name__)

MATRICES_KEPT = 6  # for each cycle
LONGEST_JUMP = 1.5  # in the logarithm of any variance


@dataclass(frozen=True)
class _Visit:
    guess: Guess
    smoothed: Smoothed
    successor: Guess  # after the maximisation step


def expectation_maximisation(record: Record, settings: EstimateSettings, stop: int) -> Estimate:
    statistics = Statistics(record.config, settings)
    if not isinstance(record.config.method, ExtendedKalmanFilter):
        require_full_rank(record.config, "em")
    needed = 8.0 * MATRICES_KEPT * stop * record.config.model.geometry.size**2
    if needed > memory_limit() / 2:
        raise InputError(f"em would keep {needed / 1e9:,.1f} GB of covariances; lower estimate.cycles")
    history: list[dict[str, float]] = []

    def visit(guess: Guess) -> _Visit:
        try:
            smoothed = smooth(record.replay(statistics.config_at(guess)), stop)
        except np.linalg.LinAlgError:
            raise DivergenceError("the ensemble collapsed in em; start from a larger model.noise") from None
        return _Visit(guess, smoothed, statistics.maximise(guess, smoothed))

    def accept(visited: _Visit) -> _Visit:
        row = statistics.summary(visited.guess) | {"log-likelihood": visited.smoothed.log_likelihood}
        log.info("Iteration %d: %s", len(history), ", ".join(f"{key} {x:.6g}" for key, x in row.items()))
        history.append({"iteration": len(history)} | row)
        return visited

    now = accept(visit(statistics.first))
    first_errors = np.sqrt(np.maximum(now.smoothed.first_covariance.diagonal(), 0))
    limit, converged = settings.iterations or 60, False
    while len(history) <= limit and not converged:
        before, now = now, accept(visit(now.successor))
        target, length = _extrapolate(before.guess, now.guess, now.successor)
        converged = statistics.distance(now.guess, target) < settings.tolerance
        if settings.accelerate and not converged and len(history) <= limit:
            if jumped := _jump(visit, now, target):
                now = accept(jumped)
                converged = (
                    _is_scalar(now)
                    and length * statistics.distance(now.guess, now.successor) < settings.tolerance
                )
            else:  # an ensemble's likelihood is noisy, and this is as near as it can tell
                converged = now.smoothed.log_likelihood <= before.smoothed.log_likelihood

    errors: dict[str, Any] = statistics.errors(now.guess, now.smoothed)
    notes = []
    if settings.first_background:
        errors |= {"first_mean": first_errors.tolist(), "first_covariance": None}
        notes.append("a record has one start, so first_covariance shrinks with every iteration")
    config, values, start = (
        statistics.config_at(now.guess),
        *map(statistics.values, (now.guess, statistics.first)),
    )
    score = now.smoothed.log_likelihood
    return Estimate(config, values, errors, start, history, "em", "log-likelihood", score, converged, notes)


def _extrapolate(first: Guess, second: Guess, third: Guess) -> tuple[Guess, float]:
    """Where steps that shrink by a constant factor would end, and how many steps away (SQUAREM)."""
    step, bend = second.logs - first.logs, third.logs - 2 * second.logs + first.logs
    length = max(math.hypot(*step) / max(math.hypot(*bend), 1e-12), 1)
    jump = first.logs + 2 * length * step + length**2 * bend - third.logs
    return replace(third, logs=third.logs + jump / max(np.abs(jump).max(initial=0) / LONGEST_JUMP, 1)), length


def _is_scalar(visited: _Visit) -> bool:
    """Only then does one rate of convergence hold for all that is estimated."""
    return visited.guess.logs.size == 1 and visited.guess.first_mean is None


def _jump(visit: Callable[[Guess], _Visit], now: _Visit, target: Guess) -> _Visit | None:
    """The target, or a point on the way, if it is more likely than where EM stands."""
    for share in (1.0, 0.3):
        logs = now.successor.logs + share * (target.logs - now.successor.logs)
        try:
            visited = visit(replace(target, logs=logs))
        except DivergenceError:
            continue
        if visited.smoothed.log_likelihood > now.smoothed.log_likelihood:
            return visited
    return None


def require_full_rank(config: Config, method: str) -> None:
    size = config.model.geometry.size
    if not isinstance(config.method, EnsembleFilter):
        raise InputError(f'{method} needs an ensemble Kalman filter, such as method.name = "enkf"')
    if is_localized(config) or config.ensemble.size <= size:
        raise InputError(
            f'{method} inverts a covariance, so it needs method.taper = "none" and more members '
            f'than the state\'s {size:,} values; set those, or use estimate.method = "nelder-mead"'
        )
