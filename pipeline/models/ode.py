"""Systems of ordinary differential equations, integrated by the classical Runge-Kutta scheme."""

import math
from abc import abstractmethod
from collections.abc import Iterator
from functools import cached_property

import numpy as np
from pydantic import Field

from pipeline.geometry import Array, Geometry
from pipeline.models.base import Leg, Memory
from pipeline.models.toy import ToyModel

__all__ = ["OdeModel"]

SPIN_UP_TIME = 20.0  # model time units: many times the predictability of the Lorenz systems
_STAGES = ((0.0, 1 / 6), (0.5, 1 / 3), (0.5, 1 / 3), (1.0, 1 / 6))  # offset and weight, in steps


class OdeModel(ToyModel):
    """A system dx/dt = f(x) whose variables lie on a ring. With `jacobian`, it has an exact adjoint."""

    step: float = Field(0.01, gt=0)
    """Time step."""
    lead_time: float = Field(0.0, ge=0, le=1e4)
    """How long a twin's truth runs before cycle 0, for example to reach the attractor."""

    @abstractmethod
    def tendency(self, states: Array) -> Array:
        """f(x) for each row. A setting that differs by member arrives as a column."""

    def jacobian(self, state: Array) -> Array:
        """∂fᵢ/∂xⱼ at one state."""
        raise NotImplementedError

    @cached_property
    def geometry(self) -> Geometry:
        return Geometry.ring(np.size(self.starting_point()))

    @property
    def step_length(self) -> float:
        return self.step

    @property
    def has_adjoint(self) -> bool:
        return type(self).jacobian is not OdeModel.jacobian

    def steps(self, leg: Leg) -> tuple[int, float]:
        """How many steps fill the leg, and their length: `step`, or less where that does not divide it."""
        exact = (leg.end - leg.start) / self.step
        count = round(exact)
        if abs(exact - count) < 1e-6:
            return count, self.step
        return math.ceil(exact), leg.duration / math.ceil(exact)

    def forecast(self, members: Array, leg: Leg, memory: Memory) -> Array:
        tendency = self.for_members(memory).tendency
        count, step = self.steps(leg)
        for _ in range(count):
            k1 = tendency(members)
            k2 = tendency(members + step / 2 * k1)
            k3 = tendency(members + step / 2 * k2)
            k4 = tendency(members + step * k3)
            members = members + step / 6 * (k1 + 2 * (k2 + k3) + k4)
        return np.ascontiguousarray(members)

    def tangent(self, state: Array, perturbations: Array, leg: Leg) -> Array:
        for step, jacobians in self._stage_jacobians(state, leg):
            total, rate = perturbations, np.zeros_like(perturbations)
            for (offset, weight), jacobian in zip(_STAGES, jacobians, strict=True):
                rate = (perturbations + offset * step * rate) @ jacobian.T
                total = total + weight * step * rate
            perturbations = total
        return perturbations

    def adjoint(self, state: Array, sensitivities: Array, leg: Leg) -> Array:
        for step, jacobians in reversed(list(self._stage_jacobians(state, leg))):
            total, carried = sensitivities, np.zeros_like(sensitivities)
            for (offset, weight), jacobian in zip(_STAGES[::-1], jacobians[::-1], strict=True):
                rate = (weight * step * sensitivities + carried) @ jacobian
                total, carried = total + rate, offset * step * rate
            sensitivities = total
        return sensitivities

    def _stage_jacobians(self, state: Array, leg: Leg) -> Iterator[tuple[float, list[Array]]]:
        count, step = self.steps(leg)
        for _ in range(count):
            total, rate, jacobians = state, np.zeros_like(state), []
            for offset, weight in _STAGES:
                stage = state + offset * step * rate
                jacobians.append(np.asarray(self.jacobian(stage)))
                rate = self.tendency(stage[None])[0]
                total = total + weight * step * rate
            state = total
            yield step, jacobians

    def first_truth(self, time: float, rng: np.random.Generator) -> Array:
        return self.forecast(super().first_truth(time, rng)[None], Leg(time - self.lead_time, time), {})[0]

    def climate(self, count: int, time: float, rng: np.random.Generator) -> Array:
        start = np.asarray(self.starting_point(), np.float64)
        kicks = self.typical_scales * rng.standard_normal((count, start.size))
        return self.forecast(start + kicks, Leg(0, SPIN_UP_TIME), {})
