"""The Gaussian grids and sigma levels of the model."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

__all__ = ["EARTH_RADIUS_M", "FIELDS", "LEVELS_HPA", "RESOLUTIONS", "SIGMA", "SIGMA_INTERFACES", "Grid"]

EARTH_RADIUS_M = 6.371e6
SIGMA_INTERFACES = (0.0, 0.05, 0.14, 0.26, 0.42, 0.60, 0.77, 0.90, 1.0)
SIGMA = (0.025, 0.095, 0.20, 0.34, 0.51, 0.685, 0.835, 0.95)
LEVELS_HPA = (30, 100, 200, 300, 500, 700, 850, 925)

#: The 33 two-dimensional fields of a state, as (variable, nominal level), in the order of a field stack.
FIELDS: tuple[tuple[str, int | None], ...] = (
    *((variable, level) for variable in ("t", "u", "v", "q") for level in LEVELS_HPA),
    ("ps", None),
)

_LONGITUDE_COUNTS = {"t21": 64, "t30": 96, "t47": 144, "t63": 192, "t106": 320}
RESOLUTIONS = tuple(_LONGITUDE_COUNTS)


@dataclass(frozen=True)
class Grid:
    """The grid of one resolution: latitudes south to north, longitudes east from Greenwich."""

    resolution: str = "t21"

    def __post_init__(self) -> None:
        if self.resolution not in RESOLUTIONS:
            raise ValueError(f"unknown resolution {self.resolution!r}; choose from {', '.join(RESOLUTIONS)}")

    @property
    def truncation(self) -> int:
        return int(self.resolution[1:])

    @property
    def nlon(self) -> int:
        return _LONGITUDE_COUNTS[self.resolution]

    @property
    def nlat(self) -> int:
        return self.nlon // 2

    @property
    def shape(self) -> tuple[int, int]:
        return self.nlat, self.nlon

    @cached_property
    def sin_lat(self) -> NDArray[np.float64]:
        return np.polynomial.legendre.leggauss(self.nlat)[0]

    @cached_property
    def weights(self) -> NDArray[np.float64]:
        """Gaussian weights by latitude; they sum to 2."""
        return np.polynomial.legendre.leggauss(self.nlat)[1]

    @cached_property
    def lat(self) -> NDArray[np.float64]:
        """Degrees north."""
        return np.degrees(np.arcsin(self.sin_lat))

    @cached_property
    def lon(self) -> NDArray[np.float64]:
        """Degrees east."""
        return np.arange(self.nlon, dtype=np.float64) * (360.0 / self.nlon)
