"""The Kalman filter and its extension to nonlinear models.

xᵇ = M(xᵃ),  Pᵇ = M Pᵃ Mᵀ + Q;    xᵃ = xᵇ + K (y − H xᵇ),  Pᵃ = (I − K H) Pᵇ
"""

from typing import ClassVar

from pydantic import Field

from pipeline.geometry import Array
from pipeline.methods.additive import AdditiveError
from pipeline.methods.base import Belief, Method, Window
from pipeline.methods.dense import first_covariance, kalman_update, too_large
from pipeline.models import Memory, Model
from pipeline.observations import Observations

__all__ = ["ExtendedKalmanFilter", "KalmanFilter"]

COVARIANCE = "kalman/covariance"


class ExtendedKalmanFilter(Method):
    """Carries the full covariance with the tangent-linear model."""

    name: str = "ekf"
    needs_adjoint: ClassVar[bool] = True
    single_state: ClassVar[bool] = True
    growth: float = Field(1.0, ge=1)
    """Inflation, as a factor on the covariance per unit of model time."""
    model_error: float = Field(0.0, ge=0)
    """Variance added to every element in each cycle, on top of the model's own noise."""

    def obstacle(self, model: Model) -> str | None:
        return super().obstacle(model) or too_large(model)

    def bytes_needed(self, model: Model, size: int) -> float:
        return super().bytes_needed(model, size) + 8 * 10 * model.geometry.size**2

    def begin(self, members: Array, window: Window) -> Belief:
        return _belief(members.mean(axis=0), first_covariance(members), {})

    def forecast(self, analysis: Belief, window: Window) -> Belief:
        return self.forecast_with_cross_covariance(analysis, window)[0]

    def forecast_with_cross_covariance(self, analysis: Belief, window: Window) -> tuple[Belief, Array]:
        """The background, and Pᵃ Mᵀ."""
        model, leg, memory = window.model, window.leg, dict(analysis.memory)
        cross = model.tangent(analysis.members[0], memory[COVARIANCE], leg)
        covariance = self.growth**leg.duration * model.tangent(analysis.members[0], cross.T, leg)
        if self.model_error or model.noise_root is not None:
            covariance = AdditiveError.of(model, self.model_error).added_to(covariance)
        return _belief(model.forecast(analysis.members, leg, memory)[0], covariance, memory), cross

    def assimilate(self, background: Belief, observations: Observations, window: Window) -> Belief:
        mean, covariance = kalman_update(background.members[0], background.memory[COVARIANCE], observations)
        return _belief(mean, covariance, background.memory)


class KalmanFilter(ExtendedKalmanFilter):
    """The exact answer for a linear model with Gaussian errors."""

    name: str = "kf"

    def obstacle(self, model: Model) -> str | None:
        return super().obstacle(model) if model.is_linear else "it needs a linear model (ekf linearises one)"


def _belief(mean: Array, covariance: Array, memory: Memory) -> Belief:
    return Belief(mean[None], memory | {COVARIANCE: covariance}, covariance.diagonal())
