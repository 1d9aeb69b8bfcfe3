"""The deterministic ensemble Kalman filter of Sakov and Oke (2008): X ← X − ½ K H X."""

import numpy as np

from pipeline.geometry import Array, Geometry
from pipeline.methods.localization import Localization
from pipeline.methods.schur import SchurFilter, increments
from pipeline.methods.subspace import centred, whitened
from pipeline.observations import Observations

__all__ = ["DEnKF"]


class DEnKF(SchurFilter):
    """The mean takes the Kalman gain and the deviations half of it, which needs no square root."""

    name: str = "denkf"

    def analyse(
        self,
        members: Array,
        observations: Observations,
        geometry: Geometry,
        localization: Localization,
        rng: np.random.Generator,
    ) -> Array:
        observed, innovation = whitened(members, observations)
        departures, deviations = innovation - observed / 2, centred(members)[1]
        return members + increments(departures, observed, deviations, observations, geometry, localization)
