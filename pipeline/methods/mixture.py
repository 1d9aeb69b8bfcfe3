"""A Gaussian mixture with modified Cholesky precisions, fitted to an ensemble by expectation-maximisation."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Literal

import numpy as np

from pipeline.geometry import Array
from pipeline.methods.modified_cholesky import PrecisionFactors

__all__ = ["Mixture", "fit_mixture"]

POOLED_MEMBERS = 2.0  # weight of the whole ensemble's covariance in each component's, which stops collapse
SETTLED = 1e-2  # change of any member's share in a component at which the iterations end
SMALLEST_VARIANCE = 1e-100


@dataclass(frozen=True)
class Mixture:
    weights: Array  # (component,)
    means: Array  # (component, state)
    roots: Array  # (component, state, state): D^(-1/2) L, so that the precision is rootᵀ root
    log_determinants: Array  # of the roots
    parameters: int  # of one component: its mean, D, and the entries of L

    def log_densities(self, members: Array) -> Array:
        """ln of weight × density, on (component, member)."""
        residuals = (members - self.means[:, None]) @ self.roots.transpose(0, 2, 1)
        constant = np.log(self.weights) + self.log_determinants - members.shape[1] * np.log(2 * np.pi) / 2
        return constant[:, None] - (residuals**2).sum(axis=2) / 2

    def score(self, members: Array, criterion: Literal["bic", "aic"]) -> float:
        """−2 ln likelihood + the price of the parameters. The lower, the better."""
        price = np.log(len(members)) if criterion == "bic" else 2.0
        log_likelihood = np.logaddexp.reduce(self.log_densities(members)).sum()
        return float(price * (self.weights.size * (self.parameters + 1) - 1) - 2 * log_likelihood)


def fit_mixture(
    members: Array,
    count: int,
    factorise: Callable[[Array], PrecisionFactors],
    iterations: int,
    rng: np.random.Generator,
) -> Mixture:
    """It starts from `count` random members as means, each with the precision of the whole ensemble."""
    size, mean = len(members), members.mean(axis=0)
    whole = _mixture(np.ones(1), mean[None], [factorise(members)])
    if count == 1:
        return whole
    means = members[rng.choice(size, count, replace=False)]
    mixture = Mixture(np.full(count, 1 / count), means, whole.roots, whole.log_determinants, whole.parameters)
    pooled, last = (members - mean) * np.sqrt(POOLED_MEMBERS / (size - 1)), np.zeros((count, size))
    for _ in range(iterations):
        densities = mixture.log_densities(members)
        shares = np.exp(densities - np.logaddexp.reduce(densities)) + 1e-12
        if np.abs(shares - last).max() < SETTLED:
            break
        totals, last = shares.sum(axis=1), shares
        means, factors = shares @ members / totals[:, None], []
        for share, total, centre in zip(shares, totals, means, strict=True):
            rows = np.vstack([np.sqrt(share)[:, None] * (members - centre), pooled])
            # Rows and their negatives have a mean of zero, so that their covariance is the weighted one.
            rows *= np.sqrt((len(rows) - 0.5) / (max(total - 1, 0) + POOLED_MEMBERS))
            factors.append(factorise(np.vstack([rows, -rows])))
        mixture = _mixture(totals / totals.sum(), means, factors)
    return mixture


def _mixture(weights: Array, means: Array, factors: list[PrecisionFactors]) -> Mixture:
    deviations = np.sqrt(np.maximum([part.variances for part in factors], SMALLEST_VARIANCE))
    roots = np.array([part.lower.toarray() for part in factors]) / deviations[:, :, None]
    return Mixture(
        weights, means, roots, -np.log(deviations).sum(axis=1), means.shape[1] + factors[0].lower.nnz
    )
