"""The stochastic ensemble Kalman filter: xᵢ ← xᵢ + K (y + εᵢ − H xᵢ)."""

import numpy as np

from pipeline.geometry import Array, Geometry
from pipeline.methods.localization import Localization
from pipeline.methods.schur import SchurFilter, increments
from pipeline.methods.subspace import centred, whitened
from pipeline.observations import Observations

__all__ = ["EnKF"]


class EnKF(SchurFilter):
    """Each member assimilates its own perturbed observations."""

    name: str = "enkf"

    def analyse(
        self,
        members: Array,
        observations: Observations,
        geometry: Geometry,
        localization: Localization,
        rng: np.random.Generator,
    ) -> Array:
        observed, innovation = whitened(members, observations)
        departures = innovation + centred(rng.standard_normal(observed.shape))[1] - observed
        deviations = centred(members)[1]
        return members + increments(departures, observed, deviations, observations, geometry, localization)
