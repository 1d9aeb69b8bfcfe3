"""Give the first ensemble the mean and covariance that a configuration states."""

import numpy as np

from pipeline.errors import InputError
from pipeline.geometry import Array

Vector = tuple[float, ...]


def check_moments(
    mean: Vector | None, covariance: tuple[Vector, ...] | None, size: int, members: int
) -> None:
    if mean is not None and len(mean) != size:
        raise InputError(f"ensemble.mean should have the state's {size} values, not {len(mean)}")
    if covariance is None:
        return
    if {len(covariance), *map(len, covariance)} != {size}:
        raise InputError(f"ensemble.covariance should have {size} rows of {size} numbers")
    matrix = np.array(covariance)
    variances = np.linalg.eigvalsh(matrix)
    if not np.allclose(matrix, matrix.T) or variances[0] < -1e-9 * variances[-1]:
        raise InputError("ensemble.covariance should be symmetric, without negative eigenvalues")
    if members <= size:
        raise InputError(f"ensemble.covariance needs an ensemble.size above the state's {size} values")


def with_moments(members: Array, mean: Vector | None, covariance: tuple[Vector, ...] | None) -> Array:
    """The same draws, shifted and stretched so that their sample moments are the given ones."""
    if mean is None and covariance is None:
        return members
    centre = members.mean(axis=0)
    deviations = members - centre
    if covariance is not None:
        left, _, right = np.linalg.svd(deviations, full_matrices=False)
        variances, directions = np.linalg.eigh(covariance)
        root = (directions * np.sqrt(np.maximum(variances, 0) * (len(members) - 1))) @ directions.T
        deviations = left @ right @ root
    return (deviations + (centre if mean is None else mean)).astype(members.dtype)
