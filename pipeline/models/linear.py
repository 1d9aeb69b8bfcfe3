"""A small linear model, on which the Kalman filter is exact."""

from functools import cached_property
from typing import Any, ClassVar, Self

import numpy as np
from pydantic import Field, NonNegativeFloat, model_validator

from pipeline.geometry import Array, Geometry
from pipeline.models.base import Leg, Memory
from pipeline.models.toy import ToyModel

__all__ = ["Linear"]

SPIN_UP_STEPS = 200


class Linear(ToyModel):
    """x ← M x. By default M carries a signal round a ring and damps it: xᵢ ← d ((1 − s) xᵢ + s xᵢ₋₁)."""

    name: str = "linear"
    is_linear: ClassVar[bool] = True
    size: int = Field(10, ge=1, le=10_000_000)
    """Number of variables."""
    damping: float = 0.98
    """d, the factor on the signal in each step."""
    speed: float = 0.8
    """s, in grid points a step."""
    matrix: tuple[tuple[float, ...], ...] | None = None
    """M, row by row, in place of the ring's."""
    noise: NonNegativeFloat | tuple[NonNegativeFloat, ...] | tuple[tuple[float, ...], ...] = 0.1
    """Q, of the error added once a cycle: one variance, one for each state element, or a matrix."""

    @model_validator(mode="before")
    @classmethod
    def _matrix_gives_the_size(cls, given: Any) -> Any:
        if isinstance(given, dict) and isinstance(given.get("matrix"), list | tuple | np.ndarray):
            return {"size": len(given["matrix"])} | given
        return given

    @model_validator(mode="after")
    def _matrix_is_square(self) -> Self:
        if self.matrix is not None and {len(self.matrix), *map(len, self.matrix)} != {self.size}:
            raise ValueError(f"matrix should have {self.size} rows of {self.size} numbers")
        return self

    @cached_property
    def geometry(self) -> Geometry:
        return Geometry.ring(self.size)

    @cached_property
    def _matrix(self) -> Array:
        return np.array(self.matrix)

    def starting_point(self) -> Array:
        return np.zeros(self.size)

    def forecast(self, members: Array, leg: Leg, memory: Memory) -> Array:
        return self.for_members(memory)._advance(members, leg, transposed=False)

    def tangent(self, state: Array, perturbations: Array, leg: Leg) -> Array:
        return self._advance(perturbations, leg, transposed=False)

    def adjoint(self, state: Array, sensitivities: Array, leg: Leg) -> Array:
        return self._advance(sensitivities, leg, transposed=True)

    def _advance(self, rows: Array, leg: Leg, transposed: bool) -> Array:
        for _ in range(round(leg.duration)):
            if self.matrix is None:
                upstream = np.roll(rows, -1 if transposed else 1, axis=-1)
                rows = self.damping * (rows + self.speed * (upstream - rows))
            else:
                rows = rows @ (self._matrix if transposed else self._matrix.T)
        return rows

    def climate(self, count: int, time: float, rng: np.random.Generator) -> Array:
        states = self.perturb(self.starting_point(), count, time, rng)
        for _ in range(0 if self.noise_root is None else SPIN_UP_STEPS):
            states = self.add_noise(self.forecast(states, Leg(0, 1), {}), rng)
        return states
