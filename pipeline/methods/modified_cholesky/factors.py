"""B⁻¹ = Lᵀ D⁻¹ L, from regressions of each element on its predecessors."""

from dataclasses import dataclass
from functools import lru_cache

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from pipeline.errors import InputError
from pipeline.geometry import Array, Geometry
from pipeline.methods.localization import Localization
from pipeline.methods.modified_cholesky.native import aligned_empty, call, lanes, threads_for
from pipeline.methods.modified_cholesky.pattern import Pattern
from pipeline.methods.modified_cholesky.predecessors import MOST_PREDECESSORS, equivalent_taper, state_pattern

__all__ = ["PrecisionFactors", "Regression", "precision_factors"]

MEMBERS_AT_ONCE = 16  # ensembles are padded to a multiple of this
BOX_TARGET = 0.4  # box radii that count as one taper length; a smoother target lets errors grow along chains
NEGLIGIBLE = 1e-9  # smaller weights would breed slow subnormal numbers
SMALLEST_RESIDUAL = 1e-12  # share of an element's variance that D keeps, so that B⁻¹ exists


@dataclass(frozen=True)
class Regression:
    """How the regressions are regularised. They see the correlations

    (1 − shrinkage) · taper · sample + shrinkage · target + ridge · I,

    where the target is (1 + z) exp(−z) within a field and zero between fields; without localization, it is I.
    """

    ridge: float = 0.0
    shrinkage: float = 0.0
    target_length: float = 0.6  # z is distance over this many taper lengths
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
    pattern = state_pattern(geometry, localization, regression.predecessors, np.zeros(0, np.intp))
    deviations, _, spreads = standardise(pattern, members)
    covariances = covary(pattern, geometry, localization, regression, deviations, spreads > 0)
    coefficients, variances = regress(pattern, covariances)
    layout, rank = _layout(pattern), pattern.place
    scales = np.where(spreads > 0, spreads, 1)[rank]
    values = coefficients[layout.data] * np.repeat(scales, np.diff(layout.indptr)) / scales[layout.indices]
    lower = sparse.csr_array((values, layout.indices.copy(), layout.indptr.copy()), layout.shape)
    variances = np.maximum(variances, SMALLEST_RESIDUAL) * spreads**2
    return PrecisionFactors(lower, variances[rank], pattern.order.astype(np.intp))


@lru_cache(maxsize=1)
def _layout(pattern: Pattern) -> sparse.csr_array:
    """L in state order, with each entry's place among the pattern's coefficients as its value."""
    places = pattern.matrix(np.arange(1.0, pattern.coefficient_row.size + 1))
    layout = places[pattern.place][:, pattern.place].astype(np.intp)
    layout.data -= 1
    return layout


def checked_members(members: Array, geometry: Geometry) -> Array:
    if members.ndim != 2 or members.shape[1] != geometry.size or len(members) < 2:
        raise InputError(
            f"EnKF-MC needs two or more members of {geometry.size} values, not the shape {members.shape}."
        )
    return np.ascontiguousarray(members, np.float32 if members.dtype == np.float32 else np.float64)


def standardise(pattern: Pattern, members: Array) -> tuple[Array, NDArray[np.float64], NDArray[np.float64]]:
    """In the pattern's order: unit deviations as (element, member and padding), means and spreads."""
    size, elements = members.shape
    padded = size + -size % MEMBERS_AT_ONCE
    deviations, (means, spreads) = aligned_empty((elements, padded), members.dtype), np.empty((2, elements))
    call(
        "standardise",
        members.dtype,
        elements,
        size,
        padded,
        pattern.place,
        members,
        deviations,
        means,
        spreads,
    )
    return deviations, means, spreads


def covary(
    pattern: Pattern,
    geometry: Geometry,
    localization: Localization,
    regression: Regression,
    deviations: Array,
    amplitude: NDArray[np.floating | np.bool_],
    noise: Array | float = 0.0,
    taper: Localization | None = None,
) -> Array:
    """The entries of A C A + diag(noise) that the regressions read.

    C is the regularised correlation and A = diag(amplitude), in the pattern's order. A box does not taper
    the sample, unless another `taper` is given.
    """
    dtype = deviations.dtype
    weights = _weights(pattern, geometry, localization, taper or localization, regression, dtype)
    ridge = regression.ridge + (regression.shrinkage if localization.taper == "none" else 0)
    diagonals = (np.ascontiguousarray(a, dtype) for a in (amplitude, ridge * amplitude**2 + noise))
    covariances = np.empty(pattern.covariance_start[-1], dtype)
    counts = deviations.shape[1] // lanes(dtype), len(geometry.fields), pattern.distances.size
    call("covary", dtype, pattern.address, *counts, *weights, deviations, *diagonals, covariances)
    return covariances


@lru_cache(maxsize=2)  # of the state and of the observations
def _weights(
    pattern: Pattern,
    geometry: Geometry,
    localization: Localization,
    taper: Localization,
    regression: Regression,
    dtype: np.dtype,
) -> tuple[Array, Array]:
    """Of the sample and the target: by pair of fields, and by pair of sites."""
    z = pattern.distances / (
        regression.target_length * equivalent_taper(geometry, localization, BOX_TARGET).length
    )
    of_sample = np.ones_like(z) if taper.taper == "box" else taper.distance_weights(pattern.distances)
    of_target = (1 + z) * np.exp(-z) * (localization.taper != "none")
    of_sites = np.column_stack([(1 - regression.shrinkage) * of_sample, regression.shrinkage * of_target])
    kinds = np.array([f"{field.variable} {field.level} {field.log_pressure}" for field in geometry.fields])
    of_fields = np.array([localization.field_weights(geometry), kinds[:, None] == kinds])
    of_fields, of_sites = (np.where(w > NEGLIGIBLE, w, 0).astype(dtype) for w in (of_fields, of_sites))
    return of_fields, of_sites


def regress(pattern: Pattern, covariances: Array) -> tuple[Array, Array]:
    """L, block by block, and D."""
    dtype, size = covariances.dtype, pattern.order.size
    widest = int(pattern.widths.max() + 3) // 4 * 4
    threads = threads_for(size, -(-pattern.heights.size // lanes(dtype)))
    work = aligned_empty((threads, widest + 4, widest, lanes(dtype)), dtype)
    coefficients, variances = np.empty(pattern.coefficient_start[-1], dtype), np.empty(size, dtype)
    call("regress", dtype, pattern.address, threads, widest, covariances, coefficients, variances, work)
    return coefficients, variances
