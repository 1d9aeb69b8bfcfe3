"""The stochastic ensemble Kalman filter on local domains."""

import numpy as np

from pipeline.geometry import Array, Geometry
from pipeline.methods.ensemble_filter import EnsembleFilter
from pipeline.methods.local_analysis import lenkf_update
from pipeline.methods.localization import Localization
from pipeline.observations import Observations

__all__ = ["LEnKF"]


class LEnKF(EnsembleFilter):
    """Each member assimilates its own perturbed copy of the observations around each point."""

    name: str = "lenkf"

    def analyse(
        self,
        members: Array,
        observations: Observations,
        geometry: Geometry,
        localization: Localization,
        rng: np.random.Generator,
    ) -> Array:
        return lenkf_update(members, observations, geometry, localization, rng)
