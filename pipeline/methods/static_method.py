"""What the methods with one state and a fixed background covariance share."""

from abc import abstractmethod
from typing import Literal

from pydantic import Field

from pipeline.geometry import Array
from pipeline.methods.base import Belief, Method, Window
from pipeline.methods.climate import Covariance, sample_climate, stored_covariance
from pipeline.models import Model
from pipeline.observations import Observations


class StaticMethod(Method):
    """Subclasses supply `increment`."""

    scale: float = Field(0.02, ge=0)
    """B is this multiple of the covariance of the model's climate."""
    background: Literal["forecast", "climate"] = "forecast"
    """What each analysis starts from. The climate's mean with a scale of 0 is plain climatology."""
    tolerance: float = Field(1e-3, gt=0, lt=1)
    """Relative residual at which conjugate gradients stop."""
    iterations: int = Field(100, ge=1, le=100_000)
    """The most steps of conjugate gradients in one solve."""

    @abstractmethod
    def increment(self, state: Array, covariance: Covariance, observations: Observations) -> Array:
        """Analysis minus background."""

    def bytes_needed(self, model: Model, size: int) -> float:
        return super().bytes_needed(model, size) + 200e6

    def begin(self, members: Array, window: Window) -> Belief:
        memory = sample_climate(window.model, self.scale, window.leg.start, window.rng)
        state = memory["climate/mean"] if self.background == "climate" else members.mean(axis=0)
        return Belief(state[None], memory, stored_covariance(memory).variance)

    def forecast(self, analysis: Belief, window: Window) -> Belief:
        memory = dict(analysis.memory)
        if self.background == "climate":
            states = memory["climate/mean"][None]
        else:
            states = window.model.forecast(analysis.members, window.leg, memory)
        return Belief(states, memory, stored_covariance(memory).variance)

    def assimilate(self, background: Belief, observations: Observations, window: Window) -> Belief:
        if not self.scale:
            return background
        covariance = stored_covariance(background.memory)
        states = background.members + self.increment(background.members[0], covariance, observations)
        return Belief(
            states, background.memory, remaining_variance(covariance.variance, observations, states[0])
        )


def remaining_variance(variance: Array, observations: Observations, state: Array) -> Array:
    """The analysis variance if each element were told only by its own observations."""
    information = observations.network.scatter((observations.slopes(state) / observations.errors) ** 2)
    return variance / (1 + variance * information)
