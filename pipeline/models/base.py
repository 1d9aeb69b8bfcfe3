"""What the cycle asks of a model."""

from abc import abstractmethod
from collections.abc import Mapping
from dataclasses import dataclass, field
from datetime import datetime, timedelta
from typing import ClassVar

import numpy as np

from pipeline.errors import InputError
from pipeline.geometry import Array, Geometry
from pipeline.settings import Settings

__all__ = ["Leg", "Memory", "Model"]

#: Named arrays that are carried from cycle to cycle and stored in checkpoints.
Memory = dict[str, np.ndarray]

_EPOCH = datetime(1970, 1, 1)


def date_to_hours(date: datetime) -> float:
    return (date - _EPOCH) / timedelta(hours=1)


def hours_to_date(hours: float) -> datetime:
    return _EPOCH + timedelta(hours=hours)


@dataclass(frozen=True)
class Leg:
    """The stretch between two analyses, in the model's unit of time (SPEEDY: hours since 1970)."""

    start: float
    end: float
    surface: Mapping[str, Array] = field(default_factory=dict)  # real boundary fields at the start

    @property
    def duration(self) -> float:
        return self.end - self.start


class Model(Settings):
    """A model's fields are its settings. Ensembles are arrays of shape (member, state)."""

    name: str = ""
    dated: ClassVar[bool] = False  # whether time means hours since 1970
    is_linear: ClassVar[bool] = False

    @property
    @abstractmethod
    def geometry(self) -> Geometry: ...

    @abstractmethod
    def forecast(self, members: Array, leg: Leg, memory: Memory) -> Array:
        """New members at the end of the leg. What the state vector does not hold goes in `memory`."""

    @abstractmethod
    def climate(self, count: int, time: float, rng: np.random.Generator) -> Array:
        """Independent states, typical of `time`, that owe nothing to the truth."""

    @abstractmethod
    def perturb(self, state: Array, count: int, time: float, rng: np.random.Generator) -> Array:
        """A first ensemble around a known state."""

    def first_truth(self, time: float, rng: np.random.Generator) -> Array:
        """The state that a twin experiment starts from."""
        return self.climate(1, time, rng)[0]

    def typical_change(self, time: float) -> Array:
        """The variance of each element's change over a few steps: the pattern of additive inflation."""
        return np.ones(self.geometry.size)

    def random_changes(self, count: int, time: float, rng: np.random.Generator) -> Array:
        """Such changes at random, each element divided by its standard deviation."""
        return rng.standard_normal((count, self.geometry.size))

    def forecast_memory(self, members: Array, leg: Leg, memory: Memory) -> Memory:
        """What `forecast` needs on another machine. Arrays with a row for each member are split with them."""
        return memory

    def refined_forecast(self, state: Array, leg: Leg, memory: Memory) -> Array | None:
        """One forecast that also carries the scales which the members lose, if the model has such a thing."""
        return None

    @property
    def noise_root(self) -> Array | None:
        """Q^½ of the error added once a cycle: standard deviations, a symmetric matrix, or None."""
        return None

    def add_noise(self, members: Array, rng: np.random.Generator) -> Array:
        """The members plus one cycle's model error. `forecast` itself adds none."""
        root = self.noise_root
        if root is None:
            return members
        draws = rng.standard_normal(members.shape)
        return members + (draws * root if root.ndim == 1 else draws @ root)

    @property
    def has_adjoint(self) -> bool:
        """Whether `tangent` and `adjoint` exist."""
        return type(self).adjoint is not Model.adjoint

    def tangent(self, state: Array, perturbations: Array, leg: Leg) -> Array:
        """M δx for each row, where M is the derivative of the forecast from `state`."""
        raise NotImplementedError

    def adjoint(self, state: Array, sensitivities: Array, leg: Leg) -> Array:
        """Mᵀ λ for each row."""
        raise NotImplementedError

    @property
    def bytes_per_value(self) -> int:
        return 8

    @property
    def step_length(self) -> float:
        """One model step, in the unit of time."""
        return 1.0

    def with_second_level(self) -> "Model":
        """The same model with both leapfrog levels in its state vector."""
        raise InputError(f"observations.leap: the model {self.name} has no second time level")
