"""Algebra in the space of the members, which the global ensemble methods share.

Rows are members: X is the (member, state) deviations, S = H(X) R^(-1/2) and d = R^(-1/2) (y − mean of H(x)).
"""

import numpy as np
from scipy.linalg import lapack

from pipeline.errors import DivergenceError
from pipeline.geometry import Array
from pipeline.observations import Observations

__all__ = ["centred", "eigen", "solve", "square_root_weights", "whitened"]

_NOT_FINITE = "a covariance is no longer finite and positive; try less inflation or larger observation errors"


def centred(rows: Array) -> tuple[Array, Array]:
    """The mean row, and the deviations from it."""
    mean = np.add.reduce(rows) / len(rows)
    return mean, rows - mean


def whitened(members: Array, observations: Observations) -> tuple[Array, Array]:
    """S and d."""
    mean, deviations = centred(observations.network.observe(members))
    return deviations / observations.errors, (observations.values - mean) / observations.errors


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


def add_to_diagonal(matrix: Array, values: Array | float) -> Array:
    """In place."""
    matrix.flat[:: len(matrix) + 1] += values
    return matrix


def gain_times(departures: Array, observed: Array, deviations: Array) -> Array:
    """The Kalman gain applied to each row of whitened departures: D Sᵀ (S Sᵀ + (N − 1) I)⁻¹ X."""
    size, count = observed.shape
    if count < size:
        return departures @ solve(add_to_diagonal(observed.T @ observed, size - 1), observed.T @ deviations)
    return solve(add_to_diagonal(observed @ observed.T, size - 1), observed @ departures.T).T @ deviations


def square_root_weights(observed: Array, innovation: Array) -> Array:
    """W, for which mean + W X is the analysis of the ensemble transform Kalman filter."""
    size = len(observed)
    values, vectors = eigen(observed @ observed.T)
    values += size - 1
    mean_weights = vectors @ (observed @ innovation @ vectors / values)
    return (vectors * np.sqrt((size - 1) / values)) @ vectors.T + mean_weights
