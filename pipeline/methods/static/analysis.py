"""The best linear increment under a static covariance: B Hᵀ (H B Hᵀ + R)⁻¹ d, found iteratively."""

from collections.abc import Callable

import numpy as np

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

    return increment(
        _conjugate_residuals(product, (scale * departures).astype(precision), tolerance, iterations)
    )


def _conjugate_residuals(
    product: Callable[[Array], Array], right: Array, tolerance: float, iterations: int
) -> Array:
    """Unlike conjugate gradients, it lowers the residual at every step, so it may stop at any."""
    solution, residual, goal = np.zeros_like(right), right.copy(), tolerance**2 * (right @ right)
    direction, image, energy = np.zeros_like(right), np.zeros_like(right), np.inf
    for _ in range(iterations):
        if residual @ residual <= goal:
            break
        mapped = product(residual)
        previous, energy = energy, float(residual @ mapped)
        if not energy > 0:
            break
        direction, image = residual + energy / previous * direction, mapped + energy / previous * image
        step = energy / float(image @ image)
        solution += step * direction
        residual -= step * image
    return solution
