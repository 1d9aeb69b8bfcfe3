"""The ensemble prediction and parameter estimation system (EPPES), on the unit cube.

The best parameters θ of each window are taken to scatter about μ with covariance Σ, and μ is known to within
W. Forecasts with θ drawn from N(μ, Σ + W) are weighted by their fit, and for each weighted θ

    W′ = (W⁻¹ + Σ⁻¹)⁻¹,   μ′ = W′ (W⁻¹ μ + Σ⁻¹ θ),   Σ′ = (n Σ + (θ − μ′)(θ − μ′)ᵀ) / (n + 1).

W and n remember only the last few windows; otherwise μ would never forget a poor start.
"""

import numpy as np
from scipy.stats import rankdata

from pipeline.estimation.evolution import trial_points
from pipeline.geometry import Array

MEMORY_WINDOWS = 4
LEAST_SPREAD = 0.01


def rank_weights(costs: Array) -> Array:
    """Weights that fall with rank. Those of the likelihood itself would all go to one forecast."""
    weights = np.maximum(np.log((costs.size + 1) / 2 / rankdata(costs)), 0) * np.isfinite(costs)
    return weights / weights.sum() if weights.any() else np.full(costs.size, 1 / costs.size)


class EPPES:
    def __init__(self, start: Array, spread: float, size: int, rng: np.random.Generator) -> None:
        self._rng, self._size, self.mean = rng, size, start
        self._scatter = self._doubt = spread**2 / 2 * np.eye(start.size)  # Σ and W
        self._windows = 1

    @property
    def spread(self) -> Array:
        return np.sqrt(self._scatter.diagonal())

    def propose(self) -> Array:
        """Opposite pairs, so that chance alone does not move the mean."""
        draws = self._rng.standard_normal(((self._size + 1) // 2, self.mean.size))
        steps = draws @ np.linalg.cholesky(self._scatter + self._doubt).T
        return np.clip(self.mean + np.vstack([steps, -steps])[: self._size], 0, 1)

    def learn(self, points: Array, costs: Array) -> None:
        weights, windows = rank_weights(costs), self._windows
        gain = self._doubt @ np.linalg.inv(self._doubt + self._scatter)
        means = self.mean + (points - self.mean) @ gain.T
        self.mean = np.clip(weights @ means, 0, 1)
        departures = points - means
        seen = (weights * departures.T) @ departures + LEAST_SPREAD**2 * np.eye(self.mean.size)
        doubt = self._doubt - gain @ self._doubt
        self._scatter = (windows * self._scatter + seen) / (windows + 1)
        self._doubt = (doubt + doubt.T) / 2 + self._scatter / MEMORY_WINDOWS**2
        self._windows = min(windows + 1, MEMORY_WINDOWS)


class EvolvingEPPES(EPPES):
    """DE-EPPES: half of the candidates are bred from the last window's best, beyond the Gaussian."""

    _survivors: tuple[Array, Array] | None = None

    def propose(self) -> Array:
        drawn = super().propose()
        if self._survivors is None:
            return drawn
        bred = trial_points(*self._survivors, self._rng)
        return np.vstack([bred, self._rng.permutation(drawn)[len(bred) :]])

    def learn(self, points: Array, costs: Array) -> None:
        super().learn(points, costs)
        best = np.argsort(costs)[: costs.size // 2]
        self._survivors = points[best], costs[best]
