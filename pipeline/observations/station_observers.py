"""Observations off the grid: simulated radiosondes, real soundings and your own tables."""

import logging
from abc import ABC, abstractmethod
from datetime import datetime, timedelta
from functools import cached_property

import numpy as np
import pandas as pd

from pipeline.errors import InputError
from pipeline.geometry import Array, Geometry
from pipeline.observations.batch import Batch, Fate, Randomness, TrueState
from pipeline.observations.operator import Terrain
from pipeline.observations.real_reports import observed_times, real_reports
from pipeline.observations.reports import make_batch, place_reports, to_state_units, withholding
from pipeline.observations.settings import ObservationSettings
from pipeline.observations.sonde_errors import HUMIDITY_TOP_HPA, sonde_errors
from pipeline.observations.station_interpolation import interpolate_stations
from pipeline.observations.stations import read_stations
from pipeline.settings import suggestion
from pipeline.times import format_time

log = logging.getLogger(__name__)

LONGEST_WAIT = timedelta(hours=3)  # between an observation and the analysis that takes it as its own time's
_READ_AT_ONCE = timedelta(days=45)


class StationObserver(ABC):
    def __init__(
        self, settings: ObservationSettings, geometry: Geometry, terrain: Terrain, rng: Randomness
    ) -> None:
        self._settings, self._geometry, self._terrain, self._rng = settings, geometry, terrain, rng
        self._is_withheld = withholding(settings.withheld, int(rng(0).spawn(1)[0].integers(2**62)))

    @abstractmethod
    def reports(self, cycle: int, time: datetime, truth: TrueState | None) -> pd.DataFrame | None: ...

    def batch(
        self, cycle: int, time: datetime | None, truth: TrueState | None, background: Array | None
    ) -> Batch | None:
        if time is None or background is None:
            raise InputError(f"the network {self._settings.network} needs a background to place its values")
        reports = self.reports(cycle, time, truth)
        if reports is None or reports.empty:
            return None
        return make_batch(reports, self._terrain, background, self._is_withheld)

    def interpolate(self, batch: Batch) -> Array:
        return interpolate_stations(batch, self._geometry, self._terrain.orography)

    def _check_withholding(self, stations: pd.Series) -> None:
        names, withheld = list(stations.unique()), self._settings.withheld
        known = {name.casefold() for name in names}
        for name in withheld if isinstance(withheld, tuple) else ():
            if name.casefold() not in known:
                raise InputError(
                    f"observations.withheld: no station {name!r}; {suggestion(name, names[:20])}"
                )
        count = sum(map(self._is_withheld, names))
        if withheld and count in (0, len(names)):
            log.warning(
                "%s of the %d stations are withheld; name them in observations.withheld, or change the share",
                "all" if count else "none",
                len(names),
            )


class SimulatedRadiosondes(StationObserver):
    """The truth at the stations' places and pressures, plus noise."""

    def check(self, first: datetime | None, last: datetime | None) -> None:
        self._check_withholding(self._launches["station"])

    @cached_property
    def _launches(self) -> pd.DataFrame:
        """Every station's surface pressure and levels, whether they are asked for or not."""
        assert self._settings.stations is not None
        levels = list(dict.fromkeys(self._settings.levels))
        kinds = [("ps", np.nan), *((name, level) for name in "tuv" for level in levels)]
        kinds += [("q", level) for level in levels if level >= HUMIDITY_TOP_HPA]
        stations = read_stations(self._settings.stations)
        return stations.merge(pd.DataFrame(kinds, columns=["variable", "pressure"]), how="cross").assign(
            launch=np.arange(len(stations)).repeat(len(kinds))
        )

    def reports(self, cycle: int, time: datetime, truth: TrueState | None) -> pd.DataFrame | None:
        settings, launches = self._settings, self._launches
        if truth is None or (settings.hours and time.hour not in settings.hours):
            return None
        # The instrument is at a true pressure, so here alone the truth places the levels.
        placed = place_reports(launches, self._terrain, truth.state)
        exact = placed.operator @ truth.state / to_state_units(launches)
        variable, pressure = launches["variable"].to_numpy(str), launches["pressure"].to_numpy()
        barometer = np.where(placed.fates == Fate.USED, exact, np.inf)[variable == "ps"][launches["launch"]]
        unknown = placed.operator @ np.repeat(~truth.valid, self._geometry.point_count) > 0
        fates = np.select(
            [placed.fates != Fate.USED, pressure > barometer, unknown],
            [placed.fates, Fate.BELOW_GROUND, Fate.MISSING],
            Fate.USED,
        )
        noise = self._rng(cycle).standard_normal(len(launches))
        stated = launches["variable"].map(settings.errors).to_numpy(float)

        def errors_at(temperature: np.ndarray) -> np.ndarray:
            return np.where(np.isnan(stated), sonde_errors(variable, pressure, temperature), stated)

        # The humidity's error follows the measured temperature, lest it betray the true one.
        measured = pd.Series(np.where(variable == "t", exact + noise * errors_at(exact), np.nan))
        errors = errors_at(measured.groupby([launches["launch"], pressure]).transform("first").to_numpy())
        reports = launches.assign(
            value=np.where(fates == Fate.USED, exact + noise * errors, np.nan),
            error=np.where(fates == Fate.USED, errors, np.nan),
            height=launches["height"].where(variable == "ps"),
            fate=fates,
        )
        return reports[reports["variable"].isin(settings.variables)]


class RealObserver(StationObserver):
    """Each analysis takes the reports within half a cycle, and at most three hours, of its time."""

    def __init__(
        self,
        settings: ObservationSettings,
        geometry: Geometry,
        terrain: Terrain,
        rng: Randomness,
        interval: timedelta,
    ) -> None:
        super().__init__(settings, geometry, terrain, rng)
        self._wait = min(interval / 2, LONGEST_WAIT)
        self._held, self._span = pd.DataFrame(), (datetime.max, datetime.min)

    def check(self, first: datetime | None, last: datetime | None) -> None:
        assert first is not None and last is not None
        start, end = first - self._wait, last + self._wait
        while start < end:
            if not (found := self._between(start, min(start + _READ_AT_ONCE, end))).empty:
                return self._check_withholding(found["station"])
            start += _READ_AT_ONCE
        times = observed_times(self._settings)
        raise InputError(
            f"observations.files hold no {', '.join(self._settings.variables)} from {format_time(first)} to "
            f"{format_time(last)}"
            + (f", but run from {format_time(times[0])} to {format_time(times[-1])}" if times else "")
            + '; set truth.start, or truth.source = "none" to run on the observations alone'
        )

    def reports(self, cycle: int, time: datetime, truth: TrueState | None) -> pd.DataFrame:
        reports = self._between(time - self._wait, time + self._wait)
        return reports.iloc[np.argsort((reports["time"] - time).abs().to_numpy(), kind="stable")]

    def _between(self, start: datetime, end: datetime) -> pd.DataFrame:
        if start < self._span[0] or end > self._span[1]:
            self._span = start, start + _READ_AT_ONCE
            self._held = real_reports(self._settings, *self._span)
        return self._held.iloc[slice(*self._held["time"].searchsorted([start, end]))]
