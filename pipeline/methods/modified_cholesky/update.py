"""The EnKF-MC analysis: x ← x + (Lᵀ D⁻¹ L + Hᵀ R⁻¹ H)⁻¹ Hᵀ R⁻¹ d for each member."""

import numpy as np

from pipeline.errors import DivergenceError, InputError
from pipeline.geometry import Array, Geometry
from pipeline.methods.localization import Localization
from pipeline.methods.modified_cholesky.factors import (
    NOT_FINITE,
    Regression,
    check_status,
    checked_members,
    regress,
    standardise,
)
from pipeline.methods.modified_cholesky.plan import make_plan
from pipeline.methods.modified_cholesky.solvers import System, solve_directly, solve_iteratively
from pipeline.observations import Observations

__all__ = ["enkf_mc_update"]

# An observation error that is a smaller share of the innovation variance is met in double precision, and
# with a tolerance that shrinks with it.
PRECISE_NOISE = 1e-4
TIGHTEST_TOLERANCE = 1e-12
SMALLEST_ERROR = 1e-100  # its inverse square must be finite


def enkf_mc_update(
    members: Array,
    observations: Observations,
    geometry: Geometry,
    localization: Localization,
    rng: np.random.Generator,
    regression: Regression | None = None,
    *,
    deterministic: bool = False,
    tolerance: float = 1e-3,
) -> Array:
    """The analysis ensemble, as (member, state) in the precision of `members`, which is left as it is.

    Members see centred perturbed observations; or, if `deterministic`, their deviations take half the gain
    (Sakov and Oke 2008). `tolerance` is the relative residual of the solve; 0 asks for the direct solver.
    """
    members = checked_members(members, geometry)
    _check(observations, tolerance)
    if not np.isfinite(observations.errors).any():
        check_status(0 if np.isfinite(members).all() else NOT_FINITE)
        return members.copy()
    regression = regression or Regression()
    analysis, _ = analyse(
        members, observations, geometry, localization, rng, regression, deterministic, tolerance
    )
    return analysis.astype(members.dtype, copy=False)


def _check(observations: Observations, tolerance: float) -> None:
    if not observations.values.shape == observations.errors.shape == (observations.network.size,):
        raise InputError(
            f"The network has {observations.network.size} observations: give a value and an error for each."
        )
    if not np.isfinite(observations.values).all():
        raise InputError("Observed values must be finite. To set one aside, give it an infinite error.")
    if not (observations.errors >= SMALLEST_ERROR).all():
        raise InputError("Observation errors must be positive.")
    if not 0 <= tolerance < 1:
        raise InputError(f"tolerance must be at least 0 and below 1, not {tolerance}.")


def analyse(
    members: Array,
    observations: Observations,
    geometry: Geometry,
    localization: Localization,
    rng: np.random.Generator,
    regression: Regression,
    deterministic: bool,
    tolerance: float,
) -> tuple[Array, int]:
    """The analysis of checked input, and the number of iterations that it took."""
    plan = make_plan(geometry, observations.network, localization, regression.predecessors)
    values, precisions = plan.merge(observations)
    predicted = np.ascontiguousarray(plan.network.observe(members))
    observed_deviations, observed_spreads = standardise(plan.observed, predicted)
    noise = 1 / (1 + precisions[plan.observed.order] * observed_spreads**2)
    if noise.min() < PRECISE_NOISE:
        if tolerance:
            tolerance = max(tolerance * np.sqrt(noise.min()), TIGHTEST_TOLERANCE)
        members = members.astype(np.float64, copy=False)
        predicted = np.ascontiguousarray(plan.network.observe(members))
        observed_deviations, observed_spreads = standardise(plan.observed, predicted)
    scales = np.sqrt(noise * precisions[plan.observed.order])  # 1 / √(spread² + error²)

    deviations, spreads = standardise(plan.state, members)
    factors = regress(plan.state, geometry, localization, regression, deviations, spreads > 0)
    del deviations
    operator = plan.operator
    operator_values = np.repeat(scales, np.diff(operator.indptr)) * operator.data * spreads[operator.indices]
    network_scales, network_noise = np.empty((2, scales.size))
    network_scales[plan.observed.order], network_noise[plan.observed.order] = scales, noise
    innovations = _innovations(
        predicted, values, network_scales, network_noise, None if deterministic else rng
    )
    if not operator_values.any():
        return members.copy(), 0
    system = System(plan, *factors, spreads, operator_values, noise, innovations)

    analysis, iterations = None, 0
    if tolerance:
        amplitude = scales * observed_spreads
        preconditioner = regress(
            plan.observed,
            geometry,
            localization,
            regression,
            observed_deviations,
            amplitude,
            noise,
            tapered=True,
        )
        analysis, iterations = solve_iteratively(system, preconditioner, members, tolerance)
    return solve_directly(system, members) if analysis is None else analysis, iterations


def _innovations(
    predicted: Array, values: Array, scales: Array, noise: Array, rng: np.random.Generator | None
) -> Array:
    """Each member's scaled innovations, written over `predicted`."""
    dtype = predicted.dtype
    mean = predicted.mean(axis=0, dtype=np.float64)
    rounded_mean = mean.astype(dtype)
    share = 0.5 if rng is None else 1.0
    with np.errstate(over="ignore", invalid="ignore"):
        offset = (scales * (values - mean + share * (mean - rounded_mean))).astype(dtype)
    if not np.isfinite(offset).all():
        raise DivergenceError(
            "The observations lie too far from the ensemble to be analysed. Check their units."
        )
    innovations = np.subtract(rounded_mean, predicted, out=predicted)
    innovations *= (share * scales).astype(dtype)
    if rng is not None:
        draws = rng.standard_normal(predicted.shape, dtype=np.float32).astype(dtype, copy=False)
        draws -= draws.mean(axis=0)
        draws *= np.sqrt(np.where(scales > 0, noise, 0)).astype(dtype)
        innovations += draws
    innovations += offset
    return innovations
