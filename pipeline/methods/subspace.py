"""Algebra in the space of the members, which the global ensemble methods share.

Rows are members: X is the (member, state) deviations, S = H(X) R^(-1/2) and d = R^(-1/2) (y − mean of H(x)).
"""

from ctypes import c_int, c_void_p
from functools import lru_cache

import numpy as np
from scipy.linalg import lapack

from pipeline.errors import DivergenceError
from pipeline.geometry import Array
from pipeline.kernels import address, kernel
from pipeline.observations import Observations

__all__ = ["centred", "eigen", "solve", "square_root_update", "whitened"]

SMALL = 64  # rows, up to which our own kernel is faster than LAPACK
_NOT_FINITE = "a covariance is no longer finite and positive; try less inflation or larger observation errors"


def centred(rows: Array) -> tuple[Array, Array]:
    """The mean row, and the deviations from it."""
    mean = _equal_weights(len(rows), rows.dtype).dot(rows)
    return mean, rows - mean


@lru_cache(maxsize=4)
def _equal_weights(size: int, dtype: np.dtype) -> Array:
    return np.full(size, 1 / size, dtype)


def whitened(members: Array, observations: Observations) -> tuple[Array, Array]:
    """S and d."""
    mean, deviations = centred(observations.network.observe(members))
    scale = 1 / observations.errors
    return deviations * scale, (observations.values - mean) * scale


def eigen(matrix: Array) -> tuple[Array, Array]:
    """Rising eigenvalues and the eigenvectors, as columns, of a symmetric matrix."""
    values, vectors, status = lapack.dsyevd(matrix)
    if status:
        raise DivergenceError(_NOT_FINITE)
    return values, vectors


def solve(matrix: Array, right: Array) -> Array:
    """matrix⁻¹ right, for a positive definite matrix."""
    _, solution, status = lapack.dposv(matrix, right, lower=1)
    if status:
        raise DivergenceError(_NOT_FINITE)
    return solution


def inverse_root(gram: Array) -> Array:
    """The symmetric (I + G)^(-1/2), for G without negative eigenvalues."""
    root = np.array(gram, np.float64, order="C")
    if len(root) <= SMALL and not kernel("small_inverse_root", c_int, c_void_p)(len(root), address(root)):
        return root
    values, vectors = eigen(gram)
    return (vectors / np.sqrt(1 + np.maximum(values, 0))) @ vectors.T


def add_to_diagonal(matrix: Array, values: Array | float) -> Array:
    """In place if the matrix is contiguous by rows."""
    matrix = np.ascontiguousarray(matrix)
    matrix.ravel()[:: len(matrix) + 1] += values
    return matrix


def gain_times(departures: Array, observed: Array, deviations: Array) -> Array:
    """The Kalman gain applied to each row of whitened departures: D Sᵀ (S Sᵀ + (N − 1) I)⁻¹ X."""
    size, count = observed.shape
    if count < size:
        return departures.dot(
            solve(add_to_diagonal(observed.T.dot(observed), size - 1), observed.T.dot(deviations))
        )
    system = add_to_diagonal(observed.dot(observed.T), size - 1)
    return solve(system, observed.dot(departures.T)).T.dot(deviations)


def square_root_update(members: Array, observed: Array, innovation: Array) -> Array:
    """The ETKF: deviations T X about the mean + dᵀ Sᵀ T² X/(N − 1), with T⁻² = I + S Sᵀ/(N − 1)."""
    mean, deviations = centred(members)
    size, count = observed.shape
    if size <= max(count, SMALL // 2):
        scaled = observed / (size - 1)
        transform = inverse_root(scaled.dot(observed.T))
        return mean + (transform + transform.dot(transform.dot(scaled.dot(innovation)))).dot(deviations)
    # With SᵀS = V Λ Vᵀ and r = √(1 + Λ/(N − 1)), T is I − S V (r (r + 1) (N − 1))⁻¹ Vᵀ Sᵀ.
    values, vectors = eigen(observed.T @ observed)
    observed, root = observed @ vectors, np.sqrt(1 + np.maximum(values, 0) / (size - 1))
    weights = innovation @ vectors / root**2 - observed / (root * (root + 1))
    return members + weights @ (observed.T @ deviations / (size - 1))
