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
from pipeline.methods.modified_cholesky.solvers import (
    BandTooLargeError,
    System,
    solve_directly,
    solve_iteratively,
)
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
    values, precisions = plan.merge(observations)
    deviations, means, spreads = standardise(plan.state, members)
    innovations, observed_spreads = _observe(plan, deviations, spreads)
    noise = 1 / (1 + precisions * observed_spreads**2)
    if noise.min() < PRECISE_NOISE and members.dtype != np.float64:
        del deviations, innovations
        precise = members.astype(np.float64)
        return analyse(
            precise, observations, geometry, localization, rng, regression, deterministic, tolerance
        )
    scales = np.sqrt(noise * precisions)  # 1 / √(spread² + error²)
    operator, dtype = plan.operator, members.dtype
    operator_values = np.repeat(scales, np.diff(operator.indptr)) * operator.data * spreads[operator.indices]
    if not operator_values.any():
        return members.copy(), 0
    with np.errstate(over="ignore", invalid="ignore"):
        departures = (scales * (values - operator @ means)).astype(dtype)
    if not np.isfinite(departures).all():
        raise DivergenceError(
            "The observations lie too far from the ensemble to be analysed. Check their units."
        )

    covariances = covary(plan.state, geometry, localization, regression, deviations, spreads > 0)
    del deviations
    factors = regress(plan.state, covariances)
    amplitude, taper = scales * observed_spreads, equivalent_taper(geometry, localization)
    del covariances
    covariances = covary(
        plan.observed, geometry, localization, regression, innovations, amplitude, noise, taper
    )
    lower, variances = regress(plan.observed, covariances)
    del covariances
    # A zero pivot would hide a residual from the iteration, so it is raised to the size of rounding errors.
    variances[variances == 0] = 100 * np.finfo(dtype).eps

    factor = -np.sqrt(len(members) - 1) * amplitude
    if deterministic:
        _reduce_gain(plan.observed, lower, np.sqrt(noise / variances), factor, innovations)
    else:
        innovations *= factor.astype(dtype)[:, None]
        _perturb(innovations[:, : len(members)], np.sqrt(np.where(scales > 0, noise, 0)), rng)
    system = System(plan, *factors, spreads, operator_values, noise, departures, innovations)
    if not tolerance:
        return solve_directly(system, members), 0
    analysis, iterations = solve_iteratively(system, (lower, variances), members, tolerance)
    if analysis is None:
        try:
            analysis = solve_directly(system, members)
        except BandTooLargeError:
            raise DivergenceError(
                "The EnKF-MC solver stalled. Raise the ridge, the shrinkage or the least observation error."
            ) from None
    return analysis, iterations


def _observe(plan: Plan, deviations: Array, spreads: Array) -> tuple[Array, Array]:
    """The unit deviations and the spreads of the observed quantities."""
    count, (elements, padded) = plan.operator.shape[0], deviations.shape
    observed, observed_spreads = aligned_empty((count, padded), deviations.dtype), np.empty(count)
    inputs = *plan.operator_pattern, plan.operator.data, spreads, deviations
    call("observe", deviations.dtype, elements, count, padded, *inputs, observed, observed_spreads)
    return observed, observed_spreads


def _perturb(innovations: Array, errors: Array, rng: np.random.Generator) -> None:
    """Add centred observation errors in place."""
    draws = rng.standard_normal(innovations.shape, dtype=np.float32).astype(innovations.dtype, copy=False)
    draws -= draws.mean(axis=1, keepdims=True)
    draws *= errors.astype(draws.dtype)[:, None]
    innovations += draws


def _reduce_gain(
    pattern: Pattern, lower: Array, noise_share: Array, factor: Array, deviations: Array
) -> None:
    """y ← (I + R^½ S^-½)⁻¹ diag(factor) y in place, with S^-½ = E^-½ U and `noise_share` = R^½ E^-½.

    The Kalman gain then gives the deviations the analysis covariance, as in a serial square-root filter.
    """
    dtype, (count, padded) = deviations.dtype, deviations.shape
    scaled = lower * (noise_share / (1 + noise_share)).astype(dtype)[pattern.coefficient_row]
    vectors = padded // lanes(dtype)
    threads = threads_for(count, vectors)
    work = aligned_empty((threads, count, lanes(dtype)), dtype)
    diagonal = (factor / (1 + noise_share)).astype(dtype)
    call("divide", dtype, pattern.address, threads, vectors, scaled, diagonal, deviations, work)
