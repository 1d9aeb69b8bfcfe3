"""What the methods with one state and a fixed background covariance share."""

from abc import abstractmethod
from typing import ClassVar, Literal

import numpy as np
from pydantic import Field

from pipeline.errors import InputError
from pipeline.geometry import Array
from pipeline.methods.base import Belief, Method, Window
from pipeline.methods.climate import Covariance, sample_climate, stored_covariance
from pipeline.methods.deviations import keep_above_bounds
from pipeline.methods.static import Correlation, Spectrum, StaticCovariance
from pipeline.models import Memory, Model
from pipeline.observations import Observations

BIAS = "static/bias"
FALL = 2.5  # power by which the spectrum falls beyond its peak
WIND_PEAK = 1.8  # relative to the others: winds are derivatives, so their errors lie at smaller scales


class StaticMethod(Method):
    """Subclasses supply `increment`."""

    single_state: ClassVar[bool] = True
    scale: float = Field(0.02, ge=0)
    """B is this multiple of the covariance of the model's climate; on a sphere, of its typical change."""
    wavenumber: float = Field(8.0, gt=0, le=1000)
    """On a sphere, the total wavenumber at which B's spectrum peaks."""
    background: Literal["forecast", "climate"] = "forecast"
    """What each analysis starts from. The climate's mean with a scale of 0 is plain climatology."""
    bias_gain: float = Field(0.0, ge=0, le=1)
    """This share of each increment joins a sum that is added to every forecast."""
    tolerance: float = Field(1e-3, gt=0, lt=1)
    """Relative residual at which conjugate gradients stop."""
    iterations: int = Field(100, ge=1, le=100_000)
    """The most steps of conjugate gradients in one solve."""

    @abstractmethod
    def increment(self, state: Array, covariance: Covariance, observations: Observations) -> Array:
        """Analysis minus background."""

    def bytes_needed(self, model: Model, size: int) -> float:
        return super().bytes_needed(model, size) + 200e6

    def covariance(self, memory: Memory, window: Window) -> Covariance:
        geometry = window.model.geometry
        if geometry.lat.size == 1:
            return stored_covariance(memory)
        correlation = Correlation(
            Spectrum(self.wavenumber, FALL), Spectrum(WIND_PEAK * self.wavenumber, FALL)
        )
        deviations = np.sqrt(self.scale * window.model.typical_change(window.leg.end))
        return StaticCovariance(geometry, correlation, deviations)

    def begin(self, members: Array, window: Window) -> Belief:
        memory = Memory()
        if window.model.geometry.lat.size == 1:
            memory = sample_climate(window.model, self.scale, window.leg.start, window.rng)
        elif self.background == "climate":
            raise InputError(
                f'the climate of {window.model.name} has seasons; set method.background = "forecast"'
            )
        state = memory["climate/mean"] if self.background == "climate" else members.mean(axis=0)
        return Belief(state[None], memory, self.covariance(memory, window).variance)

    def forecast(self, analysis: Belief, window: Window) -> Belief:
        memory = dict(analysis.memory)
        if self.background == "climate":
            states = memory["climate/mean"][None]
        else:
            states = window.model.forecast(analysis.members, window.leg, memory)
        if BIAS in memory:
            states = states - memory[BIAS]
        return Belief(states, memory, self.covariance(memory, window).variance)

    def assimilate(self, background: Belief, observations: Observations, window: Window) -> Belief:
        if not self.scale:
            return background
        memory, before = dict(background.memory), background.members
        covariance = self.covariance(memory, window)
        states = (before + self.increment(before[0], covariance, observations)).astype(
            before.dtype, copy=False
        )
        keep_above_bounds(states, window.model.geometry)
        analysis = Belief(states, memory, remaining_variance(covariance.variance, observations, states[0]))
        if self.bias_gain and window.leg.duration:
            memory[BIAS] = memory.get(BIAS, 0) + self.bias_gain * (before - states)[0]
            analysis.estimates["bias"] = memory[BIAS]
        return analysis


def remaining_variance(variance: Array, observations: Observations, state: Array) -> Array:
    """The analysis variance if each element were told only by its own observations."""
    information = observations.network.scatter((observations.slopes(state) / observations.errors) ** 2)
    return variance / (1 + variance * np.maximum(information, 0))
