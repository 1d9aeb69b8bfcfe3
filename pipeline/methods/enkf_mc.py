"""The ensemble Kalman filter with a modified Cholesky estimate of B⁻¹ (Nino-Ruiz, Sandu and Deng)."""

from typing import Literal

import numpy as np
from pydantic import Field

from pipeline.geometry import Array, Geometry
from pipeline.methods.ensemble_filter import EnsembleFilter
from pipeline.methods.lengths import DEEPEST
from pipeline.methods.localization import Localization, Taper
from pipeline.methods.modified_cholesky import Regression, enkf_mc_update
from pipeline.methods.modified_cholesky.memory import bytes_needed
from pipeline.methods.modified_cholesky.predecessors import MOST_PREDECESSORS
from pipeline.models import Model
from pipeline.observations import Observations

__all__ = ["EnKFMC"]


class EnKFMC(EnsembleFilter):
    """One global update, with a sparse B⁻¹ from regressions of each element on its predecessors."""

    name: str = "enkf-mc"
    update: Literal["square-root", "perturbed"] = "square-root"
    """Deviations take a reduced gain, or each member sees perturbed observations as in the thesis."""
    ridge: float = Field(0.01, ge=0)
    """Added to the diagonal of the correlations in every regression."""
    shrinkage: float = Field(0.0, ge=0, le=1)
    """Weight of a smooth correlation within each field, against the ensemble's."""
    predecessors: int | None = Field(None, ge=1, le=MOST_PREDECESSORS)
    """The most that an element takes from other points and levels."""
    tolerance: float = Field(0.15, ge=0, lt=1)
    """The solver's error as a share of the analysis error; 0 solves directly, by banded Cholesky."""

    @property
    def regression(self) -> Regression:
        return Regression(self.ridge, self.shrinkage, predecessors=self.predecessors)

    def bytes_needed(self, model: Model, size: int) -> float:
        taper: Taper = self.taper if self.radius is None else "box"
        depth = DEEPEST if self.vertical_length is None else self.vertical_length
        localization = Localization(taper, self.radius or 1, depth, self.variables)
        own = bytes_needed(model.geometry, localization, self.predecessors, size, model.bytes_per_value)
        return super().bytes_needed(model, size) + own

    def analyse(
        self,
        members: Array,
        observations: Observations,
        geometry: Geometry,
        localization: Localization,
        rng: np.random.Generator,
    ) -> Array:
        return enkf_mc_update(
            members,
            observations,
            geometry,
            localization,
            rng,
            self.regression,
            deterministic=self.update == "square-root",
            tolerance=self.tolerance,
        )
