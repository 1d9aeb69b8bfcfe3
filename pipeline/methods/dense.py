"""The Kalman analysis with covariances held as full matrices."""

import numpy as np

from pipeline.geometry import Array
from pipeline.methods.subspace import add_to_diagonal, solve
from pipeline.models import Model
from pipeline.observations import Observations

LARGEST_STATE = 5000  # one matrix then takes 200 MB, and one analysis some seconds


def kalman_update(mean: Array, covariance: Array, observations: Observations) -> tuple[Array, Array]:
    """x + K (y − H x) and (I − K H) P, with K = P Hᵀ (H P Hᵀ + R)⁻¹."""
    network, errors = observations.network, observations.errors
    cross = network.observe(covariance) / errors  # P Hᵀ R^(-1/2), so that an infinite error drops out
    gain = solve(add_to_diagonal(network.observe(cross.T) / errors, 1), cross.T)
    analysed = covariance - cross @ gain
    return mean + (observations.values - network.observe(mean)) / errors @ gain, (analysed + analysed.T) / 2


def first_covariance(members: Array) -> Array:
    """The ensemble's covariance; only its diagonal where too few members would make it singular."""
    if len(members) > members.shape[1]:
        return np.atleast_2d(np.cov(members.T))
    return np.diag(members.var(axis=0, ddof=1))


def too_large(model: Model, largest: int = LARGEST_STATE) -> str | None:
    size = model.geometry.size
    if size <= largest:
        return None
    return (
        f"it holds matrices of the state's size squared, {8 * size**2 / 1e9:,.2g} GB each for these "
        f"{size:,} values (the limit is {largest:,} values)"
    )
