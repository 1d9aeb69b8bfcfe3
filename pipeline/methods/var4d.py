"""4D-Var: fit one trajectory to all the observations of the last `lag` cycles.

J = ½ |x₀ − xᵇ|²_B⁻¹ + ½ Σ |ηₖ|²_Q⁻¹ + ½ Σ |yₖ − H(xₖ)|²_R⁻¹,    xₖ = M(xₖ₋₁) + ηₖ

The strong constraint has no η. The window moves by one cycle at a time, and xᵇ is the analysis made when x₀
was the newest state, so it knows none of the window's observations, unless `recycle` is set.
"""

from dataclasses import dataclass
from typing import ClassVar, Literal

import numpy as np
from pydantic import Field
from scipy import sparse

from pipeline.errors import InputError
from pipeline.geometry import Array
from pipeline.methods import var3d
from pipeline.methods.additive import AdditiveError
from pipeline.methods.base import Belief, Method, Window
from pipeline.methods.climate import sample_climate, stored_covariance
from pipeline.methods.history import push, recall, store
from pipeline.methods.static_method import remaining_variance
from pipeline.methods.variational import Misfit, gauss_newton
from pipeline.models import Leg, Memory, Model
from pipeline.observations import Network, Observations

__all__ = ["Var4D"]


@dataclass(frozen=True)
class Trajectories:
    """The runs through a window. A control vector is x₀ − xᵇ, then the ηₖ if the constraint is weak."""

    model: Model
    legs: list[Leg]
    background: Array
    observations: Observations  # of x₁, x₂, ... laid end to end

    def run(self, control: Array) -> Array:
        """x₀, x₁, ... as rows."""
        states = np.zeros((len(self.legs) + 1, self.background.size))
        states.flat[: control.size] = control
        states[0] += self.background
        for k, leg in enumerate(self.legs):
            states[k + 1] += self.model.forecast(states[k : k + 1], leg, {})[0]
        return states

    def misfit(self, control: Array) -> Misfit:
        states = self.run(control)
        seen = var3d.misfit(self.observations, states[1:].ravel())

        def tangent(change: Array) -> Array:
            changes = np.zeros_like(states)
            changes.flat[: change.size] = change
            for k, leg in enumerate(self.legs):
                changes[k + 1] += self.model.tangent(states[k], changes[k : k + 1], leg)[0]
            return seen.tangent(changes[1:].ravel())

        def adjoint(residual: Array) -> Array:
            sensitivities = np.zeros_like(states)
            sensitivities.flat[self.background.size :] = seen.adjoint(residual)
            for k in reversed(range(len(self.legs))):
                sensitivities[k] += self.model.adjoint(states[k], sensitivities[k + 1 : k + 2], self.legs[k])[
                    0
                ]
            return sensitivities.ravel()[: control.size]

        return Misfit(seen.residual, tangent, adjoint)


