"""Your own observations: a CSV or NetCDF table with one value in each row."""

import logging
import re
import unicodedata
from collections.abc import Callable
from pathlib import Path

import numpy as np
import pandas as pd

from pipeline.atmosphere import FREEZING_K, standard_temperature
from pipeline.errors import InputError
from pipeline.observations.reports import COLUMNS, UNITS, is_impossible
from pipeline.observations.sonde_errors import sonde_errors
from pipeline.observations.table_clock import CLOCK_COLUMNS, sheet_times, spells_hours
from pipeline.spreadsheet import Sheet, read_sheet

__all__ = ["read_observation_table"]

log = logging.getLogger(__name__)

MAX_BYTES = 200_000_000
MAX_ROWS = 2_000_000
REQUIRED = ("time", "lat", "lon", "variable", "value")
OPTIONAL = ("pressure", "pressure_pa", "error", "station", "height", "unit", "hour", "minute")
NUMERIC = ("lat", "lon", "height", "pressure", "pressure_pa", "value", "error", "hour", "minute")
#: Makes the error for a row's label, a column and the reason.
Complaint = Callable[[int, str, str], InputError]


def _aliases(name: str, words: str, units: str = "") -> dict[str, str]:
    forms = [
        form.format(unit) for unit in units.split() for form in ("_{}", " ({})", " [{}]", "({})", "[{}]")
    ]
    return {word + form: name for word in words.split() for form in ("", *forms)}


POSITION_ALIASES = (
    _aliases("lat", "lat latitude", "deg ° °n degrees degrees_north")
    | _aliases("lon", "lon long lng longitude", "deg ° °e degrees degrees_east")
    | _aliases("height", "height elevation elev altitude alt station_height station_elevation", "m")
    | _aliases("station", "id station_id stn site site_id")
)
NAME_ALIASES = _aliases("name", "station_name site_name")
_PRESSURE_WORDS = "pressure p pres plev air_pressure pressure_level"
ALIASES = (
    POSITION_ALIASES
    | _aliases("time", "time date datetime date_time timestamp valid_time", "utc")
    | _aliases("hour", "hour hr hh", "utc z")
    | _aliases("pressure_pa", _PRESSURE_WORDS, "pa")
    | _aliases("pressure", _PRESSURE_WORDS, "hpa mb mbar")  # second, to take the words without a unit
    | _aliases("variable", "var")
    | _aliases("value", "observation obs_value")
    | _aliases(
        "error", "err obs_err obs_error observation_error error_sd error_std sd std stddev uncertainty"
    )
    | _aliases("unit", "units value_unit value_units")
)
_CSV_ALIASES = ALIASES | NAME_ALIASES | _aliases("date", "date", "utc")
_VARIABLES = (
    _aliases("t", "t ta temp temperature air_temperature")
    | _aliases("u", "u ua u_wind eastward_wind")
    | _aliases("v", "v va v_wind northward_wind")
    | _aliases("q", "q hus specific_humidity")
    | _aliases("ps", "ps sp surface_pressure surface_air_pressure")
)
#: By our unit: each other spelling's factor and offset.
_CONVERSIONS: dict[str, dict[str, tuple[float, float]]] = {
    "K": dict.fromkeys(["k", "kelvin"], (1, 0)) | dict.fromkeys(["c", "celsius"], (1, FREEZING_K)),
    "m/s": dict.fromkeys(["m/s", "ms-1", "m/sec"], (1, 0))
    | dict.fromkeys(["kt", "kts", "kn", "knot", "knots"], (1852 / 3600, 0))
    | {"km/h": (1 / 3.6, 0)},
    "g/kg": dict.fromkeys(["g/kg", "gkg-1"], (1, 0)) | dict.fromkeys(["kg/kg", "kgkg-1", "1"], (1000, 0)),
    "hPa": dict.fromkeys(["hpa", "mb", "mbar"], (1, 0)) | {"pa": (0.01, 0), "kpa": (10, 0)},
}
_MISSING_MARKS = (-99999, -9999, -9999.9, -8888, -999, -999.9, 99999)
_HIGHEST_HPA = 1150
_DRIEST_LOW_AIR = 0.04  # g/kg; no value in kg/kg reaches it
_DRIEST_AIR = 0.0015  # g/kg; even the stratosphere holds more
_STATION_HEIGHTS_M = (-500, 9000)


