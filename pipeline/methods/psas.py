"""The physical-space analysis: minimise ½ zᵀ (H B Hᵀ + R) z − zᵀ d over z, then δx = B Hᵀ z."""

import numpy as np

from pipeline.geometry import Array
from pipeline.methods.climate import Covariance
from pipeline.methods.static_method import StaticMethod
from pipeline.methods.variational import conjugate_gradients
from pipeline.observations import Observations

__all__ = ["PSAS"]


class PSAS(StaticMethod):
    """The dual of 3D-Var, with one unknown for each observation."""

    name: str = "psas"

    def increment(self, state: Array, covariance: Covariance, observations: Observations) -> Array:
        network, errors = observations.network, observations.errors
        # In units of each observation's expected departure, the system has a unit diagonal.
        variance = network.observe(covariance.variance)
        weights = (errors**2 + variance) ** -0.5

        def off_diagonal(z: Array) -> Array:
            return weights * (
                network.observe(covariance.times(network.scatter(weights * z))) - variance * weights * z
            )

        departures = weights * (observations.values - network.observe(state))
        z, _ = conjugate_gradients(np.positive, off_diagonal, departures, self.tolerance, self.iterations)
        return covariance.times(network.scatter(weights * z))
