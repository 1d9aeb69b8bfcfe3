"""From a source's levels and orography to the model's."""

import numpy as np
from numpy.typing import NDArray

from pipeline.atmosphere import GAS_CONSTANT, GRAVITY, LAPSE_EXPONENT, LAPSE_RATE
from speedy import SIGMA

Array = NDArray[np.float64]
Profile = tuple[Array, Array]  #: ascending levels in Pa, and the values on (level, lat, lon)

PROFILES = ("t", "u", "v", "q")
_VAPOUR_GAS_CONSTANT = 461.5  # J kg-1 K-1
_EPSILON = GAS_CONSTANT / _VAPOUR_GAS_CONSTANT
_TRIPLE_POINT_K = 273.16
_STRATOSPHERIC_HUMIDITY = 3e-6  # kg/kg
# The standard atmosphere, from 32 km down to the sea.
_STANDARD_PA, _STANDARD_K = (868, 5475, 22_632, 101_325), (228.65, 216.65, 216.65, 288.15)


def specific_humidity(relative: Array, temperature: Array, pressure: float) -> Array:
    """NCEP's relative humidity is q / q_sat: over water above 0 °C, over ice below −20 °C, mixed between."""
    ratio = _TRIPLE_POINT_K / temperature
    logarithm = np.log(ratio)

    def saturation(heat_capacity: float, latent_heat: float) -> Array:
        a = (heat_capacity - 1846) / _VAPOUR_GAS_CONSTANT
        b = a + latent_heat / (_VAPOUR_GAS_CONSTANT * _TRIPLE_POINT_K)
        return 610.78 * np.exp(a * logarithm + b * (1 - ratio))

    liquid = np.clip((temperature - 253.16) / 20, 0, 1)
    vapour = liquid * saturation(4185.5, 2.5e6) + (1 - liquid) * saturation(2106, 2.83358e6)
    vapour = np.minimum(vapour, pressure)
    return relative * _EPSILON * vapour / (pressure - (1 - _EPSILON) * vapour)


def interpolate(variable: str, values: Array, levels: Array, pressure: Array) -> Array:
    """Interpolate from ascending `levels` (Pa) to `pressure` on (n, lat, lon), linearly in log pressure."""
    inside = pressure.clip(levels[0], levels[-1])
    position = np.interp(np.log(inside), np.log(levels), np.arange(len(levels)))
    above = np.minimum(position.astype(np.intp), len(levels) - 2)
    upper, lower = (np.take_along_axis(values, above + step, axis=0) for step in (0, 1))
    result = upper + (position - above) * (lower - upper)
    result = extend_down(variable, result, np.maximum(pressure / levels[-1], 1))
    aloft = pressure < levels[0]
    result[aloft] = _extend_up(variable, result[aloft], levels[0], pressure[aloft])
    return result


def extend_down(variable: str, values: Array, pressure_ratio: Array | float) -> Array:
    """Below the last level the air warms by 6.5 K/km; the rest stays as it is."""
    return values * pressure_ratio**LAPSE_EXPONENT if variable == "t" else values


def _extend_up(variable: str, values: Array, top: float, pressure: Array) -> Array:
    """Above the top, fade smoothly into a dry standard atmosphere at rest."""
    if variable == "q":
        return _STRATOSPHERIC_HUMIDITY + (values - _STRATOSPHERIC_HUMIDITY) * (pressure / top) ** 4
    memory = np.exp(-((np.log(top / pressure) / 2) ** 2))
    if variable != "t":
        return values * memory
    standard, at_top = (np.interp(np.log(p), np.log(_STANDARD_PA), _STANDARD_K) for p in (pressure, top))
    return standard + (values - at_top) * memory


def move_surface_pressure(ps: Array, rise: Array, temperature: Array) -> Array:
    """The pressure `rise` metres higher, in air that cools from `temperature` at the standard rate."""
    return ps * (1 - LAPSE_RATE * rise / temperature) ** (1 / LAPSE_EXPONENT)


def standard_atmosphere(ps: Array) -> Array:
    """The field stack of dry air at rest over this surface pressure."""
    t = np.interp(np.log(np.multiply.outer(SIGMA, ps)), np.log(_STANDARD_PA), _STANDARD_K)
    return np.concatenate([t, 0 * t, 0 * t, np.full_like(t, _STRATOSPHERIC_HUMIDITY), ps[None]])


def to_model_levels(
    profiles: dict[str, Profile], ps: Array, rise: Array, scale: Array | float = 1.0
) -> Array:
    """The field stack on the model's sigma levels, over a surface `rise` metres above that of `ps`.

    The profiles' pressures are their levels times `scale`.
    """

    def at(variable: str, pressure: Array) -> Array:
        levels, values = profiles[variable]
        return interpolate(variable, values, levels, pressure / scale)

    moved = ps
    for _ in range(3):  # the hypsometric equation, with the temperature half-way between the two surfaces
        middle = np.sqrt(ps * moved)[None]
        virtual = at("t", middle)[0] * (1 + (1 / _EPSILON - 1) * at("q", middle)[0])
        moved = ps * np.exp(-GRAVITY * rise / (GAS_CONSTANT * virtual))
    pressure = np.multiply.outer(SIGMA, moved)
    t, u, v, q = (at(variable, pressure) for variable in PROFILES)
    return np.concatenate([t, u, v, np.maximum(q, 0), moved[None]])
