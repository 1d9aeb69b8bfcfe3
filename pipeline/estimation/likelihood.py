"""The log-density of one time's innovations d = y − H x̄, whose covariance is S = H P Hᵀ + R."""

import numpy as np
from numpy.typing import NDArray
from scipy.linalg import cho_factor, cho_solve

from pipeline.geometry import Array

Indices = NDArray[np.intp]
LOG_TWO_PI = np.log(2 * np.pi)


def gaussian_log_density(departures: Array, covariance: Array) -> float:
    factor = cho_factor(covariance, lower=True, check_finite=False)
    distance = departures @ cho_solve(factor, departures, check_finite=False)
    return float(-0.5 * (distance + departures.size * LOG_TWO_PI) - np.log(factor[0].diagonal()).sum())


def ensemble_log_density(departures: Array, deviations: Array, variances: Array) -> float:
    """For S = YᵀY + diag(variances), with `deviations` Y of shape (member, observation).

    The work is done in the smaller of the two spaces, by the Woodbury identity.
    """
    if departures.size <= len(deviations):
        return gaussian_log_density(departures, deviations.T @ deviations + np.diag(variances))
    scaled, misfit = deviations / np.sqrt(variances), departures / np.sqrt(variances)
    factor = cho_factor(scaled @ scaled.T + np.eye(len(scaled)), lower=True, check_finite=False)
    projected = scaled @ misfit
    distance = misfit @ misfit - projected @ cho_solve(factor, projected, check_finite=False)
    volume = np.log(variances).sum() + 2 * np.log(factor[0].diagonal()).sum()
    return float(-0.5 * (distance + volume + departures.size * LOG_TWO_PI))


def local_log_density(
    departures: Array, deviations: Array, variances: Array, site: Indices, field: Indices, taper: Array
) -> float:
    """The same with S localized: sites are independent, and `taper` (field, field) weights each one's column.

    A small ensemble spans too few directions for the joint density, which would blame the rest on R.
    `site` never decreases.
    """
    _, firsts, counts = np.unique(site, return_index=True, return_counts=True)
    total = departures.size * LOG_TWO_PI
    for count in np.unique(counts):
        rows = firsts[counts == count, None] + np.arange(count)  # (site, observation)
        columns = deviations.T[rows]
        covariances = columns @ columns.transpose(0, 2, 1)
        covariances *= taper[field[rows][:, :, None], field[rows][:, None, :]]
        covariances[:, np.arange(count), np.arange(count)] += variances[rows]
        roots = np.linalg.cholesky(covariances)
        whitened = departures[rows]
        for index in range(count):  # forward substitution at all sites together
            known = np.einsum("so,so->s", roots[:, index, :index], whitened[:, :index])
            whitened[:, index] = (whitened[:, index] - known) / roots[:, index, index]
        total += (whitened**2).sum() + 2 * np.log(np.einsum("soo->so", roots)).sum()
    return float(-0.5 * total)
