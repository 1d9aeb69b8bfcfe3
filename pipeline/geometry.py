"""Where each element of a state vector lies. This is all that a method knows of a model's layout."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

__all__ = ["Array", "Field", "Geometry"]

Array = NDArray[np.floating]


@dataclass(frozen=True)
class Field:
    """One variable on one level: a value at every horizontal point."""

    variable: str
    level: int | None = None  # nominal pressure, hPa
    log_pressure: float = 0.0  # ln(p / surface pressure), for vertical localization
    unit: str = "1"  # of scores and observation errors
    scale: float = 1.0  # state value × scale = value in `unit`
    time_level: int = 0  # 1 for the second leapfrog level
    lower_bound: float = -np.inf  # in state units; analyses are kept above it


@dataclass(frozen=True, eq=False)
class Geometry:
    """Fields stacked on a latitude-longitude grid of a sphere.

    A state vector reshapes to (field, lat, lon); an ensemble has one such row per member. A
    one-dimensional periodic model is a single row on the equator.
    """

    fields: tuple[Field, ...]
    lat: NDArray[np.float64]  # degrees, increasing
    lon: NDArray[np.float64]  # degrees, evenly spaced round the circle
    row_weights: NDArray[np.float64]  # proportional to the area of each row's cells
    radius: float  # of the sphere, in the unit of localization lengths (km, or grid points on a ring)
    truncation: int | None = None  # a spectral model's highest wavenumber; the grid holds smaller scales too

    @classmethod
    def ring(cls, size: int, variable: str = "x") -> "Geometry":
        """`size` points on a circle, one unit of length apart."""
        lon = np.arange(size, dtype=np.float64) * (360.0 / size)
        return cls((Field(variable),), np.zeros(1), lon, np.ones(1), size / (2 * np.pi))

    @property
    def shape(self) -> tuple[int, int, int]:
        return len(self.fields), self.lat.size, self.lon.size

    @property
    def variables(self) -> tuple[str, ...]:
        return tuple(dict.fromkeys(field.variable for field in self.fields))

    @cached_property
    def point_count(self) -> int:
        return self.lat.size * self.lon.size

    @cached_property
    def size(self) -> int:
        return len(self.fields) * self.point_count

    def describe(self, element: int) -> str:
        """Name a state element for a message."""
        field, point = self.fields[element // self.point_count], element % self.point_count
        if self.lat.size == 1:
            return f"{field.variable}[{point}]"
        lat, lon = self.points[point]
        level = "" if field.level is None else f"{field.level} hPa, "
        return f"{field.variable} at {level}{abs(lat):.0f}°{'N' if lat >= 0 else 'S'} {lon:.0f}°E"

    @cached_property
    def lower_bounds(self) -> NDArray[np.float32] | None:
        """By state element, if any field has one."""
        bounds = np.array([field.lower_bound for field in self.fields], np.float32)
        return bounds.repeat(self.point_count) if np.isfinite(bounds).any() else None

    @cached_property
    def points(self) -> NDArray[np.float64]:
        """(latitude, longitude) of every horizontal point, in degrees."""
        return np.column_stack([np.repeat(self.lat, self.lon.size), np.tile(self.lon, self.lat.size)])

    @cached_property
    def area_weights(self) -> NDArray[np.float64]:
        """By horizontal point; they sum to 1."""
        weights = np.repeat(self.row_weights, self.lon.size)
        return weights / weights.sum()


def unit_vectors(places: Array) -> NDArray[np.float64]:
    """From rows of latitude and longitude in degrees."""
    lat, lon = np.radians(places).T
    return np.column_stack([np.cos(lat) * np.cos(lon), np.cos(lat) * np.sin(lon), np.sin(lat)])
