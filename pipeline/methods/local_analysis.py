"""The LETKF and LEnKF updates, as functions of an ensemble and observations.

Each local domain is solved by the cheapest means that is accurate for it: the compiled Lanczos kernel in the
ensemble's precision, then in double precision, and last a singular value decomposition.
"""

from ctypes import byref, c_double, c_int, c_void_p
from functools import lru_cache

import numpy as np
from numpy.typing import NDArray

from pipeline.errors import DivergenceError, InputError, SpeedyDAError
from pipeline.geometry import Array, Geometry
from pipeline.kernels import address, kernel, one_blas_thread
from pipeline.methods.local_plan import Group, Plan, field_groups, local_plan
from pipeline.methods.localization import Localization
from pipeline.methods.normals import fill_with_normals
from pipeline.methods.regions import region_workers, update_by_region
from pipeline.observations.network import Observations

__all__ = ["lenkf_update", "letkf_update"]

_LETKF_TOLERANCE = 2e-3
_LENKF_TOLERANCE = 3e-2  # well below the sampling error of its perturbations
_DOUBLE_TOLERANCE = 1e-13
_NOISE_PADDING = 16  # the kernel reads whole vectors
_CACHE_LINE = 64  # bytes; vectors that straddle two load at half speed
_MEMBERS_NOT_FINITE, _BAD_OBSERVATION, _OUT_OF_MEMORY, _SOME_PENDING = 1, 2, 3, 4
_SIGNATURE = (c_void_p, c_void_p, c_int, *[c_void_p] * 7)
_FEW_DOMAINS = 0.002  # a share that is decomposed sooner than the ensemble is copied to double precision


def letkf_update(
    members: Array,
    observations: Observations,
    geometry: Geometry,
    localization: Localization,
    *,
    tolerance: float | None = None,
) -> Array:
    """The analysis of the local ensemble transform Kalman filter, as a new (member, state) array.

    `tolerance` limits the iteration's error relative to the increment. By default it is 0.002 for float32
    members, and rounding for float64. With 0, float32 members too are analysed in double precision.
    """
    return _update(_checked(members, geometry), observations, geometry, localization, None, tolerance)


