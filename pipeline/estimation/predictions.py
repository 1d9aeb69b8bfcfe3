"""What a belief predicts of the observations."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from pipeline.geometry import Array
from pipeline.methods import Belief
from pipeline.methods.kalman import COVARIANCE as KALMAN_COVARIANCE
from pipeline.observations import Observations


def covariance_root(belief: Belief) -> Array:
    """Rows X with P = XᵀX."""
    if KALMAN_COVARIANCE in belief.memory:
        variances, directions = np.linalg.eigh(belief.memory[KALMAN_COVARIANCE])
        return (directions * np.sqrt(np.maximum(variances, 0))).T
    return (belief.members - belief.mean) / np.sqrt(max(len(belief.members) - 1, 1))


@dataclass(frozen=True)
class Prediction:
    """Over all observations on offer. Those that a filter rejects still count, or rejecting would pay."""

    rows: NDArray[np.intp] | slice
    departures: Array  # y − H x̄
    deviations: Array  # (member, observation), a root of H P Hᵀ
    variances: Array  # R, and what the members do not show

    @classmethod
    def of(cls, belief: Belief, observations: Observations) -> "Prediction":
        observe, usable = observations.network.observe, np.isfinite(observations.errors)
        rows = slice(None) if usable.all() else np.flatnonzero(usable)
        variances = observations.errors**2
        if belief.static_variance is not None and KALMAN_COVARIANCE not in belief.memory:
            variances = variances + observe(belief.static_variance)
        deviations = observe(covariance_root(belief))[:, rows].astype(np.float64, copy=False)
        return cls(rows, (observations.values - observe(belief.mean))[rows], deviations, variances[rows])
