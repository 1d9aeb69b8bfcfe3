"""Observations that are too far from the background to be believed."""

from dataclasses import replace

import numpy as np

from pipeline.geometry import Geometry
from pipeline.methods.innovations import Innovations
from pipeline.observations import Observations

_GEOMETRIC_MEAN_OF_NORMAL = 0.53  # of |z| for a standard normal z


def screen(
    observations: Observations, innovations: Innovations, geometry: Geometry, limit: float
) -> tuple[Observations, Innovations]:
    """Set aside what lies more than `limit` expected deviations away, and cut its innovation to that.

    Where a whole field is further off than expected, as after a cold start, the limit widens with it. A cut
    innovation still counts as evidence of error, so a place that is always rejected earns a wider limit.
    """
    deviations = np.sqrt(innovations.variances)
    sizes = np.abs(innovations.values) / deviations
    if not sizes.size or sizes.max() <= limit:
        return observations, innovations
    offered = np.isfinite(deviations)
    logarithms = innovations.field_sums(offered * np.log(np.maximum(sizes, 0.01)), geometry)
    typical = np.exp(logarithms / np.maximum(innovations.field_sums(1.0 * offered, geometry), 1))
    limits = limit * np.maximum(typical / _GEOMETRIC_MEAN_OF_NORMAL, 1)[observations.network.field]
    bounds = limits * deviations
    return (
        replace(observations, errors=np.where(sizes > limits, np.inf, observations.errors)),
        replace(innovations, values=np.clip(innovations.values, -bounds, bounds)),
    )
