"""The yardstick for observations at any pressure: interpolated on pressure levels, with no model."""

import numpy as np
from numpy.typing import NDArray

from pipeline.atmosphere import LAPSE_EXPONENT, Floats, standard_pressure
from pipeline.geometry import Array, Geometry
from pipeline.observations.batch import Batch
from pipeline.observations.interpolation import spread_out
from speedy.grid import FIELDS, LEVELS_HPA, SIGMA

_LOG_LEVELS = np.log(LEVELS_HPA)
_SAME_LEVEL = 0.02  # in ln p
_SITE_STEP = 100.0  # more than any range of ln p


def interpolate_stations(batch: Batch, geometry: Geometry, orography: Floats) -> Array:
    """Each profile to the eight nominal pressures, these over the sphere, and each column to sigma levels.

    Surface pressure is interpolated as a share of the standard atmosphere's, so it follows the mountains.
    """
    assert batch.pressure is not None and batch.height is not None
    network, values = batch.offered.network, batch.offered.values
    pressure, height = batch.pressure[batch.offered_rows], batch.height[batch.offered_rows]
    names = np.array([name for name, _ in FIELDS])[network.field]
    standard = 100 * standard_pressure(orography.ravel())

    surface = names == "ps"
    on_the_ground = network.observe(np.tile(standard, len(FIELDS)))[surface]
    expected = np.where(np.isnan(height[surface]), on_the_ground, 100 * standard_pressure(height[surface]))
    shares = np.full(len(network.sites), np.nan)
    shares[network.site[surface]] = values[surface] / expected
    ps = standard * spread_out(shares, network.sites, geometry)

    log_pressure = np.log(np.multiply.outer(SIGMA, ps if surface.any() else standard) / 100)
    fields = []
    for name in ("t", "u", "v", "q"):
        rows = names == name
        profiles = _on_levels(network.site[rows], np.log(pressure[rows]), values[rows], len(network.sites))
        maps = np.array([spread_out(level, network.sites, geometry) for level in profiles], np.float64)
        fields.append(_on_sigma(maps, log_pressure, LAPSE_EXPONENT if name == "t" else 0.0))
    return np.concatenate([*fields, ps[None]]).ravel()


def _on_levels(site: NDArray[np.intp], log_pressure: Floats, values: Array, site_count: int) -> Floats:
    """(level, site); NaN beyond the ends of a site's profile."""
    if not site.size:
        return np.full((len(LEVELS_HPA), site_count), np.nan)
    top, bottom = np.full(site_count, np.inf), np.full(site_count, -np.inf)
    np.minimum.at(top, site, log_pressure)
    np.maximum.at(bottom, site, log_pressure)
    wanted = np.clip(_LOG_LEVELS[:, None], top, bottom)
    keys = _SITE_STEP * site + log_pressure  # all profiles on one axis
    order = np.argsort(keys)
    found = np.interp(_SITE_STEP * np.arange(site_count) + wanted, keys[order], values[order])
    return np.where(np.abs(wanted - _LOG_LEVELS[:, None]) <= _SAME_LEVEL, found, np.nan)


def _on_sigma(maps: Floats, log_pressure: Floats, lapse_exponent: float) -> Floats:
    """A model level gets values only if its nominal pressure was observed."""
    known = np.isfinite(maps[:, 0])
    if not known.any():
        return maps
    levels, profiles = _LOG_LEVELS[known], maps[known]
    position = np.interp(log_pressure, levels, np.arange(levels.size))
    above, below = (np.take_along_axis(profiles, f(position).astype(np.intp), 0) for f in (np.floor, np.ceil))
    warming = np.exp(lapse_exponent * np.maximum(log_pressure - levels[-1], 0))
    return np.where(known[:, None], (above + position % 1 * (below - above)) * warming, np.nan)
