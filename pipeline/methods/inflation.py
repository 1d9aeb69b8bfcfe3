"""Ways to restore the spread that sampling errors and model errors take from an ensemble."""

from functools import lru_cache

import numpy as np
from scipy.linalg.lapack import dgeqrfp, dorgqr

from pipeline.geometry import Array, Geometry
from pipeline.methods.innovations import Innovations
from pipeline.methods.localization import Localization
from pipeline.methods.smoothing import neighbourhood_sums
from pipeline.observations import Observations

PRIOR_DEVIATION = 0.04  # of the covariance factor, from one cycle to the next
FORGETTING = 0.01  # per cycle, so that a factor returns to 1 where observations cease
LARGEST_FACTOR = 2.0  # on the covariance


def spread_ratio(prior_variance: Array, variance: Array) -> Array:
    """Prior spread over posterior spread; 1 where there is none."""
    return np.sqrt(np.divide(prior_variance, variance, out=np.ones_like(variance), where=variance > 0))


def random_rotation(size: int, rng: np.random.Generator) -> Array:
    """A uniformly random orthogonal matrix that leaves the mean of `size` members as it is."""
    # With a positive diagonal in R, the Q of a normal matrix is uniform.
    reflectors, scales, _ = dgeqrfp(rng.standard_normal((size - 1, size - 1)))
    basis = _deviation_basis(size)
    return basis.dot(dorgqr(reflectors, scales)[0]).dot(basis.T) + 1 / size


@lru_cache(maxsize=2)
def _deviation_basis(size: int) -> Array:
    """Orthonormal columns that sum to zero: of the reflection that swaps the first axis with the mean's."""
    normal = np.full(size, size**-0.5)
    normal[0] -= 1
    return (np.eye(size) - np.outer(normal, normal / -normal[0]))[:, 1:].copy()


def adapted_inflation(
    factor: Array,
    ensemble_variance: Array,
    observations: Observations,
    innovations: Innovations,
    geometry: Geometry,
    localization: Localization,
) -> Array:
    """The next covariance factor of each state element, by the Gaussian approach of Miyoshi (2011).

    `factor` was applied to this background, whose members have `ensemble_variance`. With sums over the p
    observations nearby, each divided by the rest R of its expected variance, the innovations suggest
    Δ = (Σ d² − p) / Σ σ², with variance 2/p ((factor Σ σ² + p) / Σ σ²)²; σ² is before inflation.
    """
    network = observations.network
    inflated = network.observe(ensemble_variance)
    rest = np.maximum(innovations.variances - inflated, observations.errors**2)
    terms = np.isfinite(rest) * 1.0, innovations.values**2 / rest, inflated / network.observe(factor) / rest
    maps = np.array([network.scatter(term.astype(factor.dtype)) for term in terms])
    maps = localization.field_weights(geometry).astype(maps.dtype) @ maps.reshape(3, len(geometry.fields), -1)
    length = np.inf if localization.taper == "none" else localization.length
    if localization.taper == "box":
        length = (0.5 * length + 0.4) * 2 * np.pi * geometry.radius / geometry.lon.size
    count, squares, spread = np.maximum(neighbourhood_sums(maps, geometry, length), 0).reshape(3, -1)
    # The Kalman update of the factor, arranged so that no observations give no change.
    weight = PRIOR_DEVIATION**2 * count * spread / np.maximum(2 * (factor * spread + count) ** 2, 1e-6)
    change = weight * (squares - count - factor * spread) / (1 + weight * spread)
    return np.clip(factor + change - FORGETTING * (factor - 1), 1, LARGEST_FACTOR)
