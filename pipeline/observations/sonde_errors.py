"""Radiosonde errors by level, as in NCEP's table for its global analysis."""

import numpy as np
from numpy.typing import NDArray

from pipeline.atmosphere import Floats, saturation_pressure, specific_humidity

HUMIDITY_TOP_HPA = 300.0  # sondes measure humidity poorly above this
_LEVELS_HPA = (30, 100, 200, 300, 500, 700, 850, 925)
_TEMPERATURE_K = (1.0, 0.8, 1.2, 0.9, 0.8, 0.8, 0.8, 1.0)
_WIND_M_S = (2.1, 2.1, 2.7, 3.0, 2.1, 1.6, 1.5, 1.5)
_SURFACE_PRESSURE_HPA = 1.1
_SHARE_OF_SATURATION = 0.2


def sonde_errors(variable: NDArray[np.str_], pressure: Floats, temperature: Floats) -> Floats:
    """Standard deviations in K, m/s, g/kg and hPa. That of humidity follows the temperature."""
    pressure = np.where(pressure > 0, pressure, np.nan)
    of_t, of_wind = (np.interp(pressure, _LEVELS_HPA, table) for table in (_TEMPERATURE_K, _WIND_M_S))
    of_q = _SHARE_OF_SATURATION * specific_humidity(saturation_pressure(temperature), pressure)
    return np.select(
        [variable == "t", variable == "q", variable == "ps"], [of_t, of_q, _SURFACE_PRESSURE_HPA], of_wind
    )
