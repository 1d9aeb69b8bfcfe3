"""How far an observation reaches: horizontally, vertically and across variables."""

from dataclasses import dataclass
from typing import Literal

import numpy as np
from numpy.typing import NDArray

from pipeline.geometry import Geometry

__all__ = ["Localization"]

Taper = Literal["gaspari-cohn", "gaussian", "box", "none"]


@dataclass(frozen=True)
class Localization:
    """Weights on the inverse error variance of each observation: horizontal × between fields.

    Lengths of both tapers are Gaussian standard deviations. For a box, `length` is its radius in grid points.
    """

    taper: Taper = "none"
    length: float = np.inf  # in the geometry's unit
    vertical_length: float = np.inf  # in ln p; 0 keeps the levels apart
    variables: Literal["together", "apart"] = "together"

    def field_weights(self, geometry: Geometry) -> NDArray[np.float64]:
        """(analysed field, observed field)."""
        heights = np.array([field.log_pressure for field in geometry.fields])
        gap = np.abs(heights[:, None] - heights)
        weights = (
            np.exp(-0.5 * (gap / self.vertical_length) ** 2) if self.vertical_length else 1.0 * (gap == 0)
        )
        if self.variables == "apart":
            names = np.array([f"{field.variable}{field.time_level}" for field in geometry.fields])
            weights *= names[:, None] == names
        return weights
