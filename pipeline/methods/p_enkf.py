"""The posterior EnKF of Nino-Ruiz: modified Cholesky factors of the analysis precision."""

from typing import Literal

import numpy as np
from pydantic import Field

from pipeline.geometry import Array, Geometry
from pipeline.methods.ensemble_filter import EnsembleFilter
from pipeline.methods.localization import Localization
from pipeline.methods.modified_cholesky import Regression, precision_factors
from pipeline.methods.posterior_factors import posterior_factors
from pipeline.methods.subspace import centred, whitened
from pipeline.models import Model
from pipeline.observations import Observations

__all__ = ["PosteriorEnKF"]


class PosteriorEnKF(EnsembleFilter):
    """EnKF-MC without a linear solver: each observation updates the sparse factors themselves."""

    name: str = "p-enkf"
    update: Literal["perturbed", "sampled"] = "perturbed"
    """Each member sees its own perturbed observations, or all are drawn afresh from the posterior."""
    ridge: float = Field(0.01, ge=0)
    """Added to the diagonal of the correlations in every regression."""

    def obstacle(self, model: Model) -> str | None:
        if model.geometry.lat.size > 1:
            return "on a sphere its factors fill in until they are nearly full (enkf-mc has the same prior)"
        return None

    def analyse(
        self,
        members: Array,
        observations: Observations,
        geometry: Geometry,
        localization: Localization,
        rng: np.random.Generator,
    ) -> Array:
        operator, errors = observations.network.operator, observations.errors
        prior = precision_factors(members, geometry, localization, Regression(self.ridge))
        posterior = posterior_factors(prior, operator, errors)
        observed, innovation = whitened(members, observations)
        if self.update == "sampled":
            increment = posterior.covariance_times(operator.T @ (innovation / errors)[:, None])
            return members.mean(axis=0) + increment + centred(posterior.sample(len(members), rng))[1]
        departures = innovation + centred(rng.standard_normal(observed.shape))[1] - observed
        return members + posterior.covariance_times(operator.T @ (departures / errors).T)
