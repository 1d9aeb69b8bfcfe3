"""What the extended Kalman filters that hold their covariance as a few L-BFGS vectors share."""

from abc import abstractmethod
from collections.abc import Callable
from typing import ClassVar

import numpy as np
from pydantic import Field

from pipeline.geometry import Array
from pipeline.methods.additive import AdditiveError
from pipeline.methods.base import Belief, Method, Window
from pipeline.methods.lbfgs import LowMemoryMatrix
from pipeline.models import Model
from pipeline.observations import Observations

PROBES = 8  # random vectors behind the background's reported spread
ORIGIN = "lbfgs/origin"  # the analysis about which the model is linearised


class LowMemoryFilter(Method):
    """Pᵇ = M Pᵃ Mᵀ + Q is never formed, only applied, by the adjoint and tangent-linear models."""

    needs_adjoint: ClassVar[bool] = True
    single_state: ClassVar[bool] = True
    vectors: int = Field(20, ge=1, le=5000)
    """L-BFGS steps made and kept. With as many as the state has values, this is the ekf."""
    remainder: float = Field(0.1, gt=0)
    """Variance assumed in the directions that the vectors leave out."""
    model_error: float = Field(0.01, gt=0)
    """Variance added to every element in each cycle, on top of the model's own noise."""

    @abstractmethod
    def update(
        self,
        state: Array,
        covariance: Callable[[Array], Array],
        observations: Observations,
        rng: np.random.Generator,
    ) -> tuple[Array, LowMemoryMatrix]:
        """The analysis and Pᵃ, from the background and the product with Pᵇ."""

    def bytes_needed(self, model: Model, size: int) -> float:
        return super().bytes_needed(model, size) + 8 * 20 * self.vectors * model.geometry.size

    def begin(self, members: Array, window: Window) -> Belief:
        mean, variance = members.mean(axis=0), members.var(axis=0, ddof=1)
        first = LowMemoryMatrix(variance, *np.empty((3, 0, mean.size)))
        return Belief(mean[None], first.stored() | {ORIGIN: mean}, variance)

    def forecast(self, analysis: Belief, window: Window) -> Belief:
        model, state = window.model, analysis.members[0]
        memory = analysis.memory | {ORIGIN: state}
        probes = model.tangent(state, LowMemoryMatrix.recalled(memory).sample(PROBES, window.rng), window.leg)
        variance = (probes**2).mean(axis=0) + AdditiveError.of(model, self.model_error).variance
        return Belief(model.forecast(analysis.members, window.leg, memory), memory, variance)

    def assimilate(self, background: Belief, observations: Observations, window: Window) -> Belief:
        model, leg, origin = window.model, window.leg, background.memory[ORIGIN]
        last, error = LowMemoryMatrix.recalled(background.memory), AdditiveError.of(model, self.model_error)

        def propagated(vector: Array) -> Array:
            return model.tangent(origin, last.times(model.adjoint(origin, vector[None], leg)), leg)[
                0
            ] + error.times(vector)

        covariance = propagated if leg.duration else last.times
        state, analysed = self.update(background.members[0], covariance, observations, window.rng)
        return Belief(state[None], background.memory | analysed.stored(), np.maximum(analysed.diagonal, 0))
