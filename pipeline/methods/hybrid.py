"""The hybrid's second stage: a static covariance fits what the members left of the innovations."""

import numpy as np

from pipeline.geometry import Array, Geometry
from pipeline.methods.static import Correlation, Spectrum, StaticCovariance, static_increment
from pipeline.observations import Observations

DIVERGENT_SHARE = 0.3
DEPTH = 0.35  # in p / surface pressure


def correlation(geometry: Geometry) -> Correlation:
    """Errors of the winds peak at the truncation. Those of T and q are also broad, as biases are."""
    peak = geometry.truncation or geometry.lon.size / 3
    return Correlation(Spectrum(peak, rise=-0.5, below=2.0), Spectrum(peak), DIVERGENT_SHARE, DEPTH)


def fit_residuals(
    mean: Array, variance: Array, observations: Observations, geometry: Geometry
) -> tuple[Array, Array]:
    """The new mean, and the variance that is left, counting each observation at its own place only."""
    network = observations.network
    covariance = StaticCovariance(geometry, correlation(geometry), np.sqrt(variance))
    increment = static_increment(covariance, observations, observations.values - network.observe(mean))
    information = network.scatter(observations.errors**-2).astype(variance.dtype)
    return mean + increment, variance / (1 + variance * np.maximum(information, 0))
