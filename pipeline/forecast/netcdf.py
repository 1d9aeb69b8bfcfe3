"""forecast.nc, written one lead time after another."""

from collections.abc import Mapping, Sequence
from datetime import datetime
from typing import Any

import netCDF4
import numpy as np

from pipeline.forecast.quantities import ALOFT, SURFACE, Threshold, Weather, members_of, spread_of
from pipeline.observations.operator import Terrain
from speedy.grid import LEVELS_HPA

FORMAT_VERSION = 1
_MISSING = np.float32(np.nan)
_COMMENTS = {
    "t_surface": "the lowest model level, brought to the model's ground at 6.5 K/km; not a 2 m temperature",
    "wind_surface": "the lowest model level; not a 10 m wind",
}


class ForecastFile:
    """The mean and spread of every quantity; with `member_count`, every member too."""

    def __init__(
        self,
        file: netCDF4.Dataset,
        terrain: Terrain,
        start: datetime,
        leads: Sequence[int],
        thresholds: Sequence[Threshold],
        member_count: int,
        attributes: Mapping[str, Any],
    ) -> None:
        self._file, self._thresholds, self._with_members = file, thresholds, member_count > 0
        file.setncatts({"Conventions": "CF-1.10", "format_version": FORMAT_VERSION, **attributes})
        hours = {"units": f"hours since {start:%Y-%m-%d %H:%M:%S}", "calendar": "proleptic_gregorian"}
        self._axis("time", np.array(leads, "i4"), standard_name="time", axis="T", **hours)
        self._axis(
            "level",
            np.array(LEVELS_HPA, "i4"),
            standard_name="air_pressure",
            units="hPa",
            positive="down",
            axis="Z",
        )
        self._axis("lat", terrain.grid.lat, standard_name="latitude", units="degrees_north", axis="Y")
        self._axis("lon", terrain.grid.lon, standard_name="longitude", units="degrees_east", axis="X")
        if member_count:
            self._axis(
                "member", np.arange(member_count, dtype=np.int32), standard_name="realization", units="1"
            )
        self._new("lead", ("time",), "i4", standard_name="forecast_period", units="hours")[:] = leads
        self._new("start", (), "i4", standard_name="forecast_reference_time", **hours).assignValue(0)
        self._new("orography", ("lat", "lon"), standard_name="surface_altitude", units="m")[:] = (
            terrain.orography
        )
        self._new(
            "below_ground",
            ("time", "level", "lat", "lon"),
            "i1",
            long_name="whether the level's values are extrapolated",
            flag_values=np.array([0, 1], "i1"),
            flag_meanings="above_ground below_ground",
        )
        for name, quantity in (ALOFT | SURFACE).items():
            place = ("level", "lat", "lon") if name in ALOFT else ("lat", "lon")
            shared = {"units": quantity.stored_unit, "coordinates": "lead start"}
            named = shared | {"standard_name": quantity.standard_name}
            named |= {"comment": _COMMENTS[name]} if name in _COMMENTS else {}
            self._new(name, ("time", *place), long_name=f"{quantity.title}, ensemble mean", **named)
            self._new(
                f"{name}_spread", ("time", *place), long_name=f"{quantity.title}, ensemble spread", **shared
            )
            if member_count:
                self._new(f"{name}_members", ("member", "time", *place), long_name=quantity.title, **named)
        for threshold in thresholds:
            self._new(
                threshold.key, ("time", "lat", "lon"), long_name=f"Probability: {threshold.title}", units="1"
            )

    def add(self, index: int, weather: Weather) -> None:
        file = self._file
        for name, members in weather.items():
            file[name][index], file[f"{name}_spread"][index] = members.mean(axis=0), spread_of(members)
            if self._with_members:
                file[f"{name}_members"][:, index] = members
        file["below_ground"][index] = 100 * np.array(LEVELS_HPA)[:, None, None] > weather["ps"].mean(axis=0)
        for threshold in self._thresholds:
            file[threshold.key][index] = threshold.probability(members_of(weather, threshold.name))

    def _axis(self, name: str, values: Any, **attributes: Any) -> None:
        self._file.createDimension(name, len(values))
        self._new(name, (name,), values.dtype, **attributes)[:] = values

    def _new(self, name: str, dimensions: tuple[str, ...], kind: Any = "f4", /, **attributes: Any) -> Any:
        variable = self._file.createVariable(
            name, kind, dimensions, fill_value=_MISSING if kind == "f4" else False
        )
        variable.setncatts(attributes)
        return variable
