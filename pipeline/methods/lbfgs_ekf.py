"""The extended Kalman filter with L-BFGS in place of its two large matrices (Auvinen et al. 2009).

One minimisation solves A z = d for A = H Pᵇ Hᵀ + R, and leaves B ≈ A⁻¹. A second compresses
Pᵃ = Pᵇ − Pᵇ Hᵀ (2B − B A B) H Pᵇ, the stabilised form, which stays positive whatever the error of B.
"""

from collections.abc import Callable

import numpy as np

from pipeline.geometry import Array
from pipeline.methods.lbfgs import LowMemoryMatrix, minimise
from pipeline.methods.low_memory import LowMemoryFilter
from pipeline.observations import Observations

__all__ = ["LimitedMemoryEKF"]


class LimitedMemoryEKF(LowMemoryFilter):
    """The ekf's own formulas in memory that grows with the state, not with its square."""

    name: str = "lbfgs-ekf"

    def update(
        self,
        state: Array,
        covariance: Callable[[Array], Array],
        observations: Observations,
        rng: np.random.Generator,
    ) -> tuple[Array, LowMemoryMatrix]:
        network, weights = observations.network, 1 / observations.errors  # in these units R = I

        def to_state(z: Array) -> Array:
            return covariance(network.scatter(weights * z))

        def system(z: Array) -> Array:
            return weights * network.observe(to_state(z)) + z

        solved = minimise(system, weights * (observations.values - network.observe(state)), self.vectors, rng)
        inverse = solved.inverse_hessian(1 / (1 + self.remainder * np.mean(weights**2)))

        def analysed(vector: Array) -> Array:
            spread = covariance(vector)
            z = inverse.times(weights * network.observe(spread))
            return spread - to_state(2 * z - inverse.times(system(z)))

        compressed = minimise(analysed, rng.standard_normal(state.size), self.vectors, rng)
        return state + to_state(solved.x), compressed.hessian(self.remainder)
