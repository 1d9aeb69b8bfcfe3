"""The Kalman gain of an ensemble whose covariance is multiplied, element by element, by a taper."""

from functools import lru_cache
from typing import Literal

import numpy as np

from pipeline.geometry import Array, Geometry, unit_vectors
from pipeline.methods.ensemble_filter import EnsembleFilter
from pipeline.methods.localization import Localization
from pipeline.methods.subspace import add_to_diagonal, gain_times, solve
from pipeline.models import Model
from pipeline.observations import Network, Observations


class SchurFilter(EnsembleFilter):
    """A global gain, optionally localized."""

    taper: Literal["gaspari-cohn", "gaussian", "none"] = "none"
    """The correlation that multiplies the ensemble's covariance (a Schur product)."""
    radius: None = None
    """A box is no correlation function, so this filter takes a taper only."""

    def bytes_needed(self, model: Model, size: int) -> float:
        return super().bytes_needed(model, size) + (self.taper != "none") * 8 * 7 * model.geometry.size**2


def increments(
    departures: Array,
    observed: Array,
    deviations: Array,
    observations: Observations,
    geometry: Geometry,
    localization: Localization,
) -> Array:
    """K = (ρ ∘ B Hᵀ) (ρ ∘ H B Hᵀ + R)⁻¹ applied to each row of whitened departures."""
    if localization.taper == "none":
        return gain_times(departures, observed, deviations)
    to_state, between = _tapers(observations.network, geometry, localization)
    covariance = add_to_diagonal(between * (observed.T @ observed), len(observed) - 1)
    return solve(covariance, departures.T).T @ (to_state * (observed.T @ deviations))


@lru_cache(maxsize=1)
def _tapers(network: Network, geometry: Geometry, localization: Localization) -> tuple[Array, Array]:
    """ρ for (observation, state element) and for (observation, observation)."""
    fields = localization.field_weights(geometry)[network.field]
    sites = unit_vectors(network.sites)[network.site]

    def horizontal(places: Array) -> Array:
        # Along chords a taper stays positive definite however long it is; along arcs it does not.
        chords = np.sqrt(np.maximum(2 - 2 * sites @ places.T, 0))
        return localization.distance_weights(geometry.radius * chords)

    to_state = fields[:, :, None] * horizontal(unit_vectors(geometry.points))[:, None]
    return to_state.reshape(network.size, -1), fields[:, network.field] * horizontal(sites)
