"""Ensemble forecast sensitivity to observations (EFSO; Kalnay and others 2012).

Let e₁ be the error of the forecast from an analysis, and e₀ that of the forecast from its background.
With analysis deviations Y at the observations, forecast deviations X, K members and innovations d,

    e₁ᵀ C e₁ − e₀ᵀ C e₀ ≈ dᵀ R⁻¹ (ρ ∘ Y Xᵀ) C (e₁ + e₀) / (K − 1),

which is a sum with one term for each observation. A negative term made the forecast better.
"""

from dataclasses import replace

import numpy as np
from numpy.typing import NDArray

from pipeline.atmosphere import GAS_CONSTANT
from pipeline.geometry import Array, Geometry, unit_vectors
from pipeline.methods.localization import Localization
from pipeline.observations import Network
from speedy.grid import LEVELS_HPA, SIGMA_INTERFACES

_HEAT_CAPACITY = 1004.6  # J kg-1 K-1
_REFERENCE_K, _REFERENCE_PA = 280.0, 1e5
_ENERGY = {"u": 0.5, "v": 0.5, "t": 0.5 * _HEAT_CAPACITY / _REFERENCE_K, "q": 0.0}
_LAYER_MASS = dict(zip(LEVELS_HPA, np.diff(SIGMA_INTERFACES), strict=True))
STEERING_LEVELS_HPA = (300, 500, 700, 850)
DEEPENING_PER_DAY = 1.0  # in ln p: within a day, a change on one level is felt through the troposphere
_TRAJECTORY_STEP_HOURS = 3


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


def carried(
    sites: NDArray[np.float64], state: Array, geometry: Geometry, hours: float
) -> NDArray[np.float64]:
    """Where the mean tropospheric wind of `state` takes these places."""
    from scipy.spatial import KDTree

    maps = state.reshape(len(geometry.fields), -1)
    steering = [(f.variable, f.level in STEERING_LEVELS_HPA and not f.time_level) for f in geometry.fields]
    u, v = (maps[[kind == (name, True) for kind in steering]].mean(axis=0)[:, None] for name in "uv")
    points, lon = unit_vectors(geometry.points), np.radians(geometry.points[:, 1])
    east = np.column_stack([-np.sin(lon), np.cos(lon), 0 * lon])
    radians_per_hour = (u * east + v * np.cross(points, east)) * 3.6 / geometry.radius
    tree, places, steps = KDTree(points), unit_vectors(sites), int(np.ceil(hours / _TRAJECTORY_STEP_HOURS))
    for _ in range(steps):
        places += radians_per_hour[tree.query(places)[1]] * hours / steps
        places /= np.linalg.norm(places, axis=1, keepdims=True)
    x, y, z = places.T
    return np.degrees(np.column_stack([np.arctan2(z, np.hypot(x, y)), np.arctan2(y, x) % (2 * np.pi)]))


def deepened(localization: Localization, hours: float) -> Localization:
    """Between an analysis and its forecast, which mixes levels and variables."""
    depth = float(np.hypot(localization.vertical_length, DEEPENING_PER_DAY * hours / 24))
    return replace(localization, vertical_length=depth, variables="together")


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


def bias_impacts(
    network: Network,
    variances: Array,
    correction: Array,
    error: Array,
    weights: Array,
    geometry: Geometry,
    localization: Localization,
) -> Array:
    """Each observation's share of what the last bias correction b did to the forecast error: Cb(2e − b).

    A filter that learns a bias learns a station's too. Its innovations then vanish, and EFSO sees nothing.
    Each element is shared among the observations of its variable in reach, by ρ (Hb)² / R.
    """
    change = (weights * correction * (2 * error - correction)).reshape(len(geometry.fields), -1)
    between_fields = replace(localization, variables="apart").field_weights(geometry)
    reach = localization.site_weights(geometry, network.sites)
    claims = network.observe(correction) ** 2 / variances
    by_site = np.zeros((len(geometry.fields), len(network.sites)))
    np.add.at(by_site, (network.field, network.site), claims)
    claimed = between_fields @ by_site @ reach.T
    per_claim = np.divide(change, claimed, out=np.zeros_like(claimed), where=claimed > 0)
    return claims * (between_fields.T @ per_claim @ reach)[network.field, network.site]
