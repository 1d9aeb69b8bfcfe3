"""The Gaussian-mixture filter of Nino-Ruiz et al. (2018), for nonlinear models and operators.

For each component k of the prior, a chain seeks the minimum of Jₖ(x) = ½ |x − x̄ₖ|²_Bₖ⁻¹ + ½ |y − H(x)|²_R⁻¹.
The posterior is the mixture of Gaussians at those modes, with the covariances (Bₖ⁻¹ + Hᵀ R⁻¹ H)⁻¹.
"""

from dataclasses import dataclass
from functools import partial
from typing import ClassVar, Literal

import numpy as np
from pydantic import Field
from scipy.linalg import solve_triangular

from pipeline.geometry import Array
from pipeline.methods.base import Belief, Method, Window
from pipeline.methods.dense import too_large
from pipeline.methods.localization import Localization
from pipeline.methods.mixture import Mixture, fit_mixture
from pipeline.methods.modified_cholesky import Regression, precision_factors
from pipeline.methods.resampling import normalised, systematic_resample
from pipeline.methods.subspace import solve
from pipeline.models import Model
from pipeline.observations import Observations

__all__ = ["MixtureFilter"]

LARGEST_STATE = 1000
AT_THE_MODE = 1e-8  # squared distance from the mode, in standard deviations, at which a Newton chain ends


@dataclass(frozen=True)
class Cost:
    """J of one component."""

    mean: Array
    precision: Array
    observations: Observations
    operator: Array  # the network's H over the errors, as a full matrix

    def misfit(self, state: Array) -> Array:
        return (self.observations.values - self.observations.predict(state)) / self.observations.errors

    def __call__(self, state: Array) -> float:
        misfit, departure = self.misfit(state), state - self.mean
        return float(departure @ self.precision @ departure + misfit @ misfit) / 2

    def descent(self, state: Array) -> Array:
        """−∇J."""
        pull = (self.observations.slopes(state) * self.misfit(state)) @ self.operator
        return pull - self.precision @ (state - self.mean)

    def hessian(self, state: Array) -> Array:
        """With the operator linearised at `state`."""
        jacobian = self.operator.T * self.observations.slopes(state)
        return self.precision + jacobian @ jacobian.T


class MixtureFilter(Method):
    """Fits a Gaussian mixture to the members, and finds each component's mode by gradient-guided MCMC."""

    name: str = "gmm-enkf-mcmc"
    nonlinear_observations: ClassVar[bool] = True
    components: int = Field(3, ge=1, le=100)
    """The most components in the mixture."""
    criterion: Literal["bic", "aic", "none"] = "bic"
    """Components are added for as long as this criterion improves; with none, all are used."""
    radius: int = Field(1, ge=0)
    """Each element is regressed on its predecessors within this many points."""
    ridge: float = Field(0.01, ge=0)
    """Added to the diagonal of the correlations in every regression."""
    inflation: float = Field(1.02, ge=1)
    """Factor on the background's deviations from each component's mean."""
    em_iterations: int = Field(10, ge=1, le=1000)
    """The most rounds of expectation-maximisation."""
    proposal: Literal["newton", "gradient"] = "newton"
    """The chain's direction: the gradient scaled by the inverse Hessian, or plain as in the paper."""
    step: float = Field(1.0, gt=0)
    """The longest step of the chain, in state units."""
    chain_length: int = Field(200, ge=1, le=1_000_000)
    """The most proposals for each component."""
    weights: Literal["likelihood", "evidence"] = "likelihood"
    """Of the components: the likelihood at the mode as in the paper, or its integral over the prior."""

    def obstacle(self, model: Model) -> str | None:
        return too_large(model, LARGEST_STATE)

    def bytes_needed(self, model: Model, size: int) -> float:
        state = model.geometry.size
        return 4 * super().bytes_needed(model, size) + 8 * self.components * state * (3 * size + 8 * state)

    def assimilate(self, background: Belief, observations: Observations, window: Window) -> Belief:
        prior, rng = self.fit(background.members, window), window.rng
        operator = observations.network.operator.toarray() / observations.errors[:, None]
        modes, roots, log_weights = [], [], np.log(prior.weights) + prior.log_determinants
        for k, (mean, root) in enumerate(zip(prior.means, prior.roots / self.inflation, strict=True)):
            cost = Cost(mean, root.T @ root, observations, operator)
            modes.append(mode := self.seek_mode(cost, rng))
            roots.append(np.linalg.cholesky(cost.hessian(mode)))
            if self.weights == "likelihood":
                log_weights[k] = -np.sum(cost.misfit(mode) ** 2) / 2
            else:
                log_weights[k] -= cost(mode) + np.log(roots[k].diagonal()).sum()

        weights = normalised(log_weights)
        chosen = systematic_resample(weights, rng, len(background.members))
        members = rng.standard_normal(background.members.shape)
        for k in np.unique(chosen):
            members[chosen == k] = modes[k] + solve_triangular(roots[k].T, members[chosen == k].T).T
        return Belief(members + (weights @ modes - members.mean(axis=0)), background.memory)

    def fit(self, members: Array, window: Window) -> Mixture:
        factorise = partial(
            precision_factors,
            geometry=window.model.geometry,
            localization=Localization("box", self.radius),
            regression=Regression(self.ridge),
        )
        most = min(self.components, len(members))
        if self.criterion == "none":
            return fit_mixture(members, most, factorise, self.em_iterations, window.rng)
        best = fit_mixture(members, 1, factorise, self.em_iterations, window.rng)
        for count in range(2, most + 1):
            larger = fit_mixture(members, count, factorise, self.em_iterations, window.rng)
            if not larger.score(members, self.criterion) < best.score(members, self.criterion):
                break
            best = larger
        return best

    def seek_mode(self, cost: Cost, rng: np.random.Generator) -> Array:
        """The best state of a chain that accepts z in place of x with the probability J(x) / J(z)."""
        state = best = cost.mean
        value = least = cost(state)
        direction = None
        for share, chance in rng.random((self.chain_length, 2)).tolist():
            if direction is None:
                direction = descent = cost.descent(state)
                if self.proposal == "newton":
                    direction = solve(cost.hessian(state), descent)
                    if direction @ descent < AT_THE_MODE:
                        return state + direction if value == least else best
                direction = direction / max(1.0, float(np.linalg.norm(direction)) / self.step)
            proposed = cost(trial := state + share * direction)
            if chance * proposed <= value:
                state, value, direction = trial, proposed, None
                if value <= least:
                    best, least = state, value
        return best