def lenkf_update(
    members: Array,
    observations: Observations,
    geometry: Geometry,
    localization: Localization,
    rng: np.random.Generator,
    *,
    tolerance: float | None = None,
) -> Array:
    """The analysis of the stochastic filter on local domains.

    `tolerance` is as in `letkf_update`, but 0.03 by default for float32 members.
    Every domain sees the same centred perturbations: the errors times one draw of `fill_with_normals`,
    laid out as (observation, member).
    """
    members = _checked(members, geometry)
    count = observations.network.size * len(members) + _NOISE_PADDING
    storage = np.empty(count + _CACHE_LINE, members.dtype)
    noise = storage[-address(storage) % _CACHE_LINE // storage.itemsize :][:count]
    noise[-_NOISE_PADDING:] = 0
    fill_with_normals(noise[:-_NOISE_PADDING], rng)
    return _update(members, observations, geometry, localization, noise, tolerance)


def _checked(members: Array, geometry: Geometry) -> Array:
    if members.ndim != 2 or members.shape[0] < 2 or members.shape[1] != geometry.size:
        raise InputError(
            f"An analysis needs 2 or more members of {geometry.size} elements, not {members.shape}."
        )
    return np.ascontiguousarray(members, np.float32 if members.dtype.char == "f" else np.float64)


def _update(
    members: Array,
    observations: Observations,
    geometry: Geometry,
    localization: Localization,
    noise: Array | None,
    tolerance: float | None,
) -> Array:
    network = observations.network
    if not observations.values.shape == observations.errors.shape == (network.size,):
        raise InputError(f"The network has {network.size} observations: give as many values and errors.")
    if tolerance is not None and not 0 <= tolerance < 1:
        raise InputError(f"The tolerance must be at least 0 and below 1, not {tolerance}.")
    if localization.is_global:
        return _update_globally(
            members, observations, field_groups(network, geometry, localization), noise, geometry
        )
    if workers := region_workers.get():
        return update_by_region(
            workers, _update, members, observations, geometry, localization, noise, tolerance
        )

    plan = local_plan(network, geometry, localization)
    pending = plan.all_domains.copy()
    single = members.itemsize == 4
    if tolerance is None:
        tolerance = 0.0 if not single else _LETKF_TOLERANCE if noise is None else _LENKF_TOLERANCE
    if single and tolerance < 1e-5:
        analysis, finished = members.copy(), False
    else:
        analysis, finished = _run_kernel(plan, members, observations, noise, pending, tolerance)
    if finished:
        return analysis

    fields = analysis.reshape(len(members), -1, geometry.point_count)
    if single and pending.mean() > _FEW_DOMAINS:
        retried = pending.copy()
        double_noise = None if noise is None else noise.astype(np.float64)
        precise, _ = _run_kernel(
            plan, members.astype(np.float64), observations, double_noise, pending, tolerance
        )
        for group, points in zip(plan.groups, retried, strict=True):
            for field in group.fields:
                np.copyto(fields[:, field], precise.reshape(fields.shape)[:, field], where=points)
    with one_blas_thread:
        for index, point in np.argwhere(pending):
            group = plan.groups[index]
            weights = (
                group.weights * plan.weights_at(point, len(network.sites))[network.site[group.observations]]
            )
            background = members.reshape(fields.shape)[:, group.fields, point]
            fields[:, group.fields, point] = _exact_update(
                background,
                members,
                observations,
                group.observations[weights > 0],
                weights[weights > 0],
                noise,
            )
    return analysis


def _run_kernel(
    plan: Plan,
    members: Array,
    observations: Observations,
    noise: Array | None,
    pending: NDArray[np.bool_],
    tolerance: float,
) -> tuple[Array, bool]:
    """The analysis of the pending domains, and whether all were solved. Those solved lose their mark."""
    precision = "single" if members.itemsize == 4 else "double"
    values = np.ascontiguousarray(observations.values, np.float64)
    errors = np.ascontiguousarray(observations.errors, np.float64)
    accuracy = _accuracy(precision, tolerance)
    analysis = np.empty_like(members)
    flops = c_double()
    status = kernel(f"local_update_{precision}_precision", *_SIGNATURE)(
        plan.address,
        accuracy,
        len(members),
        address(members),
        address(values),
        address(errors),
        None if noise is None else address(noise),
        address(analysis),
        address(pending),
        byref(flops),
    )
    plan.last_flops = flops.value
    if 0 < status < _SOME_PENDING:
        raise _failure(status)
    return analysis, status == 0


def _failure(status: int) -> SpeedyDAError:
    if status == _MEMBERS_NOT_FINITE:
        return DivergenceError("The ensemble holds values that are not finite, so it cannot be analysed.")
    if status == _BAD_OBSERVATION:
        return InputError(
            "Observations need finite values and positive errors. To set one aside, make its error infinite."
        )
    return SpeedyDAError("The analysis ran out of memory. Use fewer members, observations or threads.")


@lru_cache(maxsize=16)
def _accuracy(precision: str, tolerance: float) -> bytes:
    """The kernel's accuracy_type: tolerance, largest eigenvalue, and λ^(-1/2) ≈ Σ weight / (λ + shift)."""
    from scipy.special import ellipj, ellipkm1

    if precision == "single":
        terms, largest = 15, min(2e7 * tolerance, 1e5)
    else:
        terms, largest = 31, float(np.clip(1e13 * tolerance, 1e5, 1e9))
    # λ^(-1/2) = (2/π) ∫ dt / (t² + λ). With t = sn/cn the midpoint rule converges geometrically on [1, top].
    top = 3 * largest
    step = ellipkm1(1 / top) / terms
    sn, cn, dn, _ = ellipj((np.arange(terms) + 0.5) * step, 1 - 1 / top)
    shifts, weights = (sn / cn) ** 2, 2 / np.pi * step * dn / cn**2
    return np.r_[max(tolerance, _DOUBLE_TOLERANCE), largest, 0, shifts, 0, weights].tobytes()


def _update_globally(
    members: Array,
    observations: Observations,
    groups: tuple[Group, ...],
    noise: Array | None,
    geometry: Geometry,
) -> Array:
    if not np.isfinite(members).all():
        raise _failure(_MEMBERS_NOT_FINITE)
    if not (np.isfinite(observations.values).all() and (observations.errors > 0).all()):
        raise _failure(_BAD_OBSERVATION)
    fields = members.reshape(len(members), -1, geometry.point_count)
    analysis = np.empty_like(fields)
    with one_blas_thread:
        for group in groups:
            background = fields[:, group.fields].reshape(len(members), -1)
            updated = _exact_update(
                background, members, observations, group.observations, group.weights, noise
            )
            analysis[:, group.fields] = updated.reshape(len(members), -1, geometry.point_count)
    return analysis.reshape(members.shape)


def _exact_update(
    background: Array,
    members: Array,
    observations: Observations,
    chosen: NDArray[np.intp],
    weights: NDArray[np.float64],
    noise: Array | None,
) -> Array:
    """One domain's analysis of `background`, some columns of `members`.

    Decomposing Y itself, not Y Yᵀ, keeps the small singular values when some observations are very accurate.
    """
    size = len(members)
    rows = observations.network.operator[chosen]
    used = np.unique(rows.indices)
    seen = rows[:, used] @ members[:, used].T.astype(np.float64)
    mean = seen.mean(axis=1, keepdims=True)
    root_weights = np.sqrt(weights / (size - 1))[:, None]
    scale = root_weights / observations.errors[chosen, None]
    anomalies = (seen - mean) * scale
    innovations = (observations.values[chosen, None] - mean) * scale
    left, singular, right = np.linalg.svd(anomalies, full_matrices=False)
    singular[singular < singular[:1] * np.finfo(np.float64).eps * max(seen.shape)] = 0
    gain = singular / (1 + singular**2)
    if noise is None:
        mixing = (innovations.T @ left) * gain + right.T * (1 / np.sqrt(1 + singular**2) - 1)
    else:
        draws = noise[:-_NOISE_PADDING].reshape(-1, size)[chosen].astype(np.float64)
        perturbations = (draws - draws.mean(axis=1, keepdims=True)) * root_weights
        mixing = ((innovations + perturbations - anomalies).T @ left) * gain
    return background + mixing @ (right @ (background - background.mean(axis=0, dtype=np.float64)))
