"""Daily-mean sunlight and ozone absorption, by latitude."""

import calendar
import math
from datetime import date

import numpy as np
from numpy.typing import NDArray

from speedy.grid import Grid

SOLAR_CONSTANT = 1368.0  # W m-2
OZONE_SHARE = 0.02
POLAR_NIGHT_FLUX = 6.0  # W m-2
AXIAL_TILT = math.radians(23.45)
SOLSTICE_LEAD = 10 / 365  # years before 1 January

# Spencer's series: the constant, then the cosine and the sine of each harmonic of the year.
_DECLINATION = (0.006918, -0.399912, 0.070257, -0.006758, 0.000907, -0.002697, 0.001480)
_DISTANCE_FACTOR = (1.000110, 0.034221, 0.001280, 0.000719, 0.000077)


def _series(coefficients: tuple[float, ...], angle: float) -> float:
    return sum(
        value * (math.sin if i and i % 2 == 0 else math.cos)((i + 1) // 2 * angle)
        for i, value in enumerate(coefficients)
    )


def sunlight(grid: Grid, day: date) -> dict[str, NDArray[np.float64]]:
    """The components of sun_type in fortran/model/physics/column.f90, at the day's noon."""
    year_fraction = (day.timetuple().tm_yday - 0.5) / (365 + calendar.isleap(day.year))
    angle = 2 * math.pi * year_fraction
    declination = _series(_DECLINATION, angle)
    sin_lat = grid.sin_lat
    cos_lat = np.sqrt(1 - sin_lat**2)
    mean, swing = sin_lat * math.sin(declination), cos_lat * math.cos(declination)
    half_day = np.arccos(np.clip(-mean / swing, -1, 1))
    half_day_height = half_day * mean + np.sin(half_day) * swing
    insolation = SOLAR_CONSTANT / math.pi * _series(_DISTANCE_FACTOR, angle) * half_day_height

    winter = math.cos(2 * math.pi * (year_fraction + SOLSTICE_LEAD))
    slant = 1 + (1 - np.cos(np.arcsin(sin_lat) + AXIAL_TILT * winter)) ** 2
    ozone = OZONE_SHARE * insolation * slant
    return {
        "insolation": insolation,
        "ozone_top": 0.5 * ozone,
        "ozone_second": 0.4 * ozone * (1 + max(winter, 0) * sin_lat + 1.8 * (1.5 * sin_lat**2 - 0.5)),
        "slant": slant,
        "polar_night": np.maximum(POLAR_NIGHT_FLUX - insolation, 0),
        "root_cos_lat": np.sqrt(cos_lat),
        "height_mean": mean,
        "height_swing": swing,
        "half_day": half_day,
        "half_day_height": half_day_height,
    }
