"""The ensemble transform Kalman filter, with the symmetric square root."""

import numpy as np

from pipeline.geometry import Array, Geometry
from pipeline.methods.global_filter import GlobalFilter
from pipeline.methods.localization import Localization
from pipeline.methods.subspace import square_root_update, whitened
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
        return square_root_update(members, *whitened(members, observations))
