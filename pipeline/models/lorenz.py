"""The Lorenz test beds."""

from functools import cached_property
from typing import ClassVar

import numpy as np
from pydantic import Field

from pipeline import geometry as layout
from pipeline.geometry import Array, Geometry
from pipeline.models.compiled import CompiledModel

__all__ = ["Lorenz63", "Lorenz96", "TwoScaleLorenz96"]


class Lorenz63(CompiledModel):
    """dx/dt = σ(y − x), dy/dt = x(ρ − z) − y, dz/dt = xy − βz."""

    name: str = "lorenz63"
    kernel_name: ClassVar[str] = "lorenz63"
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
        x, y, z = np.split(states, 3, axis=-1)
        return np.hstack([self.sigma * (y - x), x * (self.rho - z) - y, x * y - self.beta * z])

    def jacobian(self, state: Array) -> Array:
        x, y, z = state
        return np.array([[-self.sigma, self.sigma, 0], [self.rho - z, -1, -x], [y, x, -self.beta]])

    def kernel_parameters(self) -> tuple[float, ...]:
        return self.sigma, self.rho, self.beta


class Lorenz96(CompiledModel):
    """dxᵢ/dt = (xᵢ₊₁ − xᵢ₋₂) xᵢ₋₁ − xᵢ + F − U(xᵢ) on a ring. The cubic U stands for unresolved scales."""

    name: str = "lorenz96"
    kernel_name: ClassVar[str] = "lorenz96"
    step: float = Field(0.05, gt=0)
    """Time step."""
    initial_variance: float = Field(0.001, ge=0)
    """Variance of the truth about the starting point, and of the first members about the truth."""
    size: int = Field(40, ge=4, le=10_000_000)
    """Number of variables."""
    forcing: float = 8.0
    """F."""
    closure_0: float = 0.0
    """Constant term of U."""
    closure_1: float = 0.0
    """Coefficient of x in U."""
    closure_2: float = 0.0
    """Coefficient of x² in U."""
    closure_3: float = 0.0
    """Coefficient of x³ in U."""

    def starting_point(self) -> Array:
        return np.eye(1, self.size)[0]

    def tendency(self, states: Array) -> Array:
        closure = self.closure_0 + states * (
            self.closure_1 + states * (self.closure_2 + states * self.closure_3)
        )
        return _advection(states) - states + self.forcing - closure

    def jacobian(self, state: Array) -> Array:
        slope = self.closure_1 + state * (2 * self.closure_2 + 3 * state * self.closure_3)
        unit = np.eye(state.size)
        return (_advection(state + unit) - _advection(state - unit)).T / 2 - np.diag(1 + slope)

    def kernel_parameters(self) -> tuple[float, ...]:
        return self.forcing - self.closure_0, -1 - self.closure_1, -self.closure_2, -self.closure_3


class TwoScaleLorenz96(CompiledModel):
    """Lorenz-96 with J fast variables y under each slow x. The fast ones form one long ring.

    dx/dt = (x₊₁ − x₋₂) x₋₁ − x + F − (hc/b) Σ y,    dy/dt = cb (y₋₁ − y₊₂) y₊₁ − cy + (hc/b) x + (c/b) G.
    A state holds x, then the first y under every x, then the second, and so on.
    """

    name: str = "lorenz96-two-scale"
    kernel_name: ClassVar[str] = "two_scale"
    step: float = Field(0.0025, gt=0)
    """Time step."""
    size: int = Field(40, ge=4, le=100_000)
    """Number of slow variables."""
    fast_size: int = Field(8, ge=2, le=100)
    """J, the number of fast variables under each slow one."""
    forcing: float = 10.0
    """F."""
    fast_forcing: float = 0.0
    """G."""
    coupling: float = 1.0
    """h."""
    amplitude_ratio: float = Field(10.0, gt=0)
    """b: how much larger the slow variables are."""
    time_ratio: float = Field(10.0, gt=0)
    """c: how much faster the fast variables are."""

    @cached_property
    def geometry(self) -> Geometry:
        ring = Geometry.ring(self.size)
        fast = (layout.Field("y", level) for level in range(1, self.fast_size + 1))
        return Geometry((*ring.fields, *fast), ring.lat, ring.lon, ring.row_weights, ring.radius)

    @property
    def typical_scales(self) -> Array:
        return np.repeat([1.0] + [1 / self.amplitude_ratio] * self.fast_size, self.size)

    def starting_point(self) -> Array:
        return np.eye(1, self.size * (1 + self.fast_size))[0]

    def tendency(self, states: Array) -> Array:
        b, c, rows = self.amplitude_ratio, self.time_ratio, len(states)
        x, by_level = states[:, : self.size], states[:, self.size :].reshape(rows, -1, self.size)
        y, coupling = by_level.transpose(0, 2, 1).reshape(rows, -1), self.coupling * c / b
        slow = _advection(x) - x + self.forcing - coupling * by_level.sum(axis=1)
        fast = c * b * _advection(y[:, ::-1])[:, ::-1] - c * y + c / b * self.fast_forcing
        fast = fast + coupling * np.repeat(x, self.fast_size, axis=1)
        return np.hstack([slow, fast.reshape(rows, self.size, -1).transpose(0, 2, 1).reshape(rows, -1)])

    def jacobian(self, state: Array) -> Array:
        unit = np.eye(state.size)  # central differences of a quadratic are exact
        return (self.tendency(state + unit) - self.tendency(state - unit)).T / 2

    def kernel_parameters(self) -> tuple[float, ...]:
        return (
            self.fast_size,
            self.forcing,
            self.fast_forcing,
            self.coupling,
            self.amplitude_ratio,
            self.time_ratio,
        )


def _advection(states: Array) -> Array:
    ring = np.concatenate([states[..., -2:], states, states[..., :1]], axis=-1)
    return (ring[..., 3:] - ring[..., :-3]) * ring[..., 1:-2]
