"""From the model's sigma levels to true pressure levels, with heights and sea-level pressure."""

from collections.abc import Sequence

import numpy as np

from pipeline.atmosphere import GAS_CONSTANT, GRAVITY, LAPSE_EXPONENT, LAPSE_RATE, virtual
from pipeline.geometry import Array
from speedy.grid import LEVELS_HPA, SIGMA

__all__ = ["on_pressure_levels"]

_LOG_SIGMA = np.log(SIGMA).astype(np.float32)
_METRES_PER_KELVIN = GAS_CONSTANT / GRAVITY  # of a layer that spans a factor e in pressure


def on_pressure_levels(
    fields: Array, orography: Array, levels: Sequence[float] = LEVELS_HPA
) -> dict[str, Array]:
    """For a stack on (member, 33, lat, lon), in SI units.

    Gives t, u, v, q and the geopotential height z on (member, level, lat, lon), for `levels` in hPa, and ps,
    mslp, t_surface and wind_surface on (member, lat, lon). Profiles are linear in log pressure. Under the
    lowest model level the air warms by 6.5 K/km and the rest stays as it is.
    """
    fields = np.asarray(fields, np.float32)
    (t, u, v, q), ps = np.split(fields[:, :-1], 4, axis=1), fields[:, -1]
    warm = virtual(t, q)
    heights = _level_heights(warm, orography.astype(np.float32))

    log_sigma = np.log(100 * np.array(levels, np.float32))[:, None, None] - np.log(ps)[:, None]
    lower = np.searchsorted(_LOG_SIGMA, log_sigma).clip(1, len(SIGMA) - 1)
    rise = _LOG_SIGMA[lower] - log_sigma  # in ln p, from the level below; negative under the lowest
    upper_share = (rise / np.diff(_LOG_SIGMA)[lower - 1]).clip(0, 1)
    warming = np.exp(-LAPSE_EXPONENT * np.minimum(rise, 0))
    columns = np.arange(t.size).reshape(t.shape)[:, :1]
    below = columns + lower * ps[0].size
    above = below - ps[0].size

    def interpolated(values: Array) -> Array:
        base = values.take(below)
        return base + upper_share * (values.take(above) - base)

    result = {"t": interpolated(t) * warming, "u": interpolated(u), "v": interpolated(v)}
    result["q"] = np.maximum(interpolated(q), 0)
    base = warm.take(below)
    upwards = _METRES_PER_KELVIN * rise * (base + virtual(result["t"], result["q"])) / 2
    result["z"] = heights.take(below) + np.where(rise > 0, upwards, base * (1 - warming) / LAPSE_RATE)
    sea_over_lowest = (1 + LAPSE_RATE * heights[:, -1] / warm[:, -1]) ** (1 / LAPSE_EXPONENT)
    return result | {
        "ps": ps,
        "mslp": SIGMA[-1] * ps * sea_over_lowest,
        "t_surface": t[:, -1] * SIGMA[-1] ** -LAPSE_EXPONENT,
        "wind_surface": np.hypot(u[:, -1], v[:, -1]),
    }


def _level_heights(warm: Array, orography: Array) -> Array:
    """The hydrostatic equation, upwards from the ground."""
    lowest = orography + warm[:, -1:] * (SIGMA[-1] ** -LAPSE_EXPONENT - 1) / LAPSE_RATE
    layers = _METRES_PER_KELVIN * np.diff(_LOG_SIGMA)[:, None, None] * (warm[:, 1:] + warm[:, :-1]) / 2
    return np.ascontiguousarray(np.cumsum(np.concatenate([layers, lowest], axis=1)[:, ::-1], axis=1)[:, ::-1])
