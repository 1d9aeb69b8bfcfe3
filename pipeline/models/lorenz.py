"""The Lorenz test beds, integrated by the classical Runge-Kutta scheme."""

from abc import abstractmethod
from functools import cached_property

import numpy as np
from pydantic import Field

from pipeline.geometry import Array, Geometry
from pipeline.models.base import Leg, Memory, Model

__all__ = ["Lorenz63", "Lorenz96", "OdeModel"]

SPIN_UP_TIME = 20.0  # model time units: many times the predictability of either system


class OdeModel(Model):
    """A system dx/dt = f(x) whose variables lie on a ring."""

    step: float = Field(0.01, gt=0)
    """Time step."""
    initial_variance: float = Field(1.0, ge=0)
    """Variance of the truth about the starting point, and of the first members about the truth."""

    @abstractmethod
    def tendency(self, states: Array) -> Array:
        """f(x) for each row."""

    @abstractmethod
    def starting_point(self) -> Array: ...

    @cached_property
    def geometry(self) -> Geometry:
        return Geometry.ring(self.starting_point().size)

    @property
    def step_length(self) -> float:
        return self.step

    def forecast(self, members: Array, leg: Leg, memory: Memory) -> Array:
        step = self.step
        for _ in range(round(leg.duration / step)):
            k1 = self.tendency(members)
            k2 = self.tendency(members + step / 2 * k1)
            k3 = self.tendency(members + step / 2 * k2)
            k4 = self.tendency(members + step * k3)
            members = members + step / 6 * (k1 + 2 * (k2 + k3) + k4)
        return np.ascontiguousarray(members)

    def perturb(self, state: Array, count: int, time: float, rng: np.random.Generator) -> Array:
        return state + np.sqrt(self.initial_variance) * rng.standard_normal((count, state.size))

    def first_truth(self, time: float, rng: np.random.Generator) -> Array:
        return self.perturb(self.starting_point(), 1, time, rng)[0]

    def climate(self, count: int, time: float, rng: np.random.Generator) -> Array:
        start = self.starting_point()
        return self.forecast(start + rng.standard_normal((count, start.size)), Leg(0, SPIN_UP_TIME), {})


class Lorenz63(OdeModel):
    """dx/dt = σ(y − x), dy/dt = x(ρ − z) − y, dz/dt = xy − βz."""

    name: str = "lorenz63"
    initial_variance: float = Field(2.0, ge=0)
    """Variance of the truth about the starting point, and of the first members about the truth."""
    sigma: float = 10.0
    """Prandtl number."""
    rho: float = 28.0
    """Rayleigh number."""
    beta: float = 8 / 3
    """Geometric factor."""

    def starting_point(self) -> Array:
        return np.array([1.509, -1.531, 25.46])

    def tendency(self, states: Array) -> Array:
        x, y, z = states.T
        return np.array([self.sigma * (y - x), x * (self.rho - z) - y, x * y - self.beta * z]).T


class Lorenz96(OdeModel):
    """dxᵢ/dt = (xᵢ₊₁ − xᵢ₋₂) xᵢ₋₁ − xᵢ + F on a ring."""

    name: str = "lorenz96"
    step: float = Field(0.05, gt=0)
    """Time step."""
    initial_variance: float = Field(0.001, ge=0)
    """Variance of the truth about the starting point, and of the first members about the truth."""
    size: int = Field(40, ge=4, le=10_000_000)
    """Number of variables."""
    forcing: float = 8.0
    """F."""

    def starting_point(self) -> Array:
        return np.eye(1, self.size)[0]

    def tendency(self, states: Array) -> Array:
        ring = np.concatenate([states[..., -2:], states, states[..., :1]], axis=-1)
        return (ring[..., 3:] - ring[..., :-3]) * ring[..., 1:-2] - states + self.forcing
