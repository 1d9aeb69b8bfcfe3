"""The EnKF-MC analysis: x ← x + (Lᵀ D⁻¹ L + Hᵀ R⁻¹ H)⁻¹ Hᵀ R⁻¹ d for each member."""

import numpy as np

from pipeline.errors import DivergenceError, InputError
from pipeline.geometry import Array, Geometry
from pipeline.methods.localization import Localization
from pipeline.methods.modified_cholesky.factors import (
    Regression,
    checked_members,
    covary,
    regress,
    standardise,
)
from pipeline.methods.modified_cholesky.native import aligned_empty, call, lanes, not_finite, threads_for
from pipeline.methods.modified_cholesky.pattern import Pattern
from pipeline.methods.modified_cholesky.plan import Plan, make_plan
from pipeline.methods.modified_cholesky.predecessors import equivalent_taper
from pipeline.methods.modified_cholesky.solvers import System, solve_directly, solve_iteratively
from pipeline.observations import Observations

__all__ = ["enkf_mc_update"]

PRECISE_NOISE = 1e-4  # an error that is a smaller share of its innovation's variance needs double precision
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

    Members see centred perturbed observations; or, if `deterministic`, their deviations take the reduced gain
    of a square-root filter. `tolerance` bounds the solver's error as a share of the analysis error; 0 asks
    for the direct solver.
    """
    members = checked_members(members, geometry)
    _check(observations, tolerance)
    if not np.isfinite(observations.errors).any():
        if not np.isfinite(members).all():
            raise not_finite()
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
    values, precisions = (array[plan.observed.order] for array in plan.merge(observations))
    deviations, means, observed_spreads = standardise(plan.observed, _observe(plan, members))
    noise = 1 / (1 + precisions * observed_spreads**2)
    if noise.min() < PRECISE_NOISE and members.dtype != np.float64:
        members = members.astype(np.float64)
        deviations, means, observed_spreads = standardise(plan.observed, _observe(plan, members))
    scales = np.sqrt(noise * precisions)  # 1 / √(spread² + error²)
    amplitude, taper = scales * observed_spreads, equivalent_taper(geometry, localization)
    lower, variances = regress(
        plan.observed,
        covary(plan.observed, geometry, localization, regression, deviations, amplitude, noise, taper),
    )
    # A zero pivot would hide a residual from the iteration, so it is raised to the size of rounding errors.
    variances[variances == 0] = 100 * np.finfo(members.dtype).eps

    size = len(members)
    innovations = deviations
    innovations *= (-np.sqrt(size - 1) * amplitude).astype(members.dtype)[:, None]
    if deterministic:
        _reduce_gain(plan.observed, lower, np.sqrt(noise / variances), innovations)
    else:
        draws = rng.standard_normal((noise.size, size), dtype=np.float32).astype(members.dtype, copy=False)
        draws -= draws.mean(axis=1, keepdims=True)
        draws *= np.sqrt(np.where(scales > 0, noise, 0)).astype(members.dtype)[:, None]
        innovations[:, :size] += draws
        del draws
    with np.errstate(over="ignore", invalid="ignore"):
        departures = (scales * (values - means)).astype(members.dtype)
    if not np.isfinite(departures).all():
        raise DivergenceError(
            "The observations lie too far from the ensemble to be analysed. Check their units."
        )
    innovations += departures[:, None]

    deviations, _, spreads = standardise(plan.state, members)
    covariances = covary(plan.state, geometry, localization, regression, deviations, spreads > 0)
    del deviations
    factors = regress(plan.state, covariances)
    del covariances
    operator = plan.operator
    operator_values = np.repeat(scales, np.diff(operator.indptr)) * operator.data * spreads[operator.indices]
    if not operator_values.any():
        return members.copy(), 0
    system = System(plan, *factors, spreads, operator_values, noise, innovations)
    analysis, iterations = None, 0
    if tolerance:
        analysis, iterations = solve_iteratively(system, (lower, variances), members, tolerance)
    return solve_directly(system, members) if analysis is None else analysis, iterations


def _observe(plan: Plan, members: Array) -> Array:
    return np.ascontiguousarray(plan.network.observe(members))


def _reduce_gain(pattern: Pattern, lower: Array, noise_share: Array, deviations: Array) -> None:
    """y ← (I + R^½ S^-½)⁻¹ y in place, with S^-½ = E^-½ U and `noise_share` = R^½ E^-½.

    The Kalman gain then gives the deviations the analysis covariance, as in a serial square-root filter.
    """
    dtype, (count, padded) = deviations.dtype, deviations.shape
    scaled = lower * (noise_share / (1 + noise_share)).astype(dtype)[pattern.coefficient_row]
    vectors = padded // lanes(dtype)
    threads = threads_for(count, vectors)
    work = aligned_empty((threads, count, lanes(dtype)), dtype)
    diagonal = (1 / (1 + noise_share)).astype(dtype)
    call("divide", dtype, pattern.address, threads, vectors, scaled, diagonal, deviations, work)
