"""What the small test beds share: a starting point, additive noise, and settings that differ by member."""

from abc import abstractmethod
from functools import cached_property
from typing import Self

import numpy as np
from pydantic import Field, NonNegativeFloat, model_validator

from pipeline.errors import InputError
from pipeline.geometry import Array
from pipeline.models.base import Memory, Model
from pipeline.settings import suggestion

__all__ = ["ToyModel"]

PARAMETER_PREFIX = "parameter/"


class ToyModel(Model):
    """A model without dates, whose twin experiments begin near one point."""

    initial_variance: float = Field(1.0, ge=0)
    """Variance of the truth about the starting point, and of the first members about the truth."""
    noise: NonNegativeFloat | tuple[NonNegativeFloat, ...] | tuple[tuple[float, ...], ...] = 0.0
    """Q, of the error added once a cycle: one variance, one for each state element, or a matrix."""

    @abstractmethod
    def starting_point(self) -> Array: ...

    @model_validator(mode="after")
    def _noise_is_a_covariance(self) -> Self:
        _ = self.noise_root
        return self

    @cached_property
    def noise_root(self) -> Array | None:
        if not self.noise:
            return None
        size = self.geometry.size
        rows = self.noise if isinstance(self.noise, tuple) else (self.noise,) * size
        if len(rows) != size or any(isinstance(row, tuple) and len(row) != size for row in rows):
            raise ValueError(f"noise should be one variance, {size} variances, or a {size} × {size} matrix")
        covariance = np.array(rows)
        if covariance.ndim == 1:
            return np.sqrt(covariance)
        variances, directions = np.linalg.eigh(covariance)
        if not np.allclose(covariance, covariance.T) or variances[0] < -1e-9 * variances[-1]:
            raise ValueError("noise should be a symmetric matrix without negative eigenvalues")
        return (directions * np.sqrt(np.maximum(variances, 0))) @ directions.T

    @property
    def typical_scales(self) -> Array | float:
        """By state element, the relative size of first perturbations."""
        return 1.0

    def perturb(self, state: Array, count: int, time: float, rng: np.random.Generator) -> Array:
        deviation = np.sqrt(self.initial_variance) * self.typical_scales
        return state + deviation * rng.standard_normal((count, state.size))

    def first_truth(self, time: float, rng: np.random.Generator) -> Array:
        return self.perturb(np.asarray(self.starting_point(), np.float64), 1, time, rng)[0]

    def for_members(self, memory: Memory) -> Self:
        """The model with each `memory["parameter/<name>"]` as a column in place of that setting."""
        columns = {
            key.removeprefix(PARAMETER_PREFIX): np.reshape(values, (-1, 1))
            for key, values in memory.items()
            if key.startswith(PARAMETER_PREFIX)
        }
        if not columns:
            return self
        known = self.parameter_names
        for name in columns.keys() - known:
            raise InputError(f"{self.name} has no parameter {name!r}; {suggestion(name, known)}")
        return self.model_copy(update=columns)

    @cached_property
    def parameter_names(self) -> tuple[str, ...]:
        """The settings that may differ by member."""
        fields = type(self).model_fields
        fixed = ("step", "lead_time", "initial_variance")
        return tuple(name for name in fields if fields[name].annotation is float and name not in fixed)
