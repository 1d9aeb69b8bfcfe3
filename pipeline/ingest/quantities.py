"""The quantities that are read from a source: their units and their physical ranges."""

import re
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from pipeline.atmosphere import GRAVITY

_NOTHING, _ONE_PERCENT = 1e-4, 0.0105  # with room for packing

#: Spellings of a unit, as `_spelling` reduces them, with the factor and offset that lead to ours.
Units = dict[str, tuple[float, float]]


def _units(*groups: tuple[str, float, float]) -> Units:
    return {name: (factor, offset) for names, factor, offset in groups for name in names.split()}


TEMPERATURE = _units(("k kelvin degk", 1, 0), ("c degc celsius degcelsius", 1, 273.15))
SPEED = _units(
    ("m/s m/sec meter/second metre/second meters/second metres/second", 1, 0),
    ("knot knots kt kts", 1852 / 3600, 0),
)
MASS_RATIO = _units(("kg/kg 1 g/g", 1, 0), ("g/kg grams/kg 1e-3 0.001", 1e-3, 0))
FRACTION = _units(("1 fraction 0-1 proportion m3/m3 dimensionless", 1, 0), ("% percent", 1e-2, 0))
PRESSURE = _units(
    ("pa pascal pascals", 1, 0),
    ("hpa mb mbar millibar millibars hectopascal hectopascals", 100, 0),
    ("kpa", 1000, 0),
)
HEIGHT = _units(("m gpm meter meters metre metres", 1, 0), ("m2/s2 j/kg", 1 / GRAVITY, 0))
WATER = _units(("kg/m2 mm", 1, 0), ("m mofwaterequivalent", 1000, 0))


@dataclass(frozen=True)
class Quantity:
    """Values lie between `lowest` and `highest`. Near the ground, some exceed `peak`."""

    description: str
    units: Units
    lowest: float
    highest: float
    peak: float = -np.inf


QUANTITIES = {
    "t": Quantity("temperature", TEMPERATURE, 140, 360),
    "u": Quantity("eastward wind", SPEED, -250, 250),
    "v": Quantity("northward wind", SPEED, -250, 250),
    "q": Quantity("specific humidity", MASS_RATIO, -1e-3, 0.06, peak=1e-4),
    # ERA5's relative humidity overshoots on both sides.
    "rh": Quantity("relative humidity", FRACTION, -0.3, 2.5, peak=0.03),
    "ps": Quantity("surface pressure", PRESSURE, 25_000, 115_000, peak=85_000),
    "orography": Quantity("orography", HEIGHT, -1000, 9000),
    "land": Quantity("land mask", FRACTION, -0.01, 1.01),
    "sst": Quantity("sea surface temperature", TEMPERATURE, 200, 320),
    "skin_temperature": Quantity("skin temperature", TEMPERATURE, 150, 380),
    "screen_temperature": Quantity("2 m temperature", TEMPERATURE, 150, 350),
    "sea_ice": Quantity("sea ice cover", FRACTION, -0.01, 1.02),
    "snow": Quantity("snow water", WATER, -1, 1e5),
    "soil_water": Quantity("soil water", FRACTION, -0.05, 1.05),
    "soil_water_deep": Quantity("deep soil water", FRACTION, -0.05, 1.05),
}
UPPER_AIR = ("t", "u", "v", "q", "rh")
STATIC = ("orography", "land")
SURFACE = ("sst", "sea_ice", "snow", "soil_water", "soil_water_deep", "skin_temperature")


def is_undeclared(unit: str) -> bool:
    """Whether a units attribute says nothing."""
    return _spelling(unit) in ("", "-", "~", "none", "unknown", "n/a")


def conversion(unit: str, units: Units) -> tuple[float, float] | None:
    """The factor and offset that take values in `unit` to ours, or None if it is not among `units`."""
    return units.get(_spelling(unit))


def guess_unit(values: NDArray[np.float64], quantity: Quantity) -> str:
    """The first unit in which the values are plausible; failing that, our own."""
    extremes = np.array([np.nanmin(values), np.nanmax(values)])
    for name, (factor, offset) in quantity.units.items():
        if is_plausible(extremes * factor + offset, quantity, near_ground=False):
            return name
    return next(iter(quantity.units))


def is_plausible(values: NDArray[np.float64], quantity: Quantity, near_ground: bool) -> bool:
    """Whether values in our unit could be real."""
    lowest, highest = np.nanmin(values), np.nanmax(values)
    in_range = quantity.lowest <= lowest and highest <= quantity.highest
    if quantity.units is FRACTION and near_ground and _NOTHING < highest <= _ONE_PERCENT:
        return False  # fractions that are labelled as percentages
    return bool(in_range and (highest > quantity.peak or not near_ground))


def _spelling(unit: str) -> str:
    """One form for `m s**-1`, `m.s^-1` and `m/s`, and for `degrees_C` and `°C`."""
    text = unit.lower().translate(str.maketrans("⁻¹²³", "-123", "*^+(){}_"))
    text = re.sub(r"[ .]*(?<![a-z])(s|kg|m|g)-([123])\s*$", r"/\1\2", text)
    text = re.sub(r"degrees?|°", "deg", text.replace(" ", ""))
    return re.sub(r"(/[a-z]+)1$", r"\1", text)
