"""The forecast at single places: the numbers of a meteogram."""

import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from pipeline.errors import InputError
from pipeline.forecast.quantities import Threshold, Weather, describe, members_of, spread_of
from pipeline.geometry import Array
from pipeline.observations.operator import horizontal_weights
from speedy.grid import Grid

QUANTITIES = ("t_surface", "rain", "rain24", "wind_surface", "mslp", "t850", "z500")
PERCENTILES = {"minimum": 0, "p10": 10, "p25": 25, "median": 50, "p75": 75, "p90": 90, "maximum": 100}
METEOGRAM_COLUMNS = ("lat", "lon", "quantity", "unit", "mean", "spread", *PERCENTILES)
PROBABILITY_COLUMNS = ("lat", "lon", "quantity", "side", "threshold", "unit", "probability")
_ANGLE = r"([+-]?\d{1,3}(?:\.\d*)?|[+-]?\.\d+) ?°? ?"
_PLACE = re.compile(rf"\(? ?{_ANGLE}([ns]?)(?: ?[,;] ?| ){_ANGLE}([ew]?) ?\)?", re.ASCII)
Row = tuple[object, ...]


@dataclass(frozen=True)
class Point:
    lat: float
    lon: float  # from −180 to 180

    @classmethod
    def read(cls, place: str | tuple[float, float]) -> "Point":
        """From 4.6,-74.1 or 4.6N,74.1W."""
        text = place if isinstance(place, str) else f"{place[0]:f},{place[1]:f}"
        parts = _PLACE.fullmatch(" ".join(text.lower().replace("−", "-").split()))
        if parts and not any(parts[i][0] == "-" and parts[i + 1] for i in (1, 3)):
            lat, lon = (float(parts[i]) * (-1 if parts[i + 1] in ("s", "w") else 1) for i in (1, 3))
            if abs(lat) <= 90 and abs(lon) <= 360:
                return cls(lat, round((lon + 180) % 360 - 180, 6))
        raise InputError(f"--at {text[:40]!r} is not a place; write LAT,LON, as 4.6,-74.1 or 4.6N,74.1W")

    def __str__(self) -> str:
        return f"{abs(self.lat):g}°{'NS'[self.lat < 0]} {abs(self.lon):g}°{'EW'[self.lon < 0]}"

    def sample(self, fields: Array, grid: Grid) -> Array:
        """Of fields on (..., lat, lon)."""
        _, points, weights = horizontal_weights(
            grid, np.array([self.lat]), np.array([self.lon]), np.array([False])
        )
        return fields.reshape(*fields.shape[:-2], -1)[..., points] @ weights

    def meteogram_rows(self, weather: Weather, grid: Grid) -> Iterator[Row]:
        for name in QUANTITIES:
            members = self.sample(members_of(weather, name), grid)
            if np.isfinite(members).all():
                figures = (
                    members.mean(),
                    spread_of(members),
                    *np.percentile(members, list(PERCENTILES.values())),
                )
                yield self.lat, self.lon, name, describe(name).unit, *figures

    def probability_rows(
        self, weather: Weather, grid: Grid, thresholds: Sequence[Threshold]
    ) -> Iterator[Row]:
        for one in thresholds:
            chance = float(one.probability(self.sample(members_of(weather, one.name), grid)))
            if np.isfinite(chance):
                yield self.lat, self.lon, one.name, one.side, one.value, describe(one.name).unit, chance
