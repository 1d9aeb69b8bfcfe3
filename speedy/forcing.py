"""The surface of one day: the monthly climatology interpolated to its noon, or real fields where given."""

import calendar
from dataclasses import dataclass, fields
from datetime import date

import numpy as np
from numpy.typing import ArrayLike, NDArray

from speedy.boundary import Boundary

__all__ = ["Surface"]

Map = NDArray[np.float64]

GRAVITY = 9.81  # m s-2
FREEZING_K = 271.4  # of sea water
FULL_SNOW_COVER = 60.0  # kg m-2
WATER_ALBEDO, SNOW_ALBEDO = 0.07, 0.60
DRAG_HEIGHT_M = 2000.0
_RANGES = {
    "sst": (180, 330),
    "sea_ice": (0, 1),
    "snow": (0, 1e8),
    "soil_water": (0, 1),
    "soil_water_deep": (0, 1),
}


@dataclass(frozen=True, eq=False)
class Surface:
    """Real surface fields on the model's (lat, lon). None, or NaN at a point, stands for the climatology."""

    sst: ArrayLike | None = None  #: K; anything colder than freezing counts as freezing
    sea_ice: ArrayLike | None = None  #: fraction
    snow: ArrayLike | None = None  #: kg m-2
    soil_water: ArrayLike | None = None  #: volume fraction in the top layer
    soil_water_deep: ArrayLike | None = None  #: volume fraction below it

    def __post_init__(self) -> None:
        for field in fields(self):
            values, (lowest, highest) = getattr(self, field.name), _RANGES[field.name]
            slack = 0.01  # for packing and regridding
            if (
                values is not None
                and (np.less(values, lowest - slack) | np.greater(values, highest + slack)).any()
            ):
                raise ValueError(f"{field.name} must lie between {lowest:g} and {highest:g}; check its unit")


def _where_known(real: ArrayLike | None, climate: Map) -> Map:
    if real is None:
        return climate
    if np.shape(real) != climate.shape:
        raise ValueError(f"surface fields must have the grid's shape {climate.shape}, not {np.shape(real)}")
    return np.where(np.isnan(real), climate, np.maximum(real, 0))


class Day:
    """The climatology of one date."""

    def __init__(self, boundary: Boundary, day: date) -> None:
        self._boundary, self._month = boundary, day.month - 1
        self._fraction = (day.day - 0.5) / calendar.monthrange(day.year, day.month)[1]
        self.land_temperature = self._conserving(boundary.land_temperature)
        # The sea's climatology is the temperature of water and ice together.
        warmth, ice = self._conserving(boundary.sea_temperature) - FREEZING_K, self._linear(boundary.sea_ice)
        self.ice_fraction = np.where(warmth > 0, np.minimum(ice, 0.5), np.maximum(ice, 0.5))
        self.water_temperature = FREEZING_K + np.maximum(warmth, 0) / np.maximum(1 - self.ice_fraction, 0.5)
        self.ice_temperature = FREEZING_K + np.minimum(warmth, 0) / np.maximum(self.ice_fraction, 0.5)

    def _linear(self, monthly: Map) -> Map:
        other = monthly[(self._month + (1 if self._fraction > 0.5 else -1)) % 12]
        return monthly[self._month] + abs(self._fraction - 0.5) * (other - monthly[self._month])

    def _conserving(self, monthly: Map) -> Map:
        """Five-point interpolation that keeps each month's mean."""
        x = self._fraction
        a, b, c = x / 12, (1 - x) / 12, x * (1 - x) / 4
        weights = c - b, 8 * b - 6 * c - 1 / 12, 7 / 12 + 10 * c, 8 * a - 6 * c - 1 / 12, c - a
        return np.asarray(
            sum(weight * monthly[(self._month + i - 2) % 12] for i, weight in enumerate(weights))
        )

    def ground(self, surface: Surface) -> dict[str, Map]:
        """The components of ground_type in fortran/model/physics/column.f90."""
        boundary = self._boundary
        land, ice = boundary.land_fraction, np.minimum(_where_known(surface.sea_ice, self.ice_fraction), 1)
        snow_cover = np.minimum(_where_known(surface.snow, self._linear(boundary.snow)) / FULL_SNOW_COVER, 1)
        land_albedo = boundary.albedo + snow_cover * (SNOW_ALBEDO - boundary.albedo)
        sea_albedo = WATER_ALBEDO + ice * (SNOW_ALBEDO - WATER_ALBEDO)
        availability = self._linear(boundary.monthly_soil_availability)
        if surface.soil_water is not None:
            top = _where_known(surface.soil_water, np.full_like(land, np.nan))
            real = boundary.soil_availability(top, _where_known(surface.soil_water_deep, top))
            availability = _where_known(real, availability)
        return {
            "geopotential": GRAVITY * boundary.orography,
            "land_fraction": land,
            "drag_factor": 1.5 - 0.5 * np.exp(np.maximum(boundary.orography, 0) / -DRAG_HEIGHT_M),
            "soil_availability": availability,
            "land_albedo": land_albedo,
            "sea_albedo": sea_albedo,
            "albedo": sea_albedo + land * (land_albedo - sea_albedo),
            "water_temperature": np.maximum(_where_known(surface.sst, self.water_temperature), FREEZING_K),
            "ice_fraction": ice,
        }

    def sites(self) -> Map:
        """site_type of fortran/model/surface/slabs.f90, on (lat, lon, component)."""
        boundary = self._boundary
        cos_lat = np.sqrt(1 - boundary.grid.sin_lat[:, None] ** 2)
        maps = self.land_temperature, self.ice_temperature, boundary.land_fraction, boundary.albedo, cos_lat
        return np.stack(np.broadcast_arrays(*maps), axis=-1)
