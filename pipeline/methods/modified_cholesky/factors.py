"""B⁻¹ = Lᵀ D⁻¹ L, from regressions of each element on its predecessors."""

import ctypes
from ctypes import c_int, c_void_p
from dataclasses import dataclass
from functools import lru_cache

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from pipeline.errors import DivergenceError, InputError, SpeedyDAError
from pipeline.geometry import Array, Geometry
from pipeline.methods._kernels import kernel
from pipeline.methods.localization import Localization
from pipeline.methods.modified_cholesky.pattern import Pattern
from pipeline.methods.modified_cholesky.predecessors import MOST_PREDECESSORS, equivalent_taper, state_pattern

__all__ = ["PrecisionFactors", "Regression", "precision_factors"]

NOT_FINITE, NOT_CONVERGED, NO_MEMORY = 1, 2, 3  # statuses of the kernels
PRECISION_NAMES = {4: "single", 8: "double"}  # by item size
SMALLEST_RESIDUAL = 1e-12  # share of an element's variance that D keeps, so that B⁻¹ exists


@dataclass(frozen=True)
class Regression:
    """How the regressions are regularised. They see the correlations

    (1 − shrinkage) · taper · sample + shrinkage · target + ridge · I,

    where the target is (1 + z) exp(−z) within a field and zero between fields.
    """

    ridge: float = 0.0
    shrinkage: float = 0.0
    target_length: float = 0.5  # z is distance over this many taper lengths
    predecessors: int | None = None  # the most that an element takes from other points and levels

    def __post_init__(self) -> None:
        if not (0 <= self.ridge < np.inf and 0 <= self.shrinkage <= 1 and 0 < self.target_length < np.inf):
            raise InputError(f"{self}: need ridge ≥ 0, shrinkage from 0 to 1, and target_length > 0.")
        if self.predecessors is not None and not 1 <= self.predecessors <= MOST_PREDECESSORS:
            raise InputError(f"predecessors must be from 1 to {MOST_PREDECESSORS}, not {self.predecessors}.")


@dataclass(frozen=True)
class PrecisionFactors:
    """In state units and state order. An element without spread has D = 0, and predicts no other."""

    lower: sparse.csr_array  # L, with a unit diagonal; `lower[order][:, order]` is lower triangular
    variances: NDArray[np.float64]  # the diagonal of D
    order: NDArray[np.intp]


def precision_factors(
    members: Array, geometry: Geometry, localization: Localization, regression: Regression | None = None
) -> PrecisionFactors:
    """The modified Cholesky factors of an ensemble's regularised covariance."""
    regression = regression or Regression()
    members = checked_members(members, geometry)
    pattern = _unobserved_pattern(geometry, localization, regression.predecessors)
    deviations, spreads = standardise(pattern, members)
    coefficients, variances = regress(pattern, geometry, localization, regression, deviations, spreads > 0)
    scales = np.where(spreads > 0, spreads, 1)
    lower = pattern.matrix(coefficients)
    lower.data *= np.repeat(scales, np.diff(lower.indptr)) / scales[lower.indices]
    rank = np.argsort(pattern.order)
    variances = np.maximum(variances, SMALLEST_RESIDUAL) * spreads**2
    return PrecisionFactors(lower[rank][:, rank], variances[rank], pattern.order.astype(np.intp))


@lru_cache(maxsize=2)
def _unobserved_pattern(geometry: Geometry, localization: Localization, predecessors: int | None) -> Pattern:
    return state_pattern(geometry, localization, predecessors, np.zeros(geometry.point_count, bool))


def checked_members(members: Array, geometry: Geometry) -> Array:
    if members.ndim != 2 or members.shape[1] != geometry.size or len(members) < 2:
        raise InputError(
            f"EnKF-MC needs two or more members of {geometry.size} values, not the shape {members.shape}."
        )
    return np.ascontiguousarray(members, np.float32 if members.dtype == np.float32 else np.float64)


def check_status(status: int) -> None:
    if status == NOT_FINITE:
        raise DivergenceError("The ensemble holds values that are not finite, so it cannot be analysed.")
    if status == NO_MEMORY:
        raise SpeedyDAError("EnKF-MC ran out of memory. Use fewer members, predecessors or threads.")


def standardise(pattern: Pattern, members: Array) -> tuple[Array, NDArray[np.float64]]:
    """Deviations of unit length in the layout that `regress` reads, and spreads in the pattern's order."""
    deviations, spreads = np.empty(members.size, members.dtype), np.empty(members.shape[1])
    call = kernel(
        f"cholesky_standardise_{PRECISION_NAMES[members.itemsize]}", c_void_p, c_int, *[c_void_p] * 3
    )
    check_status(
        call(pattern.address, len(members), *(a.ctypes.data for a in (members, deviations, spreads)))
    )
    return deviations, spreads


class _Regularisation(ctypes.Structure):
    _fields_ = (
        *((name, ctypes.c_double) for name in ("ridge", "shrinkage", "target_length", "taper_length")),
        ("compact", ctypes.c_int32),
    )


def regress(
    pattern: Pattern,
    geometry: Geometry,
    localization: Localization,
    regression: Regression,
    deviations: Array,
    amplitude: NDArray[np.floating | np.bool_],
    noise: Array | None = None,
    tapered: bool = False,
) -> tuple[Array, Array]:
    """L, block by block, and D for the covariance A C A + diag(noise).

    C is the regularised correlation and A = diag(amplitude). All is in the pattern's order. Inside a box the
    sample is not tapered, unless `tapered` asks for it.
    """
    dtype, size = deviations.dtype, pattern.order.size
    taper = equivalent_taper(geometry, localization)
    weights = _Regularisation(
        regression.ridge,
        regression.shrinkage,
        regression.target_length * taper.length,
        taper.length if tapered or localization.taper != "box" else np.inf,
        taper.taper == "gaspari-cohn",
    )
    inputs = (
        localization.field_weights(geometry),
        deviations,
        amplitude,
        np.zeros(size) if noise is None else noise,
    )
    arrays = [np.ascontiguousarray(array, dtype) for array in inputs]
    arrays += [np.empty(pattern.coefficient_start[-1], dtype), np.empty(size, dtype)]
    call = kernel(
        f"cholesky_regress_{PRECISION_NAMES[dtype.itemsize]}",
        c_void_p,
        c_void_p,
        c_int,
        c_int,
        *[c_void_p] * 6,
    )
    counts = deviations.size // size, len(geometry.fields)
    check_status(call(pattern.address, ctypes.byref(weights), *counts, *(a.ctypes.data for a in arrays)))
    return arrays[-2], arrays[-1]
