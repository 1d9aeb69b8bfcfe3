"""The regularised particle filter: wᵢ ← wᵢ p(y | xᵢ), resampled with jitter when few particles matter."""

from typing import ClassVar

import numpy as np
from pydantic import Field
from scipy.special import chdtrc

from pipeline.geometry import Array
from pipeline.methods.base import Belief, Method, Window
from pipeline.methods.dense import too_large
from pipeline.methods.resampling import normalised, systematic_resample
from pipeline.methods.subspace import eigen
from pipeline.models import Model
from pipeline.observations import Observations

__all__ = ["ParticleFilter"]

WEIGHTS = "particle/weights"
LEAST_EFFECTIVE_SIZE = 2.0  # behind the covariance of the jitter
LOST = 1e-6  # chance that the truth itself would fit the observations as badly as the best particle
TINY = 1e-300


class ParticleFilter(Method):
    """Weights the members by their likelihood. It assumes no Gaussian, but needs a small state."""

    name: str = "pf"
    nonlinear_observations: ClassVar[bool] = True
    threshold: float = Field(0.3, ge=0, le=1)
    """Resample when the effective size falls to this share of the particles."""
    jitter: float = Field(1.0, ge=0)
    """Copies move by this × N^(−1/(n+4)) times the particles' spread, for N particles of n values."""
    rescue: bool = True
    """When no particle can explain the observations, scatter them as far as the observations lie."""

    def obstacle(self, model: Model) -> str | None:
        return too_large(model)

    def begin(self, members: Array, window: Window) -> Belief:
        weights = np.full(len(members), 1 / len(members))
        return Belief(members, {WEIGHTS: weights}, weights=weights)

    def forecast(self, analysis: Belief, window: Window) -> Belief:
        # Resampling only adds noise to an estimate, so it waits until the analysis has been used.
        members, weights = analysis.members, analysis.memory[WEIGHTS]
        if 1 / (weights @ weights) <= self.threshold * weights.size:
            members = self.resample(members, weights, window.rng)
            weights = np.full(weights.size, 1 / weights.size)
        background = super().forecast(Belief(members, analysis.memory | {WEIGHTS: weights}), window)
        background.weights = weights
        return background

    def assimilate(self, background: Belief, observations: Observations, window: Window) -> Belief:
        members, misfits = background.members, _misfits(background.members, observations)
        if self.rescue and chdtrc(np.isfinite(observations.errors).sum(), misfits.min()) < LOST:
            members = _scattered(members, observations, window.rng)
            misfits = _misfits(members, observations)
        weights = normalised(np.log(background.memory[WEIGHTS] + TINY) - misfits / 2)
        return Belief(members, background.memory | {WEIGHTS: weights}, weights=weights)

    def resample(self, members: Array, weights: Array, rng: np.random.Generator) -> Array:
        """The first of each particle's copies stays where it was."""
        count, size = members.shape
        chosen = systematic_resample(weights, rng)
        copies = np.flatnonzero(chosen[1:] == chosen[:-1]) + 1
        resampled = members.take(chosen, axis=0)
        root = self.jitter * count ** (-1 / (size + 4)) * _covariance_root(members, weights)
        resampled[copies] += rng.standard_normal((copies.size, size)) @ root
        return resampled


def _misfits(members: Array, observations: Observations) -> Array:
    """|y − H(x)|²_R⁻¹ of each."""
    departures = observations.predict(members)
    departures -= observations.values
    return np.square(departures, out=departures) @ observations.errors**-2


def _scattered(members: Array, observations: Observations, rng: np.random.Generator) -> Array:
    """Each observed element gets the variance by which its squared departure exceeds the error's."""
    linear, network = observations.linearised(members), observations.network
    excess = np.maximum((linear.values - network.observe(members).mean(axis=0)) ** 2 - linear.errors**2, 0)
    variance = network.scatter(excess) / np.maximum(network.scatter(np.ones(network.size)), 1)
    return members + np.sqrt(variance) * rng.standard_normal(members.shape)


def _covariance_root(members: Array, weights: Array) -> Array:
    """Of the unbiased weighted covariance. Collapsed weights are flattened, or no spread would be left."""
    for _ in range(20):
        if 1 / (weights @ weights) >= LEAST_EFFECTIVE_SIZE:
            break
        weights = normalised(np.log(weights + TINY) / 2)
    deviations = members - weights @ members
    deviations *= np.sqrt(weights)[:, None]
    variances, directions = eigen(deviations.T @ deviations / (1 - weights @ weights))
    return (directions * np.sqrt(np.maximum(variances, 0))).T
