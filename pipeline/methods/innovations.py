"""What one time's observations say about the background."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from pipeline.geometry import Geometry
from pipeline.methods.base import Belief
from pipeline.observations import Network, Observations


@dataclass(frozen=True)
class Innovations:
    """d = y − H(background) and the variance expected of it, which is infinite where y is set aside."""

    network: Network
    values: NDArray[np.float64]
    variances: NDArray[np.float64]

    @classmethod
    def of(cls, background: Belief, observations: Observations) -> "Innovations":
        network = observations.network
        values = observations.values - network.observe(background.mean)
        return cls(network, values, observations.errors**2 + network.observe(background.variance))

    def field_sums(self, terms: NDArray[np.floating], geometry: Geometry) -> NDArray[np.floating]:
        return np.bincount(self.network.field, terms, len(geometry.fields)).astype(np.float64)
