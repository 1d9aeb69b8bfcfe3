"""The prior of Bocquet (2011), which allows for the ensemble's mean and covariance being only a sample's.

It equals a Gaussian prior with its covariance inflated by an unknown α, whose own cost is
½ (a/α + c ln α), with a = (N + 1)/N and c = N/(N − 1), times N − 1.
"""

import math

import numpy as np

from pipeline.geometry import Array

NEWTON_STEPS = 30
PRECISION = 1e-4  # of ln α


def hyperprior(information: Array, size: int, confidence: float) -> tuple[float, float]:
    """a and c, given the eigenvalues of S Sᵀ / (N − 1).

    Left alone, the likeliest α is below 1, and an ensemble that meets weak observations would shrink for no
    reason. So a and c are drawn together as far as the analysis leaves the variance as it was.
    """
    a, c = (size + 1) / size, size / (size - 1)
    kept = 1 - float(np.sum(information / (1 + information))) / size
    relaxation = (a / c) ** (kept / 2)
    return confidence * a / relaxation, confidence * c * relaxation


def likeliest_inflation(information: Array, squares: Array, a: float, c: float) -> float:
    """The α that minimises Σ squares / (1 + α information) + a/α + c ln α, by Newton's method from 1.

    `squares` are those of d along the observed directions, over N − 1.
    """
    alpha = 1.0
    for _ in range(NEWTON_STEPS):
        share = 1 / (1 + alpha * information)
        pull = squares * share * (1 - share)
        total = float(pull.sum())
        slope, curvature = c - a / alpha - total, a / alpha + total - 2 * float(pull @ share)
        step = max(-1.0, min(1.0, -slope / max(curvature, 0.1 * a / alpha)))
        alpha *= math.exp(step)
        if abs(step) < PRECISION:
            break
    return alpha
