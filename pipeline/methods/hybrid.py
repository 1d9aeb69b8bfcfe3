"""The second stage of the hybrid: the scales that the members lack, from what they left of the innovations."""

import numpy as np

from pipeline.geometry import Array, Geometry
from pipeline.methods.static import Correlation, Spectrum, StaticCovariance, static_increment
from pipeline.observations import Observations

SCALAR = dict(fall=3.0, rise=1.0, below=0.5)
WIND = dict(fall=3.0, rise=1.0, below=0.3)
DIVERGENT, DEPTH = 0.3, 0.35


def correlation(geometry: Geometry) -> Correlation:
    peak = geometry.truncation or geometry.lon.size / 3
    return Correlation(Spectrum(peak, **SCALAR), Spectrum(peak, **WIND), DIVERGENT, DEPTH)


def fit_residuals(
    mean: Array, variance: Array, observations: Observations, geometry: Geometry
) -> tuple[Array, Array]:
    """The new mean, and the variance that is left, counting each observation at its own place only."""
    network = observations.network
    covariance = StaticCovariance(geometry, correlation(geometry), np.sqrt(variance))
    increment = static_increment(covariance, observations, observations.values - network.observe(mean))
    information = network.scatter(observations.errors**-2).astype(variance.dtype)
    return mean + increment, variance / (1 + variance * np.maximum(information, 0))
