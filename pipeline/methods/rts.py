"""The Rauch-Tung-Striebel smoother: a Kalman filter forwards, then a pass backwards.

G = Pᵃₖ Mᵀ (Pᵇₖ₊₁)⁻¹,    xˢₖ = xᵃₖ + G (xˢₖ₊₁ − xᵇₖ₊₁),    Pˢₖ = Pᵃₖ + G (Pˢₖ₊₁ − Pᵇₖ₊₁) Gᵀ
"""

import numpy as np
from pydantic import Field

from pipeline.methods.base import Belief, Window
from pipeline.methods.history import push, recall
from pipeline.methods.kalman import COVARIANCE, ExtendedKalmanFilter
from pipeline.methods.subspace import eigen
from pipeline.models import Model
from pipeline.observations import Observations

__all__ = ["RTSSmoother"]

SMALLEST_VARIANCE = 1e-13  # share of the largest: a perfect model's covariance loses rank as it runs


class RTSSmoother(ExtendedKalmanFilter):
    """Improves past Kalman analyses with later observations; on a nonlinear model, those of the ekf."""

    name: str = "rts"
    lag: int = Field(4, ge=1, le=10_000)
    """Cycles of later observations behind each smoothed estimate."""

    def bytes_needed(self, model: Model, size: int) -> float:
        return super().bytes_needed(model, size) + 8 * 2 * self.lag * model.geometry.size**2

    def forecast(self, analysis: Belief, window: Window) -> Belief:
        background, cross = self.forecast_with_cross_covariance(analysis, window)
        memory = background.memory
        variances, directions = eigen(memory[COVARIANCE])
        kept = variances > SMALLEST_VARIANCE * variances[-1]
        gain = (cross @ directions[:, kept] / variances[kept]) @ directions[:, kept].T
        # The backward step is affine: xˢₖ = offset + G xˢₖ₊₁ and Pˢₖ = remainder + G Pˢₖ₊₁ Gᵀ.
        offset = analysis.members[0] - gain @ background.members[0]
        remainder = analysis.memory[COVARIANCE] - gain @ cross.T
        push(memory, "rts/gain", gain, self.lag)
        push(memory, "rts/rest", np.vstack([offset, remainder]), self.lag)
        return background

    def assimilate(self, background: Belief, observations: Observations, window: Window) -> Belief:
        analysis = super().assimilate(background, observations, window)
        steps = list(
            zip(recall(analysis.memory, "rts/gain"), recall(analysis.memory, "rts/rest"), strict=True)
        )
        if len(steps) == self.lag:
            mean, covariance = analysis.members[0], analysis.memory[COVARIANCE]
            for gain, rest in reversed(steps):
                mean, covariance = rest[0] + gain @ mean, rest[1:] + gain @ covariance @ gain.T
            analysis.smoothed = Belief(mean[None], static_variance=np.maximum(covariance.diagonal(), 0))
        return analysis
