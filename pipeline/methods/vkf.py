"""The variational Kalman filter (Auvinen et al. 2010).

One L-BFGS minimisation approximates the inverse of Pᵇ. A second minimises the 3D-Var cost with it, and its
inverse Hessian is Pᵃ.
"""

from collections.abc import Callable

import numpy as np

from pipeline.geometry import Array
from pipeline.methods.lbfgs import LowMemoryMatrix, minimise
from pipeline.methods.low_memory import LowMemoryFilter
from pipeline.observations import Observations

__all__ = ["VariationalKF"]


class VariationalKF(LowMemoryFilter):
    """3D-Var whose covariance is the inverse Hessian of the last cycle, carried by the model."""

    name: str = "vkf"

    def update(
        self,
        state: Array,
        covariance: Callable[[Array], Array],
        observations: Observations,
        rng: np.random.Generator,
    ) -> tuple[Array, LowMemoryMatrix]:
        inverted = minimise(covariance, rng.standard_normal(state.size), self.vectors, rng)
        precision = inverted.inverse_hessian(1 / self.remainder).times
        return variational_analysis(state, precision, observations, self.vectors, self.remainder, rng)


def variational_analysis(
    state: Array,
    precision: Callable[[Array], Array],
    observations: Observations,
    vectors: int,
    remainder: float,
    rng: np.random.Generator,
) -> tuple[Array, LowMemoryMatrix]:
    """The minimum of the 3D-Var cost for this product with B⁻¹, and the inverse Hessian there."""
    network, weights = observations.network, observations.errors**-2

    def hessian(vector: Array) -> Array:
        return precision(vector) + network.scatter(weights * network.observe(vector))

    descent = network.scatter(weights * (observations.values - network.observe(state)))
    minimum = minimise(hessian, descent, vectors, rng)
    return state + minimum.x, minimum.inverse_hessian(remainder)
