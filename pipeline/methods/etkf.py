"""The ensemble transform Kalman filter, with the symmetric square root."""

import numpy as np

from pipeline.geometry import Array, Geometry
from pipeline.methods.global_filter import GlobalFilter
from pipeline.methods.localization import Localization
from pipeline.methods.subspace import centred, eigen, square_root_weights, whitened
from pipeline.observations import Observations

__all__ = ["ETKF"]


class ETKF(GlobalFilter):
    """Deterministic square-root update of the whole state at once; `letkf` is its local form."""

    name: str = "etkf"

    def analyse(
        self,
        members: Array,
        observations: Observations,
        geometry: Geometry,
        localization: Localization,
        rng: np.random.Generator,
    ) -> Array:
        mean, deviations = centred(members)
        observed, innovation = whitened(members, observations)
        size, count = observed.shape
        if size <= count:
            return mean + square_root_weights(observed, innovation) @ deviations
        # With SᵀS = V Λ Vᵀ and r = √(1 + Λ/(N − 1)), the transform is I − S V (r (r + 1) (N − 1))⁻¹ Vᵀ Sᵀ.
        values, vectors = eigen(observed.T @ observed)
        observed, root = observed @ vectors, np.sqrt(1 + values / (size - 1))
        weights = innovation @ vectors / root**2 - observed / (root * (root + 1))
        return members + weights @ (observed.T @ deviations / (size - 1))
