"""The local ensemble transform Kalman filter (Hunt, Kostelich and Szunyogh 2007)."""

import numpy as np

from pipeline.geometry import Array, Geometry
from pipeline.methods.ensemble_filter import EnsembleFilter
from pipeline.methods.local_analysis import letkf_update
from pipeline.methods.localization import Localization
from pipeline.observations import Observations

__all__ = ["LETKF"]


class LETKF(EnsembleFilter):
    """Deterministic square-root update of each point from the observations around it."""

    name: str = "letkf"

    def analyse(
        self,
        members: Array,
        observations: Observations,
        geometry: Geometry,
        localization: Localization,
        rng: np.random.Generator,
    ) -> Array:
        return letkf_update(members, observations, geometry, localization)
