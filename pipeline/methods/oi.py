"""Optimal interpolation: δx = B Hᵀ (H B Hᵀ + R)⁻¹ (y − H xᵇ)."""

from pipeline.geometry import Array
from pipeline.methods.climate import Covariance, FullCovariance
from pipeline.methods.psas import PSAS
from pipeline.methods.subspace import add_to_diagonal, solve
from pipeline.observations import Observations

__all__ = ["OptimalInterpolation"]


class OptimalInterpolation(PSAS):
    """The Kalman gain of a fixed covariance, solved directly; for a state too large for that, as in psas."""

    name: str = "oi"

    def increment(self, state: Array, covariance: Covariance, observations: Observations) -> Array:
        if not isinstance(covariance, FullCovariance):
            return super().increment(state, covariance, observations)
        network, errors = observations.network, observations.errors
        cross = network.observe(covariance.matrix) / errors
        system = add_to_diagonal(network.observe(cross.T) / errors, 1)
        return cross @ solve(system, (observations.values - network.observe(state)) / errors)
