"""Two ways to the increments (B⁻¹ + Hᵀ R⁻¹ H)⁻¹ Hᵀ R⁻¹ d."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from pipeline.errors import DivergenceError, InputError
from pipeline.geometry import Array
from pipeline.kernels import one_blas_thread
from pipeline.methods.modified_cholesky.factors import SMALLEST_RESIDUAL
from pipeline.methods.modified_cholesky.native import aligned_empty, call, lanes, threads_for
from pipeline.methods.modified_cholesky.plan import Plan

__all__ = ["BandTooLargeError", "System", "solve_directly", "solve_iteratively"]

MOST_ITERATIONS = 300
MOST_REFINEMENTS = 30
LARGEST_BAND = 250_000_000  # numbers: 2 GB


class BandTooLargeError(InputError):
    """The direct solver's factor would not fit."""


@dataclass(frozen=True)
class System:
    """One analysis, with the state in units of its spread and innovations in units of theirs.

    All is in the order of the plan's patterns.
    """

    plan: Plan
    coefficients: Array  # L
    variances: Array  # D
    spreads: NDArray[np.float64]
    operator_values: NDArray[np.float64]  # H, with the sparsity of the plan's operator
    noise: NDArray[np.float64]  # R
    departures: Array  # the part of the innovations that all members share
    innovations: Array  # the rest, as (observation, member and padding)


def solve_iteratively(
    system: System, preconditioner: tuple[Array, Array], members: Array, tolerance: float
) -> tuple[Array | None, int]:
    """The analysis, or None if conjugate gradients stalled, and the number of iterations."""
    plan, dtype = system.plan, members.dtype
    (size, elements), (count, padded) = members.shape, system.innovations.shape
    lower, variances = preconditioner
    reals = system.coefficients, system.variances, system.spreads, lower, 1 / variances
    arrays = [np.ascontiguousarray(array, dtype) for array in (*reals, system.operator_values, system.noise)]
    threads = threads_for(elements, -(-size // lanes(dtype)))
    work = aligned_empty((threads, elements + 4 * count, lanes(dtype)), dtype)
    analysis, iterations = np.empty_like(members), np.empty(1, np.int32)
    counts = threads, size, padded // lanes(dtype), MOST_ITERATIONS
    inputs = *arrays, system.departures, system.innovations, members, *plan.operator_pattern, plan.state.place
    patterns = plan.state.address, plan.observed.address
    converged = call(
        "solve", dtype, *patterns, *counts, float(tolerance), *inputs, analysis, work, iterations
    )
    return analysis if converged else None, int(iterations[0])


def solve_directly(system: System, members: Array) -> Array:
    """By banded Cholesky factorisation of the elements on which the observed ones depend.

    The others follow from their regressions.
    """
    from scipy.linalg import LinAlgError, cho_solve_banded, cholesky_banded
    from scipy.sparse.csgraph import dijkstra, reverse_cuthill_mckee
    from scipy.sparse.linalg import spsolve_triangular

    plan = system.plan
    lower = plan.state.matrix(system.coefficients)
    lower.eliminate_zeros()
    operator = sparse.csr_array(
        (system.operator_values, plan.operator.indices, plan.operator.indptr), shape=plan.operator.shape
    )
    steps = dijkstra(abs(lower), indices=np.unique(operator.indices), min_only=True, unweighted=True)
    needed = np.flatnonzero(np.isfinite(steps))
    prior, operator = lower[needed][:, needed], operator[:, needed]
    variances = np.maximum(system.variances[needed].astype(np.float64), SMALLEST_RESIDUAL)
    weighted = operator.T @ sparse.diags_array(1 / system.noise)
    weighted_prior = prior.T @ sparse.diags_array(1 / variances)
    precision = (weighted_prior @ prior + weighted @ operator).tocsr()

    order = reverse_cuthill_mckee(precision, symmetric_mode=True)
    entries = sparse.tril(precision[order][:, order], format="coo")
    width = int((entries.row - entries.col).max()) + 1
    if width * needed.size > LARGEST_BAND:
        raise BandTooLargeError(
            f"The direct EnKF-MC solve would need {8e-9 * width * needed.size:.1f} GB, and is limited to "
            f"{8e-9 * LARGEST_BAND:.0f}. Use the iterative one, with a tolerance above 0."
        )
    band = np.zeros((width, needed.size), order="F")
    band[entries.row - entries.col, entries.col] = entries.data
    innovations = system.departures[:, None] + system.innovations[:, : len(members)]
    solution = np.zeros((needed.size, len(members)))
    with one_blas_thread:
        try:
            factor = cholesky_banded(band, lower=True, overwrite_ab=True)
        except LinAlgError:
            raise DivergenceError(
                "The EnKF-MC analysis is singular to rounding error. Raise the ridge or the smallest "
                "observation errors."
            ) from None
        # Precise observations drown the prior in the matrix; residuals from the separate terms bring it back.
        for _ in range(MOST_REFINEMENTS):
            residual = weighted @ (innovations - operator @ solution) - weighted_prior @ (prior @ solution)
            correction = cho_solve_banded((factor, True), residual[order])
            solution[order] += correction
            if np.abs(correction).max() <= 1e-9 * np.abs(solution).max():
                break
    residuals = np.zeros(members.shape[::-1])
    residuals[needed] = prior @ solution
    increments = spsolve_triangular(lower, residuals, unit_diagonal=True) * system.spreads[:, None]
    return np.ascontiguousarray(members + increments[plan.state.place].T)