def read_observation_table(path: str | Path) -> pd.DataFrame:
    """Time, station, lat, lon, height, pressure, variable, value and error, in the scores' units."""
    from pipeline.observations.table_netcdf import is_netcdf, read_netcdf_columns

    if is_netcdf(path):
        table, complain = read_netcdf_columns(path, REQUIRED, OPTIONAL, ALIASES, MAX_ROWS)
    else:
        table, complain = _read_csv_columns(path)
    for name in {"lat", "lon", "height", "pressure", "pressure_pa", "value", "error"} & set(table):
        marks = [
            mark for mark in _MISSING_MARKS if mark < 0 or name not in ("value", "pressure", "pressure_pa")
        ]
        table[name] = table[name].mask(table[name].isin(marks) | (table[name].abs() > 1e30))
    _read_times(table, complain)
    _read_variables(table, complain)
    _read_positions(path, table, complain)
    has_errors = "error" in table
    table["error"] = table.get("error", np.nan)
    _convert_units(path, table, complain)
    if not has_errors:
        log.warning("%s has no column error; observations.errors or a radiosonde's errors are used", path)
        pressure = table["pressure"].to_numpy()
        table["error"] = sonde_errors(
            table["variable"].to_numpy(str), pressure, standard_temperature(pressure)
        )
    return table[list(COLUMNS)].reset_index(drop=True)


def place_name(lat: float, lon: float) -> str:
    """For a station that has no name."""
    return f"{abs(lat):g}{'S' if lat < 0 else 'N'} {lon % 360:g}E"


def printable(name: str) -> str:
    return " ".join("".join(letter if letter.isprintable() else " " for letter in name).split())


def require_on_earth(table: pd.DataFrame, complain: Complaint) -> None:
    low, high = _STATION_HEIGHTS_M
    checks = {
        "lat": (table["lat"].abs() > 90, "is beyond ±90°; are latitude and longitude swapped?"),
        "lon": (table["lon"].abs() > 360, "is beyond ±360°; give degrees east"),
        "height": (table["height"] > high, f"is not within {low} to {high} m; give metres above the sea"),
    }
    for column, (wrong, reason) in checks.items():
        if wrong.any():
            raise complain(wrong.idxmax(), column, reason)


def _read_csv_columns(path: str | Path) -> tuple[pd.DataFrame, Complaint]:
    sheet = read_sheet(
        path,
        [name for name in REQUIRED if name not in CLOCK_COLUMNS],
        (*OPTIONAL, *CLOCK_COLUMNS, "name"),
        numeric=NUMERIC,
        aliases=_CSV_ALIASES,
        max_bytes=MAX_BYTES,
        max_rows=MAX_ROWS + 1,
    )
    if len(sheet) > MAX_ROWS:
        raise InputError(f"{path} has more than the limit of {MAX_ROWS:,} rows; split it into several files")
    columns = {
        name: sheet.numbers(name, allow_missing=name != "hour") if name in NUMERIC else sheet.texts(name)
        for name in sheet.columns
    }
    table = pd.DataFrame(columns | {"time": np.array(sheet_times(sheet), "datetime64[s]")})
    _refuse_unread_qualifiers(sheet, _only_dates(table) and not spells_hours(sheet))
    return table if "station" in table else table.rename(columns={"name": "station"}), sheet.error


def _refuse_unread_qualifiers(sheet: Sheet, lacks_hours: bool) -> None:
    """A column that changes the meaning of the others must not be passed over."""
    cures = {
        "unit units": "give pressure in hPa, height in m, and the unit of value and error in a column `unit`",
        "timezone zone tz": "give times in UTC or as 2026-12-01T06:00-05:00, and remove it",
        "hour hours time utc gmt hhmm" * lacks_hours: "if it holds the hour in UTC, call it `hour`",
    }
    for name in sheet.ignored:
        for words, cure in cures.items():
            if set(words.split()) & set(re.findall("[a-z]+", name)):
                raise InputError(f"{sheet.path}: the column {name[:40]!r} is not understood; {cure}")


