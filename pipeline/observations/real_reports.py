"""Real observations by time, from the files of the networks igra and file."""

import glob
from collections.abc import Sequence
from datetime import datetime
from functools import lru_cache
from pathlib import Path

import numpy as np
import pandas as pd

from pipeline.errors import InputError
from pipeline.observations.igra import read_soundings, sounding_times
from pipeline.observations.reports import COLUMNS
from pipeline.observations.settings import ObservationSettings
from pipeline.observations.sonde_errors import HUMIDITY_TOP_HPA, sonde_errors
from pipeline.observations.stations import read_stations
from pipeline.observations.table import read_observation_table

MAX_FILES = 100_000
MAX_ROWS = 20_000_000  # in memory at once
_NOT_SOUNDINGS = ("station-list", "readme", "format")


def find_files(settings: ObservationSettings) -> list[Path]:
    """What the files, folders and patterns of `observations.files` stand for."""
    found: list[Path] = []
    for path in (path.expanduser() for path in settings.files):
        if path.is_file():
            found.append(path)
            continue
        matches = path.iterdir() if path.is_dir() else map(Path, glob.iglob(str(path)))  # noqa: PTH207
        files = sorted(file for file in matches if file.is_file() and not file.name.startswith((".", "~$")))
        if settings.network == "igra":
            files = [file for file in files if not any(word in file.name.lower() for word in _NOT_SOUNDINGS)]
        if not files:
            cure = "check the path" + ", or run `speedy-da ingest --soundings`" * (settings.network == "igra")
            raise InputError(f"observations.files: there is no file at {path}; {cure}")
        found += files
    if len(found) > MAX_FILES:
        raise InputError(f"observations.files names more than the limit of {MAX_FILES:,} files; choose fewer")
    return list(dict.fromkeys(found))


def file_stamps(settings: ObservationSettings) -> tuple[tuple[Path, int, int], ...]:
    """Changes when a file is added or rewritten."""
    return tuple((path, path.stat().st_size, path.stat().st_mtime_ns) for path in find_files(settings))


def observed_times(settings: ObservationSettings) -> list[datetime]:
    """In order, without repeats."""
    if settings.network == "igra":
        return sorted(set().union(*map(sounding_times, find_files(settings))))
    return [time.to_pydatetime() for time in _tables(file_stamps(settings))["time"].drop_duplicates()]


def real_reports(settings: ObservationSettings, start: datetime, end: datetime) -> pd.DataFrame:
    """Those from `start` up to `end`, in order of time."""
    if settings.network == "file":
        reports = _tables(file_stamps(settings))
        reports = reports[(reports["time"] >= start) & (reports["time"] < end)]
    else:
        parts = [read_soundings(path, start, end, settings.levels) for path in find_files(settings)]
        reports = sounding_reports(_joined(parts), settings.levels)
        if settings.stations:
            reports = reports[
                reports["station"].isin(read_stations(settings.stations)["station"].str.upper())
            ]
    reports = reports[reports["variable"].isin(settings.variables)]
    stated = reports["variable"].map(settings.errors).astype(float)
    if settings.network == "igra":
        stated = stated.where(reports["error"].notna())  # a sounding without an hour stays unusable
    return reports.assign(error=stated.fillna(reports["error"])).sort_values("time", kind="stable")


def sounding_reports(soundings: pd.DataFrame, levels: Sequence[float]) -> pd.DataFrame:
    """One row for each value. A sounding without an hour, or a barometer without a height, gets no error."""
    aloft = soundings[np.isin(np.rint(100 * soundings["pressure"]), np.rint(100 * np.array(levels)))]
    aloft = aloft.assign(height=np.nan)
    ground = soundings[soundings["surface"]]
    moist = aloft[aloft["pressure"] >= HUMIDITY_TOP_HPA]
    reports = pd.concat(
        [
            *(aloft.assign(variable=name, value=aloft[name]) for name in ("t", "u", "v")),
            moist.assign(variable="q", value=moist["q"]),
            ground.assign(variable="ps", value=ground["pressure"], pressure=np.nan),
        ],
        ignore_index=True,
    )
    variable = reports["variable"].to_numpy(str)
    errors = sonde_errors(variable, reports["pressure"].to_numpy(float), reports["t"].to_numpy(float))
    usable = reports["timed"] & ((variable != "ps") | reports["height"].notna())
    return reports.assign(error=np.where(usable, errors, np.nan))[list(COLUMNS)]


@lru_cache(maxsize=1)
def _tables(stamps: tuple[tuple[Path, int, int], ...]) -> pd.DataFrame:
    return _joined([read_observation_table(path) for path, *_ in stamps])


def _joined(parts: list[pd.DataFrame]) -> pd.DataFrame:
    if sum(map(len, parts)) > MAX_ROWS:
        raise InputError(f"observations.files hold more than the limit of {MAX_ROWS:,} rows; choose fewer")
    return pd.concat(parts, ignore_index=True).sort_values("time", kind="stable")
