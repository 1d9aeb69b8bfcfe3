"""Ensemble forecast sensitivity to observations (EFSO; Kalnay and others 2012).

Let e₁ be the error of the forecast from an analysis, and e₀ that of one from the analysis before.
With analysis deviations Y at the observations, forecast deviations X, K members and innovations d,

    e₁ᵀ C e₁ − e₀ᵀ C e₀ ≈ dᵀ R⁻¹ (ρ ∘ Y Xᵀ) C (e₁ + e₀) / (K − 1),

which is a sum with one term for each observation. A negative term made the forecast better.
"""

import numpy as np
from numpy.typing import NDArray

from pipeline.geometry import Array, Geometry
from pipeline.methods.localization import Localization
from pipeline.observations import Network
from pipeline.observations.atmosphere import GAS_CONSTANT
from speedy.grid import LEVELS_HPA, SIGMA_INTERFACES

_HEAT_CAPACITY = 1004.6  # J kg-1 K-1
_REFERENCE_K, _REFERENCE_PA = 280.0, 1e5
_ENERGY = {"u": 0.5, "v": 0.5, "t": 0.5 * _HEAT_CAPACITY / _REFERENCE_K, "q": 0.0}
_LAYER_MASS = dict(zip(LEVELS_HPA, np.diff(SIGMA_INTERFACES), strict=True))


def error_norm(geometry: Geometry, is_atmosphere: bool) -> NDArray[np.float64]:
    """The diagonal of C, on (field, point): dry total energy in J/kg, or else the mean square."""
    weights = [
        0.0 if field.time_level
        else 1.0 if not is_atmosphere
        else 0.5 * GAS_CONSTANT * _REFERENCE_K / _REFERENCE_PA**2 if field.level is None
        else _ENERGY[field.variable] * _LAYER_MASS[field.level]
        for field in geometry.fields
    ]  # fmt: skip
    return np.outer(weights, geometry.area_weights)


def impacts(
    network: Network,
    scaled_innovations: Array,
    analysis_at_sites: Array,
    forecast: Array,
    weighted_errors: Array,
    geometry: Geometry,
    localization: Localization,
    centres: NDArray[np.float64],
) -> Array:
    """Each observation's term, from R⁻¹ d, the two ensembles and C (e₁ + e₀).

    `centres` are the places to which the flow has carried the sites' influence.
    """
    size, field_count = len(forecast), len(geometry.fields)
    projected = (forecast - forecast.mean(axis=0)) * weighted_errors.ravel().astype(forecast.dtype)
    between_fields = localization.field_weights(geometry).T.astype(forecast.dtype)
    by_field = between_fields @ projected.reshape(size, field_count, -1)
    reach = localization.site_weights(geometry, centres).T.tocsr().astype(forecast.dtype)
    seen = analysis_at_sites - analysis_at_sites.mean(axis=0)
    gradient = np.zeros(network.size)
    for field in np.unique(network.field):
        rows = network.field == field
        gradient[rows] = np.einsum(
            "ok,ko->o", (reach @ by_field[:, field].T)[network.site[rows]], seen[:, rows]
        )
    return scaled_innovations * gradient / (size - 1)
