"""The best linear increment under a static covariance: B Hᵀ (H B Hᵀ + R)⁻¹ d, by conjugate gradients."""

import numpy as np
from scipy.sparse.linalg import LinearOperator, cg

from pipeline.geometry import Array
from pipeline.methods.static.covariance import StaticCovariance
from pipeline.observations import Observations

__all__ = ["static_increment"]


def static_increment(
    covariance: StaticCovariance,
    observations: Observations,
    departures: Array,
    tolerance: float = 0.02,
    iterations: int = 30,
) -> Array:
    """`departures` is y − H(background); `tolerance` is on the residual, relative to theirs."""
    network, precision = observations.network, covariance.deviations.dtype
    # Each observation is scaled by its expected departure, which is the Jacobi preconditioner.
    scale = (1 / np.hypot(observations.errors, network.observe(covariance.deviations))).astype(precision)
    noise = (np.where(scale > 0, observations.errors, 1) * scale).astype(precision) ** 2

    def increment(weights: Array) -> Array:
        return covariance.times(network.scatter(scale * weights))

    def product(weights: Array) -> Array:
        return scale * network.observe(increment(weights)) + noise * weights

    system = LinearOperator((network.size, network.size), product, dtype=precision)
    weights, _ = cg(system, (scale * departures).astype(precision), rtol=tolerance, maxiter=iterations)
    return increment(weights)
