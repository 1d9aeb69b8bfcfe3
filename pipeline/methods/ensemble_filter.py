"""The parts that every ensemble filter shares, around one update."""

from abc import abstractmethod
from dataclasses import replace
from typing import Any

import numpy as np

from pipeline.geometry import Array, Geometry
from pipeline.methods import correction, model_error
from pipeline.methods.base import Belief, Window
from pipeline.methods.concurrency import beside
from pipeline.methods.deviations import reshaped
from pipeline.methods.filter_settings import FilterSettings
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

UNANALYSED = "unanalysed"  # in the memory from a forecast until its analysis


class EnsembleFilter(FilterSettings):
    """Subclasses supply `analyse`."""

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

    def analyse_with(self, memory: Memory, *arguments: Any) -> Array:
        """`analyse`, for a subclass that also updates what it keeps in the analysis's memory."""
        return self.analyse(*arguments)

    def localization(self, geometry: Geometry, observations: Observations, size: int) -> Localization:
        vertical = self.vertical_length
        if vertical is None:
            vertical = fitted_vertical_length(geometry, observations, size)
        if self.radius is not None:
            return Localization("box", self.radius, vertical, self.variables)
        length = self.length or fitted_length(geometry, observations.network, size)
        return Localization(self.taper, length, vertical, self.variables)

    def inflate_forecast(self, members: Array) -> Array:
        return (
            members if self.covariance_inflation == 1 else reshaped(members, self.covariance_inflation**0.5)
        )

    def begin(self, members: Array, window: Window) -> Belief:
        return Belief(members, {}, self._error_variances({}, window)[1])

    def forecast(self, analysis: Belief, window: Window) -> Belief:
        if not (self._learns or self.additive or self.representativeness):
            return super().forecast(analysis, window)
        draw = model_error.next_draw(analysis.memory, window.rng)
        additive, unresolved = self._error_variances(analysis.memory, window)
        start, size = analysis.mean, len(analysis.members)
        aids = beside(
            lambda: (
                correction.control_forecast(start, analysis.memory, window) if self.fine_control else None,
                None if additive is None else model_error.noise(draw, size, window),
            )
        )
        raw = super().forecast(analysis, window)
        control, noise = aids()
        memory, mean = raw.memory | draw, raw.mean
        if self.bias_gain or self.fine_control:
            mean = mean + correction.correction(memory, mean, control, window.model.geometry)
        amplitude = None if additive is None else np.sqrt(additive)
        # Inflation gives back what an analysis took. Over missing times it would only compound.
        factor = 1.0 if UNANALYSED in memory else np.sqrt(memory.get("inflation", 1.0))
        memory[UNANALYSED] = np.array(True)
        members = reshaped(raw.members, factor, mean, None, noise, amplitude)
        return Belief(members, memory, unresolved)

    def assimilate(self, background: Belief, observations: Observations, window: Window) -> Belief:
        geometry, memory = window.model.geometry, dict(background.memory)
        memory.pop(UNANALYSED, None)
        localization = self.localization(geometry, observations, len(background.members))
        innovations = Innovations.of(background, observations) if self._learns or self.gross_error else None
        if innovations and self.gross_error:
            observations, innovations = screen(observations, innovations, geometry, self.gross_error)
        learning = None
        if innovations and self._learns and window.leg.duration:  # the first cycle has no forecast
            learning = beside(
                lambda: self._learn(background, observations, innovations, localization, window)
            )

        unresolved, offered = background.static_variance, observations
        if unresolved is not None:
            errors = np.sqrt(observations.errors**2 + observations.network.observe(unresolved))
            offered = replace(observations, errors=errors)
        members = self.analyse_with(memory, background.members, offered, geometry, localization, window.rng)
        members, mean = self._relaxed(members, background, window.rng), None
        if self.hybrid and unresolved is not None:
            mean, unresolved = fit_residuals(moments(members)[0], unresolved, observations, geometry)
        members = reshaped(
            members,
            self._spread_factor(members, background, observations, geometry),
            mean,
            geometry.lower_bounds,
        )

        analysis = Belief(members, memory, unresolved, observations)
        if learning and innovations:
            memory |= learning()
            if self.bias_gain or self.fine_control:
                correction.update_means(memory, observations, analysis.mean, self.bias_gain, geometry)
            analysis.estimates = self._estimates(memory, geometry)
        return analysis

    @property
    def _learns(self) -> bool:
        adaptive = "adaptive" in (self.inflation, self.additive, self.representativeness)
        return adaptive or self.bias_gain > 0 or self.fine_control

    def _error_variances(self, memory: Memory, window: Window) -> tuple[Array | None, Array | None]:
        """Of the additive noise, and of the scales that the members lack."""
        if not (self.additive or self.representativeness):
            return None, None
        pattern = model_error.pattern(window)
        shares = model_error.shares(memory, self.additive, self.representativeness, window.model.geometry)
        additive, unresolved = (share * pattern for share in shares)
        return additive if self.additive else None, unresolved if self.representativeness else None

    def _relaxed(self, members: Array, background: Belief, rng: np.random.Generator) -> Array:
        """After RTPP and the rotation, and never the background's own array."""
        if self.relax_perturbations:
            lost = (background.members - background.mean) - (members - moments(members)[0])
            members = members + self.relax_perturbations * lost
        if self.rotate:
            rotation = random_rotation(len(members), rng).astype(members.dtype, copy=False)
            members = members[0] + rotation.dot(members - members[0])  # a near origin rounds less
        return members.copy() if members is background.members else members

    def _spread_factor(
        self, members: Array, background: Belief, observations: Observations, geometry: Geometry
    ) -> Array | float:
        """Of RTPS and the fixed inflation together."""
        factor = 1.0 if self.inflation == "adaptive" else self.inflation
        share: Array | float = self.relax_spread
        if self.relax_unobserved > self.relax_spread and not (seen := observations.covers(geometry)).all():
            share = (
                np.where(seen, share, self.relax_unobserved)
                .astype(members.dtype)
                .repeat(geometry.point_count)
            )
        if not (np.any(share) or (self.cap_inflation and factor > 1)):
            return factor
        lost = spread_ratio(background.ensemble_variance, moments(members)[1])
        relaxed = 1 + share * (lost - 1)
        return (
            np.minimum(factor * relaxed, np.maximum(lost, relaxed))
            if self.cap_inflation
            else factor * relaxed
        )

    def _learn(
        self,
        background: Belief,
        observations: Observations,
        innovations: Innovations,
        localization: Localization,
        window: Window,
    ) -> Memory:
        """What the innovations change in the memory."""
        geometry, memory = window.model.geometry, background.memory
        learnt: Memory = {}
        if self.inflation == "adaptive":
            factor = memory.get("inflation", np.ones_like(background.mean))
            learnt["inflation"] = adapted_inflation(
                factor, background.ensemble_variance, observations, innovations, geometry, localization
            )
        if "adaptive" in (self.additive, self.representativeness):
            bias = correction.bias(memory) if self.bias_gain else None
            learnt |= model_error.learn(memory, innovations, model_error.pattern(window), bias, geometry)
        if self.bias_gain or self.fine_control:
            learnt |= correction.fit_weights(memory, innovations, geometry)
        return learnt

    def _estimates(self, memory: Memory, geometry: Geometry) -> dict[str, Array]:
        estimates = {"inflation": np.sqrt(memory["inflation"])} if self.inflation == "adaptive" else {}
        if self.additive == "adaptive":
            shares = model_error.shares(memory, self.additive, self.representativeness, geometry)
            estimates["additive"] = np.sqrt(shares[0])
        return estimates | ({"bias": correction.bias(memory)} if self.bias_gain else {})