class Var4D(Method):
    """Fits a model run to a window of observations, with the adjoint; the model may be allowed errors."""

    name: str = "4dvar"
    needs_adjoint: ClassVar[bool] = True
    single_state: ClassVar[bool] = True
    nonlinear_observations: ClassVar[bool] = True
    lag: int = Field(4, ge=1, le=1000)
    """Length of the window, in cycles."""
    scale: float = Field(0.02, gt=0)
    """B is this multiple of the covariance of the model's climate."""
    recycle: float = Field(0.0, ge=0, le=1)
    """Share of xᵇ that comes from the last window's fit. Observations then count more than once."""
    constraint: Literal["strong", "weak"] = "strong"
    """Whether the model is taken to be perfect, or to add an error in each cycle."""
    model_error: float = Field(0.0, ge=0)
    """Weak constraint: variance of that error in every element, on top of the model's own noise."""
    outer_loops: int = Field(20, ge=1, le=1000)
    """The most times that the model and the operator are linearised."""
    tolerance: float = Field(0.02, gt=0, lt=1)
    """Relative residual at which conjugate gradients stop."""
    iterations: int = Field(100, ge=1, le=100_000)
    """The most steps of conjugate gradients in one outer loop."""

    def bytes_needed(self, model: Model, size: int) -> float:
        return super().bytes_needed(model, size) + 200e6 + 8 * 40 * self.lag * model.geometry.size

    def begin(self, members: Array, window: Window) -> Belief:
        if self.constraint == "weak" and not self.model_error and window.model.noise_root is None:
            raise InputError("a weak constraint needs a model error; set method.model_error or model.noise")
        memory = sample_climate(window.model, self.scale, window.leg.start, window.rng)
        return Belief(members.mean(axis=0)[None], memory, stored_covariance(memory).variance)

    def forecast(self, analysis: Belief, window: Window) -> Belief:
        memory = dict(analysis.memory)
        push(memory, "4dvar/analysis", analysis.members[0], self.lag)
        oldest = memory["4dvar/analysis/0"]
        memory["4dvar/background"] = oldest + self.recycle * (memory.pop("4dvar/fitted", oldest) - oldest)
        push(memory, "4dvar/leg", np.array([window.leg.start, window.leg.end]), self.lag)
        # Places for this cycle's observations, which stay empty if none arrive.
        push(memory, "4dvar/operator", np.empty((3, 0)), self.lag)
        push(memory, "4dvar/observations", np.empty((2, 0)), self.lag)
        states = window.model.forecast(analysis.members, window.leg, {})
        return Belief(states, memory, stored_covariance(memory).variance)

    def assimilate(self, background: Belief, observations: Observations, window: Window) -> Belief:
        memory, state = dict(background.memory), background.members[0]
        static, size = stored_covariance(memory), state.size
        legs = [Leg(*times.tolist()) for times in recall(memory, "4dvar/leg")]
        error = AdditiveError.of(window.model, self.model_error)

        def covariance(control: Array) -> Array:
            if control.size == size:
                return static.times(control)
            return np.append(static.times(control[:size]), error.times(control[size:].reshape(-1, size)))

        controls = size * (1 + len(legs) * (self.constraint == "weak"))
        limits = self.outer_loops, self.tolerance, self.iterations
        if legs:
            stacked = _with_earlier(observations, memory, size)
            trajectories = Trajectories(window.model, legs, memory["4dvar/background"], stacked)
            states = trajectories.run(gauss_newton(trajectories.misfit, covariance, controls, *limits))
        else:
            change = gauss_newton(
                lambda dx: var3d.misfit(observations, state + dx), covariance, size, *limits
            )
            states = background.members + change
        analysis = Belief(states[-1:], memory, remaining_variance(static.variance, observations, states[-1]))
        if len(legs) == self.lag:
            memory["4dvar/fitted"] = states[1]
            analysis.smoothed = Belief(states[:1], static_variance=analysis.static_variance)
        return analysis


def _with_earlier(observations: Observations, memory: Memory, size: int) -> Observations:
    """Store this cycle's observations, and return those of the whole window."""
    operator = observations.network.operator
    rows = np.repeat(np.arange(operator.shape[0]), np.diff(operator.indptr))
    entries = [*recall(memory, "4dvar/operator")[:-1], np.array([rows, operator.indices, operator.data])]
    seen = [*recall(memory, "4dvar/observations")[:-1], np.array([observations.values, observations.errors])]
    store(memory, "4dvar/operator", entries)
    store(memory, "4dvar/observations", seen)

    firsts = np.cumsum([0, *(pair.shape[1] for pair in seen)])
    rows, columns, weights = np.hstack(
        [np.add(part, [[firsts[k]], [k * size], [0]]) for k, part in enumerate(entries)]
    )
    starts = np.searchsorted(rows, np.arange(firsts[-1] + 1))
    stacked = sparse.csr_array((weights, columns.astype(np.intp), starts), (firsts[-1], len(seen) * size))
    nowhere = np.zeros(firsts[-1], np.intp)
    values, errors = np.hstack(seen)
    return Observations(
        Network(stacked, np.zeros((1, 2)), nowhere, nowhere), values, errors, observations.response
    )