def _only_dates(table: pd.DataFrame) -> bool:
    return bool((table["time"] == table["time"].dt.normalize()).all())


def _read_times(table: pd.DataFrame, complain: Complaint) -> None:
    if (wrong := ~table["time"].dt.year.between(1800, 2200)).any():
        raise complain(wrong.idxmax(), "time", "is not a time of the years 1800 to 2200")
    if "hour" in table and _only_dates(table):
        if (wrong := ~table["hour"].between(0, 24)).any():
            raise complain(wrong.idxmax(), "hour", "is not within 0 to 24")
        table["time"] += pd.to_timedelta(table["hour"], unit="h")
        if "minute" in table:
            if (wrong := ~table["minute"].fillna(0).between(0, 60)).any():
                raise complain(wrong.idxmax(), "minute", "is not within 0 to 60")
            table["time"] += pd.to_timedelta(table["minute"].fillna(0), unit="min")
    table["time"] = table["time"].astype("datetime64[s]")


def _read_variables(table: pd.DataFrame, complain: Complaint) -> None:
    known = {word: _VARIABLES.get("_".join(word.casefold().split())) for word in table["variable"].unique()}
    table["variable"] = table["variable"].map(known)
    if (wrong := table["variable"].isna()).any():
        raise complain(wrong.idxmax(), "variable", f"is not known; choose from {', '.join(UNITS)}")


def _read_positions(path: str | Path, table: pd.DataFrame, complain: Complaint) -> None:
    surface = table["variable"] == "ps"
    if "pressure" not in table and "pressure_pa" not in table and not surface.all():
        raise InputError(f"{path} has no column pressure; every variable but ps needs one, in hPa")
    pressure = (table["pressure"] if "pressure" in table else pd.Series(np.nan, table.index)).mask(surface)
    if "pressure" not in table and "pressure_pa" in table:
        pressure = table["pressure_pa"].mask(surface) / 100
    elif pressure.median() > _HIGHEST_HPA:
        pressure /= 100
    table["pressure"] = pressure
    table["height"] = table["height"].where(surface) if "height" in table else np.nan
    require_on_earth(table, complain)
    if count := (surface & table["height"].isna() & table["value"].notna()).sum():
        log.warning(
            "%s: %d values of ps have no height, and are taken to lie on the model's ground", path, count
        )
    stations = table["station"] if "station" in table else pd.Series("", table.index)
    stations = stations.map({name: printable(name) for name in stations.unique()})
    places = table.loc[stations == "", ["lat", "lon"]].itertuples(index=False)
    table["station"] = stations
    table.loc[stations == "", "station"] = [place_name(lat, lon) for lat, lon in places]


def _convert_units(path: str | Path, table: pd.DataFrame, complain: Complaint) -> None:
    table["unit"] = table.get("unit", "")
    for (variable, unit), rows in table.groupby(["variable", "unit"]).groups.items():
        conversions = _CONVERSIONS[UNITS[variable]] | {"": (1, 0)}
        word = unicodedata.normalize("NFKC", unit).casefold().replace("−", "-")
        word = re.sub(r"[\s°*^_]|^deg(rees?)?(?=.*[ck])", "", word)
        if word not in conversions:
            raise complain(rows[0], "unit", f"is not a known unit of {variable}; use {UNITS[variable]}")
        factor, offset = conversions[word]
        table.loc[rows, "value"] = factor * table.loc[rows, "value"] + offset
        table.loc[rows, "error"] *= factor
    for variable, rows in table[table["value"].notna()].groupby("variable"):
        low_air = rows.loc[rows["pressure"] >= 500, "value"]
        too_dry = variable == "q" and (
            0 < low_air.abs().max() < _DRIEST_LOW_AIR or 0 < rows["value"].abs().max() < _DRIEST_AIR
        )
        if too_dry or is_impossible(rows).mean() > 0.5:
            raise InputError(
                f"{path}: the values of {variable}, {rows['value'].min():g} to {rows['value'].max():g}, "
                f"cannot be in {UNITS[variable]}; convert them, or name their unit in a column `unit`"
            )
