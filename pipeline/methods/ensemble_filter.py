"""The parts that every ensemble filter shares, around one update."""

from abc import abstractmethod
from dataclasses import replace
from typing import Annotated, Literal

import numpy as np
from pydantic import Field

from pipeline.geometry import Array, Geometry
from pipeline.methods import correction, model_error
from pipeline.methods.base import Belief, Method, Window
from pipeline.methods.deviations import keep_above_bounds, reshape_ensemble
from pipeline.methods.gross_errors import screen
from pipeline.methods.hybrid import fit_residuals
from pipeline.methods.inflation import adapted_inflation, random_rotation, spread_ratio
from pipeline.methods.innovations import Innovations
from pipeline.methods.lengths import fitted_length, fitted_vertical_length
from pipeline.methods.localization import Localization
from pipeline.methods.moments import moments
from pipeline.models import Memory
from pipeline.observations import Observations

__all__ = ["EnsembleFilter"]

Amplitude = Annotated[float, Field(ge=0, le=100)] | Literal["adaptive"]


class EnsembleFilter(Method):
    """Subclasses supply `analyse`. The defaults here are a textbook filter's; SPEEDY's turn the other parts on."""

    radius: int | None = Field(None, ge=0)
    """A box of this radius in grid points, as in the thesis, in place of the taper."""
    taper: Literal["gaspari-cohn", "gaussian", "none"] = "gaspari-cohn"
    """How an observation's weight falls with distance."""
    length: float | None = Field(None, gt=0)
    """The taper's Gaussian standard deviation: km, or grid points on a ring. Default: fitted to the network."""
    vertical_length: float | None = Field(None, ge=0)
    """The same in log pressure; 0 keeps the levels apart. Default: fitted to the observed levels."""
    variables: Literal["together", "apart"] = "together"
    """Whether an observation of one variable corrects the others."""
    inflation: Annotated[float, Field(ge=1, le=100)] | Literal["adaptive"] = 1.04
    """Factor on the analysis deviations; or maps of factors on the forecast's, estimated from the innovations."""
    cap_inflation: bool = False
    """Inflate no further than the background's spread, so that nothing grows where nothing is observed."""
    covariance_inflation: float = Field(1.0, gt=0)
    """α, a factor on the forecast covariance: the background has αP + Q."""
    relax_spread: float = Field(0.0, ge=0, le=1.5)
    """The share of the lost spread that is given back (RTPS)."""
    relax_perturbations: float = Field(0.0, ge=0, le=1)
    """The weight of the background's deviations in the analysis's (RTPP)."""
    rotate: bool = False
    """Mix the analysis deviations by a random rotation, which keeps their covariance."""
    additive: Amplitude = 0.0
    """Noise added to each forecast, in units of the model's typical change."""
    representativeness: Amplitude = 0.0
    """Error at the scales that the members lack, in the same unit. It is added to the observations' errors."""
    hybrid: bool = False
    """Fit what the members leave of the innovations with a static covariance of those scales."""
    bias_gain: float = Field(0.0, ge=0, le=1)
    """The least weight of a new analysis in the running estimate of the forecast's bias; 0 corrects nothing."""
    fine_control: bool = False
    """Let one forecast at a finer resolution correct the members' mean, as far as the innovations support it."""
    gross_error: float = Field(0.0, ge=0)
    """Reject observations this many expected deviations from the background; 0 rejects none."""

    @abstractmethod
    def analyse(
        self,
        members: Array,
        observations: Observations,
        geometry: Geometry,
        localization: Localization,
        rng: np.random.Generator,
    ) -> Array:
        """The filter's own equations: new members from the background's."""

    def localization(self, geometry: Geometry, observations: Observations, size: int) -> Localization:
        vertical = self.vertical_length
        if vertical is None:
            vertical = fitted_vertical_length(geometry, observations)
        if self.radius is not None:
            return Localization("box", self.radius, vertical, self.variables)
        length = self.length or fitted_length(geometry, observations.network, size)
        return Localization(self.taper, length, vertical, self.variables)

    def inflate_forecast(self, members: Array) -> Array:
        if self.covariance_inflation != 1:
            reshape_ensemble(members, moments(members)[0], self.covariance_inflation**0.5)
        return members

    def begin(self, members: Array, window: Window) -> Belief:
        return Belief(members, {}, self._error_variances({}, window)[1])

    def forecast(self, analysis: Belief, window: Window) -> Belief:
        raw = super().forecast(analysis, window)
        if not (
            self.bias_gain or self.fine_control or self.additive or self.representativeness or self._adapts
        ):
            return raw
        model, members, memory = window.model, raw.members, raw.memory
        shift: Array | float = 0.0
        if self.bias_gain or self.fine_control:
            refined = model.refined_forecast(analysis.mean, window.leg, memory) if self.fine_control else None
            hints = [0 * raw.mean if refined is None else refined - raw.mean] if self.fine_control else []
            shift = correction.correction(memory, raw.mean, hints, model.geometry)
        additive, unresolved = self._error_variances(memory, window)
        mean = raw.mean
        if additive is not None:
            noise = model.random_changes(len(members), window.leg.end, window.rng)
            noise *= np.sqrt(additive)
            members += noise
            del noise
            mean = moments(members)[0]
        reshape_ensemble(members, mean, np.sqrt(memory.get("inflation", 1.0)), raw.mean + shift)
        return Belief(members, memory, unresolved)

    def assimilate(self, background: Belief, observations: Observations, window: Window) -> Belief:
        geometry, memory = window.model.geometry, dict(background.memory)
        localization = self.localization(geometry, observations, len(background.members))
        learns = self.bias_gain or self.fine_control or self._adapts or self._adapts_amplitude
        innovations = Innovations.of(background, observations) if learns or self.gross_error else None
        if innovations and self.gross_error:
            observations, innovations = screen(observations, innovations, geometry, self.gross_error)

        unresolved, offered = background.static_variance, observations
        if unresolved is not None:
            errors = np.sqrt(observations.errors**2 + observations.network.observe(unresolved))
            offered = replace(observations, errors=errors)
        members = self.analyse(background.members, offered, geometry, localization, window.rng)
        members = self._relaxed(members, background, window.rng)
        mean, variance = moments(members)
        target = mean
        if self.hybrid and unresolved is not None:
            target, unresolved = fit_residuals(mean, unresolved, observations, geometry)
        reshape_ensemble(members, mean, self._spread_factor(background, variance), target)
        keep_above_bounds(members, geometry)

        analysis = Belief(members, memory, unresolved, observations)
        if innovations and learns:
            self._learn(background, analysis, innovations, localization, window)
        return analysis

    @property
    def _adapts(self) -> bool:
        return self.inflation == "adaptive"

    @property
    def _adapts_amplitude(self) -> bool:
        return "adaptive" in (self.additive, self.representativeness)

    def _error_variances(self, memory: Memory, window: Window) -> tuple[Array | None, Array | None]:
        """Of the additive noise, and of the scales that the members lack."""
        if not (self.additive or self.representativeness):
            return None, None
        pattern = model_error.pattern(window.model, window.leg.end)
        shares = model_error.shares(memory, self.additive, self.representativeness, window.model.geometry)
        additive, unresolved = (share * pattern for share in shares)
        return additive if self.additive else None, unresolved if self.representativeness else None

    def _relaxed(self, members: Array, background: Belief, rng: np.random.Generator) -> Array:
        if members is background.members:
            members = members.copy()
        if self.relax_perturbations:
            members += self.relax_perturbations * (
                background.members - background.mean - members + moments(members)[0]
            )
        if self.rotate:
            mean = moments(members)[0]
            members = mean + random_rotation(len(members), rng).astype(members.dtype) @ (members - mean)
        return members

    def _spread_factor(self, background: Belief, variance: Array) -> Array | float:
        factor = 1.0 if self.inflation == "adaptive" else self.inflation
        if not (self.relax_spread or (self.cap_inflation and factor > 1)):
            return factor
        lost = spread_ratio(background.ensemble_variance, variance)
        relaxed = 1 + self.relax_spread * (lost - 1)
        return (
            np.minimum(factor * relaxed, np.maximum(lost, relaxed))
            if self.cap_inflation
            else factor * relaxed
        )

    def _learn(
        self,
        background: Belief,
        analysis: Belief,
        innovations: Innovations,
        localization: Localization,
        window: Window,
    ) -> None:
        """Update the estimates in the analysis's memory. The first background has no forecast error to show."""
        geometry, memory, estimates = window.model.geometry, analysis.memory, analysis.estimates
        if window.leg.duration == 0:
            return
        if self._adapts:
            factor = memory.get("inflation", np.ones_like(background.mean))
            assert analysis.assimilated is not None
            memory["inflation"] = adapted_inflation(
                factor,
                background.ensemble_variance,
                analysis.assimilated,
                innovations,
                geometry,
                localization,
            )
            estimates["inflation"] = np.sqrt(memory["inflation"])
        pattern = model_error.pattern(window.model, window.leg.end)
        if self._adapts_amplitude:
            applied = model_error.amplitude(memory, geometry)
            model_error.gather_evidence(memory, innovations, pattern, applied, geometry)
            estimates["additive"] = np.sqrt(
                model_error.shares(memory, self.additive, self.representativeness, geometry)[0] + 0 * applied
            )
        if self.bias_gain or self.fine_control:
            correction.learn(memory, innovations, analysis.mean, background, self.bias_gain, geometry)
            estimates["bias"] = correction.bias(memory)
