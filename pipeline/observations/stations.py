"""Lists of stations: NOAA's list of IGRA2 stations, or a table of your own."""

import re
import unicodedata
from pathlib import Path

import numpy as np
import pandas as pd

from pipeline.errors import InputError
from pipeline.observations.table import (
    NAME_ALIASES,
    POSITION_ALIASES,
    place_name,
    printable,
    require_on_earth,
)
from pipeline.spreadsheet import MAX_TITLE_LINES, read_sheet
from pipeline.text import read_text

__all__ = ["read_stations"]

MAX_BYTES = 10_000_000
MAX_STATIONS = 50_000
_MAX_LINE_LENGTH = 300
_NUMBER = r"[+-]?\d+[.,]\d+"
_ROW = re.compile(rf"(\w{{11}}) ({_NUMBER}) ({_NUMBER}) ({_NUMBER}) (?:.* )?\d{{4}} (\d{{4}}) \d+", re.ASCII)
_ROW_WITHOUT_STATION = re.compile(r"\d{4} \d{4} \d+", re.ASCII)
_STARTS_LIKE_A_ROW = re.compile(rf"\w{{11}} {_NUMBER}", re.ASCII)
_MOBILE_LAT, _UNKNOWN_HEIGHT_M = -98.8888, -998.0


def read_stations(path: str | Path) -> pd.DataFrame:
    """`station`, `lat`, `lon` and `height` of the fixed stations that reported in the list's last two years.

    A table needs lat and lon; station, height and last_year are optional.
    """
    lines = [
        " ".join(line.split())
        for line in unicodedata.normalize("NFKC", read_text(path, MAX_BYTES)).split("\n")
    ]
    is_igra = any(_ROW.fullmatch(line[:_MAX_LINE_LENGTH]) for line in lines[:MAX_TITLE_LINES])
    stations = _read_igra_list(path, lines) if is_igra else _read_table(path)
    if len(stations) > MAX_STATIONS:
        raise InputError(f"{path} lists more than the limit of {MAX_STATIONS:,} stations; choose fewer")
    stations = stations[stations["lat"] != _MOBILE_LAT]
    stations = stations[~(stations["last_year"] < stations["last_year"].max() - 1)]
    if stations.empty:
        raise InputError(f"{path} lists only mobile stations; add one with a fixed position")
    require_on_earth(
        stations, lambda row, column, reason: InputError(f"{path}, line {row}: {column} {reason}")
    )
    stations = stations.assign(height=stations["height"].where(stations["height"] > _UNKNOWN_HEIGHT_M))
    return stations.drop(columns="last_year").drop_duplicates().reset_index(drop=True)


def _read_igra_list(path: str | Path, lines: list[str]) -> pd.DataFrame:
    """By words rather than columns, which editors and accents shift."""
    rows = {}
    for number, line in enumerate(lines, 1):
        if len(line) <= _MAX_LINE_LENGTH and (row := _ROW.fullmatch(line.replace("−", "-"))):
            rows[number] = row[1].upper(), *(float(word.replace(",", ".")) for word in row.groups()[1:])
        elif line[:1] in ("", "#") or _ROW_WITHOUT_STATION.fullmatch(line):
            continue
        elif rows or _STARTS_LIKE_A_ROW.match(line):
            raise InputError(
                f"{path}, line {number}: {line[:60]!r} is not a row of an IGRA2 station list, which holds "
                "identifier, latitude, longitude, elevation, name, first year, last year and count"
            )
    return pd.DataFrame.from_dict(rows, "index", columns=["station", "lat", "lon", "height", "last_year"])


def _read_table(path: str | Path) -> pd.DataFrame:
    sheet = read_sheet(
        path,
        ("lat", "lon"),
        ("station", "name", "height", "last_year"),
        numeric=("lat", "lon", "height"),
        aliases=POSITION_ALIASES | NAME_ALIASES | {"lstyear": "last_year"},
        max_bytes=MAX_BYTES,
        max_rows=MAX_STATIONS + 1,
    )
    if sheet.texts("station")[-1].casefold().rstrip(":") in (
        "total",
        "sum",
        "grand total",
        "mean",
        "average",
    ):
        raise sheet.error(-1, "station", "looks like a row of totals; remove it")
    lat, lon = sheet.numbers("lat"), sheet.numbers("lon")
    names = zip(sheet.texts("station"), sheet.texts("name"), lat, lon, strict=True)
    columns = {
        "station": [
            printable(station or name) or place_name(north, east) for station, name, north, east in names
        ],
        "lat": lat,
        "lon": lon,
        **{name: sheet.numbers(name, allow_missing=True) for name in ("height", "last_year")},
    }
    return pd.DataFrame(columns, np.array(sheet.lines))
