"""What the cycle asks of an assimilation method."""

from abc import abstractmethod
from dataclasses import dataclass, field
from functools import cached_property
from typing import ClassVar

import numpy as np

from pipeline.geometry import Array
from pipeline.methods.moments import moments
from pipeline.models import Leg, Memory, Model
from pipeline.observations import Observations
from pipeline.settings import Settings

__all__ = ["Belief", "Method", "Window"]


@dataclass
class Belief:
    """A method's estimate of the state. `members` and `memory` are all that a checkpoint keeps."""

    members: Array  # (member, state)
    memory: Memory = field(default_factory=dict)
    static_variance: Array | None = None  # uncertainty that the members do not show, by state element
    assimilated: Observations | None = None  # after quality control, if the method made any
    estimates: dict[str, Array] = field(default_factory=dict)  # what it has learnt, by state element
    weights: Array | None = None  # by member, summing to 1, if they are not all equal
    smoothed: "Belief | None" = None  # a smoother's estimate of the state `method.lag` cycles ago

    @cached_property
    def _moments(self) -> tuple[Array, Array]:
        if self.weights is None:
            return moments(self.members)
        mean = self.weights @ self.members
        deviations = self.members - mean
        return mean, self.weights @ np.square(deviations, out=deviations)

    @property
    def mean(self) -> Array:
        return self._moments[0]

    @property
    def ensemble_variance(self) -> Array:
        return self._moments[1]

    @property
    def variance(self) -> Array:
        if self.static_variance is None:
            return self.ensemble_variance
        return self.ensemble_variance + self.static_variance


@dataclass(frozen=True)
class Window:
    """The way to one analysis. In the first cycle the leg has no length."""

    model: Model
    leg: Leg
    rng: np.random.Generator  # fixed by the seed and the cycle


class Method(Settings):
    """A method's fields are its tuning knobs. It keeps nothing itself: what it learns goes in the belief."""

    name: str = ""
    needs_adjoint: ClassVar[bool] = False
    single_state: ClassVar[bool] = False  # it takes the first ensemble's moments, and carries no members
    nonlinear_observations: ClassVar[bool] = False  # if not, the cycle linearises them about the background

    @property
    def smoothing_lag(self) -> int:
        """How many cycles old `Belief.smoothed` is; 0 for a filter."""
        return getattr(self, "lag", 0)

    def obstacle(self, model: Model) -> str | None:
        """Why this method cannot serve the model, if it cannot."""
        if self.needs_adjoint and not model.has_adjoint:
            return "it needs tangent-linear and adjoint models, and this model has none"
        return None

    def bytes_needed(self, model: Model, size: int) -> float:
        """An upper estimate of the memory that a cycle takes with `size` members."""
        return 7 * size * model.geometry.size * model.bytes_per_value

    def begin(self, members: Array, window: Window) -> Belief:
        """The first background."""
        return Belief(members)

    def forecast(self, analysis: Belief, window: Window) -> Belief:
        """The background at the end of the window."""
        memory = dict(analysis.memory)
        members = self.inflate_forecast(window.model.forecast(analysis.members, window.leg, memory))
        return Belief(window.model.add_noise(members, window.rng), memory)

    def inflate_forecast(self, members: Array) -> Array:
        """The forecast members as they are before the model's noise is added."""
        return members

    @abstractmethod
    def assimilate(self, background: Belief, observations: Observations, window: Window) -> Belief:
        """The analysis. The background is left as it is."""
