"""The little physics that observations, ingest and forecast products need. The model has its own."""

import numpy as np
from numpy.typing import ArrayLike, NDArray

Floats = NDArray[np.float64]

GRAVITY = 9.80665  # m s-2
GAS_CONSTANT = 287.05  # of dry air, J kg-1 K-1
LAPSE_RATE = 0.0065  # K/m, of the standard atmosphere
LAPSE_EXPONENT = GAS_CONSTANT * LAPSE_RATE / GRAVITY  # T ∝ p to this power
FREEZING_K = 273.15
_EPSILON = 0.622  # molar mass of water over that of dry air
_SEA_LEVEL_HPA, _SEA_LEVEL_K, _TROPOPAUSE_K = 1013.25, 288.15, 216.65


def virtual(temperature: NDArray[np.floating], humidity: NDArray[np.floating]) -> NDArray[np.floating]:
    """Virtual temperature, from K and kg/kg."""
    return temperature * (1 + (1 / _EPSILON - 1) * humidity)


def saturation_pressure(temperature: ArrayLike) -> Floats:
    """hPa over water, as radiosondes report humidity (the Magnus formula)."""
    celsius = np.clip(temperature, 100, 400) - FREEZING_K
    return 6.112 * np.exp(17.67 * celsius / (celsius + 243.5))


def specific_humidity(vapour_pressure: Floats, pressure: Floats) -> Floats:
    """g/kg, from two pressures in the same unit."""
    vapour = np.minimum(vapour_pressure, pressure)
    return 1000 * _EPSILON * vapour / (pressure - (1 - _EPSILON) * vapour)


def standard_pressure(height: Floats) -> Floats:
    """hPa at a height in m, in the troposphere."""
    return _SEA_LEVEL_HPA * (1 - LAPSE_RATE * height / _SEA_LEVEL_K) ** (1 / LAPSE_EXPONENT)


def standard_temperature(pressure: Floats) -> Floats:
    return np.maximum(_SEA_LEVEL_K * (np.abs(pressure) / _SEA_LEVEL_HPA) ** LAPSE_EXPONENT, _TROPOPAUSE_K)
