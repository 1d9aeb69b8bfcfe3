"""What a forecast holds, by name, and thresholds on it."""

import re
from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from pipeline.atmosphere import FREEZING_K
from pipeline.errors import InputError
from pipeline.geometry import Array
from pipeline.settings import suggestion
from pipeline.spellings import read_number
from speedy.grid import LEVELS_HPA

#: Members of each quantity at one lead time, in SI units and mm of rain.
Weather = Mapping[str, Array]


@dataclass(frozen=True)
class Quantity:
    title: str
    standard_name: str
    stored_unit: str  # in NetCDF
    unit: str  # in tables and thresholds
    scale: float = 1.0  # from the first to the second


ALOFT = {
    "t": Quantity("Temperature", "air_temperature", "K", "K"),
    "u": Quantity("Zonal wind", "eastward_wind", "m s-1", "m/s"),
    "v": Quantity("Meridional wind", "northward_wind", "m s-1", "m/s"),
    "q": Quantity("Specific humidity", "specific_humidity", "kg kg-1", "g/kg", 1e3),
    "z": Quantity("Geopotential height", "geopotential_height", "m", "m"),
}
SURFACE = {
    "ps": Quantity("Surface pressure", "surface_air_pressure", "Pa", "hPa", 0.01),
    "mslp": Quantity("Sea-level pressure", "air_pressure_at_mean_sea_level", "Pa", "hPa", 0.01),
    "t_surface": Quantity("Temperature near the ground", "air_temperature", "K", "K"),
    "wind_surface": Quantity("Wind speed about 400 m up", "wind_speed", "m s-1", "m/s"),
    "rain": Quantity("Rain and snow since the last time", "precipitation_amount", "kg m-2", "mm"),
    "rain24": Quantity("Rain and snow in 24 hours", "precipitation_amount", "kg m-2", "mm"),
}
_WIND = Quantity("Wind speed", "wind_speed", "m s-1", "m/s")
_ON_LEVELS = {f"{name}{level}": (name, level) for name in (*ALOFT, "wind") for level in LEVELS_HPA}
_COLDEST_K = 100  # a lower threshold was meant in °C
_HIGHEST_HPA = 2000  # a higher one was meant in Pa


def describe(name: str) -> Quantity:
    """Of a name such as mslp, z500 or wind200."""
    if name in SURFACE:
        return SURFACE[name]
    variable, level = _ON_LEVELS[name]
    whole = ALOFT.get(variable, _WIND)
    return Quantity(
        f"{whole.title} at {level} hPa", whole.standard_name, whole.stored_unit, whole.unit, whole.scale
    )


def members_of(weather: Weather, name: str) -> Array:
    """(member, lat, lon), in the unit of tables."""
    if name in SURFACE:
        return SURFACE[name].scale * weather[name]
    variable, level = _ON_LEVELS[name]
    index = LEVELS_HPA.index(level)
    if variable == "wind":
        return np.hypot(weather["u"][:, index], weather["v"][:, index])
    return ALOFT[variable].scale * weather[variable][:, index]


@dataclass(frozen=True)
class Threshold:
    name: str
    side: str  # above or below
    value: float

    @classmethod
    def read(cls, text: str, side: str) -> "Threshold":
        """From rain24=10, or t_surface=0C."""
        name, _, number = (part.strip() for part in text.lower().partition("="))
        if name not in SURFACE and name not in _ON_LEVELS:
            names = [*SURFACE, *_ON_LEVELS]
            hint = suggestion(name, names)
            hint = hint if len(hint) < 40 else f"choose from {', '.join(SURFACE)}, or such as t850 or wind200"
            raise InputError(f"--{side} takes NAME=VALUE, and there is no {name[:40]!r}; {hint}")
        unit = describe(name).unit
        celsius = unit == "K" and number.endswith("c")
        try:
            value = read_number(
                re.sub(rf" ?(°?c|{unit.lower()})$" if unit == "K" else f" ?{unit.lower()}$", "", number)
            )
        except ValueError as reason:
            raise InputError(
                f"--{side} {name}: {number[:40]!r} {reason}; write {name}=VALUE, in {unit}"
            ) from None
        if unit == "K" and not celsius and value < _COLDEST_K:
            raise InputError(
                f"--{side} {name}: {value:g} K is no weather; for degrees Celsius write {value:g}C"
            )
        if unit == "hPa" and value > _HIGHEST_HPA:
            raise InputError(f"--{side} {name}: {value:g} hPa is no weather; for Pa write {value / 100:g}")
        return cls(name, side, value + FREEZING_K * celsius)

    @property
    def key(self) -> str:
        """A name that NetCDF tools accept."""
        number = f"{self.value:.8g}".replace(".", "p").replace("-", "minus").replace("+", "")
        return f"probability_{self.name}_{self.side}_{number}"

    @property
    def title(self) -> str:
        quantity = describe(self.name)
        in_celsius = f" ({self.value - FREEZING_K:z.4g} °C)" * (quantity.unit == "K")
        return f"{quantity.title} {self.side} {self.value:g} {quantity.unit}{in_celsius}"

    def probability(self, members: Array) -> Array:
        """The share of the members, on the first axis, that pass it."""
        passing = members > self.value if self.side == "above" else members < self.value
        return np.where(np.isnan(members[0]), np.nan, passing.mean(axis=0))


def spread_of(members: Array) -> Array:
    return members.std(axis=0, ddof=min(len(members) - 1, 1))
