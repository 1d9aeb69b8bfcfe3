"""The iterative ensemble Kalman smoother of Bocquet and Sakov; with a lag of 1, the iterative EnKF.

The state at the start of the window is x̄ + w X. Gauss-Newton steps minimise
J(w) = ½ (N − 1) |w|² + ½ |y − H(M(x̄ + w X))|²_R⁻¹ for the newest observations y. The derivative comes from
running the ensemble x̄ + (w + T) X, where T is the square-root transform of the last step, so no adjoint is
needed.
"""

from typing import ClassVar

import numpy as np
from pydantic import Field

from pipeline.geometry import Array
from pipeline.methods.base import Belief, Method, Window
from pipeline.methods.finite_size import hyperprior
from pipeline.methods.inflation import random_rotation
from pipeline.methods.subspace import centred, eigen
from pipeline.models import Leg, Model
from pipeline.observations import Observations

__all__ = ["IEnKS"]

START, TIMES = "ienks/start", "ienks/times"


class IEnKS(Method):
    """Minimises a 4D-Var cost within the ensemble's span, for strongly nonlinear forecasts."""

    name: str = "ienks"
    nonlinear_observations: ClassVar[bool] = True
    lag: int = Field(4, ge=1, le=1000)
    """Length of the window, in cycles."""
    iterations: int = Field(10, ge=1, le=1000)
    """The most Gauss-Newton steps; each runs the ensemble through the window."""
    tolerance: float = Field(0.001, ge=0)
    """Stop at a step that is shorter than this many standard deviations of the analysis."""
    inflation: float = Field(1.0, ge=1)
    """Factor on the deviations at the start of each window."""
    rotate: bool = False
    """Mix the members at random in each cycle, keeping their mean and covariance."""
    confidence: float | None = Field(None, gt=0)
    """Find the inflation as enkf-n does, with this confidence."""

    def obstacle(self, model: Model) -> str | None:
        if model.dated:
            return "it runs the model again from past states, for which it keeps no surface fields"
        return None

    def bytes_needed(self, model: Model, size: int) -> float:
        return 2 * super().bytes_needed(model, size) + 8 * 8 * size**2

    def begin(self, members: Array, window: Window) -> Belief:
        return Belief(members, {START: members, TIMES: np.array([window.leg.end])})

    def forecast(self, analysis: Belief, window: Window) -> Belief:
        model, memory = window.model, dict(analysis.memory)
        start, times = memory[START], np.append(memory[TIMES], window.leg.end)
        if times.size > self.lag + 1:
            start, times = model.forecast(start, Leg(*times[:2].tolist()), dict(memory)), times[1:]
        mean, deviations = centred(start)
        if self.rotate:
            deviations = random_rotation(len(start), window.rng) @ deviations
        # The model is perfect within the window, so its noise can enter only at the start.
        memory |= {START: model.add_noise(mean + self.inflation * deviations, window.rng), TIMES: times}
        return Belief(model.forecast(memory[START], Leg(float(times[0]), window.leg.end), memory), memory)

    def assimilate(self, background: Belief, observations: Observations, window: Window) -> Belief:
        memory, members = background.memory, background.members
        times, size = memory[TIMES], len(members)
        whole, freedom = Leg(float(times[0]), float(times[-1])), size - 1
        mean, deviations = centred(memory[START])
        weights, inverse_transform = np.zeros(size), np.eye(size)
        for remaining in reversed(range(self.iterations)):
            predicted, observed = centred(observations.predict(members))
            observed = inverse_transform @ (observed / observations.errors)
            information, vectors = eigen(observed @ observed.T / freedom)
            information, stiffness = np.maximum(information, 0), 1.0
            if self.confidence is not None:
                a, c = hyperprior(information, size, self.confidence)
                stiffness = c / (a + float(weights @ weights))
            descent = observed @ ((observations.values - predicted) / observations.errors) / freedom
            curvatures = information + stiffness
            step = (descent - stiffness * weights) @ vectors / curvatures
            weights = weights + vectors @ step
            roots = np.sqrt(curvatures)
            transform = (vectors / roots) @ vectors.T
            if not remaining or freedom * (step**2 @ curvatures) < self.tolerance**2:
                break
            inverse_transform = (vectors * roots) @ vectors.T
            members = window.model.forecast(mean + (transform + weights) @ deviations, whole, dict(memory))

        start = mean + (transform + weights) @ deviations
        analysis = Belief(window.model.forecast(start, whole, dict(memory)), memory | {START: start})
        if times.size == self.lag + 1:
            analysis.smoothed = Belief(start)
        return analysis
