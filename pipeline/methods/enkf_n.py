"""The finite-size ensemble Kalman filter of Bocquet (2011), in its dual form."""

import numpy as np
from pydantic import Field

from pipeline.geometry import Array, Geometry
from pipeline.methods.finite_size import hyperprior, likeliest_inflation
from pipeline.methods.global_filter import GlobalFilter
from pipeline.methods.localization import Localization
from pipeline.methods.subspace import centred, eigen, whitened
from pipeline.models import Model
from pipeline.observations import Observations

__all__ = ["EnKFN"]


class EnKFN(GlobalFilter):
    """An ETKF that finds, in every cycle, the inflation which its own sampling error calls for."""

    name: str = "enkf-n"
    confidence: float = Field(1.0, gt=0)
    """Trust the ensemble's covariance as if it came from this many times more members."""

    def bytes_needed(self, model: Model, size: int) -> float:
        return super().bytes_needed(model, size) + 8 * 6 * size**2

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
        freedom = len(members) - 1
        information, vectors = eigen(observed @ observed.T / freedom)
        information = np.maximum(information, 1e-12 * information[-1] + 1e-100)
        projections = observed @ innovation @ vectors / freedom
        prior = hyperprior(information, len(members), self.confidence)
        alpha = likeliest_inflation(information, projections**2 / information, *prior)
        variances = 1 / (1 / alpha + information)
        weights = (vectors * np.sqrt(variances)) @ vectors.T + vectors @ (variances * projections)
        return mean + weights @ deviations
