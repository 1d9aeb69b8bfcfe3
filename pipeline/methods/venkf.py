"""The variational ensemble Kalman filter (Solonen et al. 2012).

B = Xᵀ X + Q, with X the members' departures from the forecast of the last estimate, over √N. L-BFGS minimises
the 3D-Var cost with B⁻¹ = Q⁻¹ − Q⁻¹ Xᵀ (I + X Q⁻¹ Xᵀ)⁻¹ X Q⁻¹, and new members are drawn from its inverse
Hessian.
"""

import numpy as np
from pydantic import Field

from pipeline.geometry import Array
from pipeline.methods.additive import AdditiveError
from pipeline.methods.base import Belief, Method, Window
from pipeline.methods.subspace import add_to_diagonal, centred, solve
from pipeline.methods.vkf import variational_analysis
from pipeline.models import Model
from pipeline.observations import Observations

__all__ = ["VariationalEnKF"]

OFFSET = "venkf/offset"  # the members' mean minus the forecast of the estimate


class VariationalEnKF(Method):
    """The vkf with an ensemble in place of the adjoint; its members are drawn afresh in every cycle."""

    name: str = "venkf"
    vectors: int = Field(20, ge=1, le=5000)
    """L-BFGS steps made and kept."""
    remainder: float = Field(0.1, gt=0)
    """Variance assumed in the directions that the vectors leave out."""
    model_error: float = Field(0.01, gt=0)
    """Variance added to every element in each cycle, on top of the model's own noise."""

    def obstacle(self, model: Model) -> str | None:
        if len({field.unit for field in model.geometry.fields}) > 1:
            return "it assumes one variance for all elements, and this model's have different units"
        return None

    def bytes_needed(self, model: Model, size: int) -> float:
        return super().bytes_needed(model, size) + 8 * (5 * self.vectors * model.geometry.size + 3 * size**2)

    def begin(self, members: Array, window: Window) -> Belief:
        variance = AdditiveError.of(window.model, self.model_error).variance
        return Belief(members, {OFFSET: np.zeros(members.shape[1])}, variance)

    def forecast(self, analysis: Belief, window: Window) -> Belief:
        model, memory = window.model, dict(analysis.memory)
        states = model.forecast(np.vstack([analysis.mean, analysis.members]), window.leg, memory)
        memory[OFFSET] = states[1:].mean(axis=0) - states[0]
        return Belief(states[1:] - memory[OFFSET], memory, AdditiveError.of(model, self.model_error).variance)

    def assimilate(self, background: Belief, observations: Observations, window: Window) -> Belief:
        size, error = len(background.members), AdditiveError.of(window.model, self.model_error)
        departures = (background.members - background.mean + background.memory[OFFSET]) / np.sqrt(size)
        scaled = error.solve(departures)
        correction = solve(add_to_diagonal(scaled @ departures.T, 1), scaled)

        def precision(vector: Array) -> Array:
            return error.solve(vector) - scaled @ vector @ correction

        state, covariance = variational_analysis(
            background.mean, precision, observations, self.vectors, self.remainder, window.rng
        )
        draws = centred(covariance.sample(size, window.rng))[1] * np.sqrt(size / (size - 1))
        return Belief(state + draws, background.memory)
