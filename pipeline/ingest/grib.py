"""The records of a GRIB file. Fields are known by their numbers, because ecCodes' names change."""

from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from datetime import datetime
from functools import lru_cache, partial
from pathlib import Path
from typing import Any, BinaryIO

import cfgrib
import eccodes
import numpy as np
from numpy.typing import NDArray

from pipeline.errors import InputError
from pipeline.ingest.framing import Frame, frames
from pipeline.ingest.records import Map, Record, check_count, check_size, global_map
from pipeline.ingest.unpacking import unpack_values

Keys = Mapping[str, Any]
_Layout = tuple[NDArray[np.float64], NDArray[np.float64], bool]  # lat, lon, and whether stored by columns

# Each table gives a parameter's quantity on pressure levels, its quantity at the ground, and its unit.
_Meaning = tuple[str | None, str | None, str]
_GRIB2: dict[tuple[int, int, int], _Meaning] = {
    (0, 0, 0): ("t", "skin_temperature", "K"),
    (0, 2, 2): ("u", None, "m/s"),
    (0, 2, 3): ("v", None, "m/s"),
    (0, 1, 0): ("q", None, "kg/kg"),
    (0, 1, 1): ("rh", None, "%"),
    (0, 3, 0): (None, "ps", "Pa"),
    (0, 3, 5): (None, "orography", "m"),
    (0, 3, 4): (None, "orography", "m2/s2"),
    (2, 0, 0): (None, "land", "1"),
    (0, 0, 17): (None, "skin_temperature", "K"),
    (10, 3, 0): (None, "sst", "K"),
    (10, 2, 0): (None, "sea_ice", "1"),
    (0, 1, 13): (None, "snow", "kg/m2"),
    (2, 0, 192): (None, "soil_water", "1"),
    (2, 0, 25): (None, "soil_water", "1"),
    (2, 0, 9): (None, "soil_water", "1"),
}
_GRIB1_WMO = {
    11: _GRIB2[0, 0, 0],
    33: _GRIB2[0, 2, 2],
    34: _GRIB2[0, 2, 3],
    51: _GRIB2[0, 1, 0],
    52: _GRIB2[0, 1, 1],
    1: _GRIB2[0, 3, 0],
    7: _GRIB2[0, 3, 5],
    6: _GRIB2[0, 3, 4],
    81: _GRIB2[2, 0, 0],
    91: _GRIB2[10, 2, 0],
    65: _GRIB2[0, 1, 13],
}
_GRIB1_NCEP = _GRIB1_WMO | {144: _GRIB2[2, 0, 192]}
_GRIB1_ECMWF = {
    130: ("t", None, "K"),
    131: _GRIB2[0, 2, 2],
    132: _GRIB2[0, 2, 3],
    133: _GRIB2[0, 1, 0],
    157: _GRIB2[0, 1, 1],
    134: _GRIB2[0, 3, 0],
    129: _GRIB2[0, 3, 4],
    172: _GRIB2[2, 0, 0],
    235: _GRIB2[0, 0, 17],
    167: (None, "screen_temperature", "K"),
    34: _GRIB2[10, 3, 0],
    31: _GRIB2[10, 2, 0],
    141: (None, "snow", "m"),
    39: _GRIB2[2, 0, 25],
    40: _GRIB2[2, 0, 25],
}
_NCEP, _ECMWF = 7, 98
_GROUND, _ISOBARIC, _ABOVE_GROUND, _SOIL_LAYERS = 1, 100, 103, {1: 112, 2: 106}
_SOIL_BY_TOP_CM = {0: "soil_water", 7: "soil_water_deep", 10: "soil_water_deep"}


def grib_records(path: Path, source: str) -> list[Record]:
    """List the fields that we read, without decoding their values."""
    records = []
    grids: dict[bytes, _Layout] = {}
    with path.open("rb") as file, _decoding(source):
        for count, frame in enumerate(frames(file, source)):
            check_count(source, count)
            if identity := identify(frame, file):
                records.append(Record(source, *identity, partial(_load, path, source, frame, grids)))
    return records


def identify(frame: Frame, file: BinaryIO) -> tuple[str, datetime, float | None, str, bool] | None:
    """Quantity, valid time, pressure, unit and whether it is a forecast; None for a field we do not read."""
    if not (meaning := _meaning(frame)):
        return None
    message = _plain_header(frame, file) or _message(frame.read(file))
    quantity, pressure = _quantity(message, frame.edition, meaning)
    if not quantity:
        return None
    time = _time(message["validityDate"], message["validityTime"])
    return quantity, time, pressure, meaning[2], time != _time(message["dataDate"], message["dataTime"])


def _plain_header(frame: Frame, file: BinaryIO) -> Keys | None:
    """The keys of a GRIB2 analysis in product template 4.0, read far faster than ecCodes opens a message."""
    if frame.edition != 2:
        return None
    origin, product = frame.section(1, file), frame.section(4, file)
    template, lead, scale, value = product[7:9], product[18:22], product[23:24], product[24:28]
    # A leading bit marks a negative or a missing number.
    if len(product) < 34 or any(template + lead) or scale[0] > 127 or value[0] > 127:
        return None
    date, clock = (
        int.from_bytes(origin[12:14]) * 10_000 + origin[14] * 100 + origin[15],
        origin[16] * 100 + origin[17],
    )
    if max(origin[14:18]) > 99:
        raise ValueError("its date is impossible")
    return {
        "stepType": "instant",
        "typeOfFirstFixedSurface:int": product[22],
        "scaleFactorOfFirstFixedSurface:int": scale[0],
        "scaledValueOfFirstFixedSurface:int": int.from_bytes(value),
        "typeOfSecondFixedSurface:int": product[28],
        "dataDate": date,
        "dataTime": clock,
        "validityDate": date,
        "validityTime": clock,
    }


def _meaning(frame: Frame) -> _Meaning | None:
    if frame.edition == 2:
        return _GRIB2.get(frame.parameter)
    centre, table, number = frame.parameter
    if table <= 3:
        return (_GRIB1_NCEP if centre == _NCEP else _GRIB1_WMO).get(number)
    return _GRIB1_ECMWF.get(number) if (centre, table) == (_ECMWF, 128) else None


def _quantity(message: Keys, edition: int, meaning: _Meaning) -> tuple[str | None, float | None]:
    """The quantity, if it is one of ours, and its pressure."""
    aloft, at_ground, _ = meaning
    if message["stepType"] != "instant":
        return None, None
    surface = message["indicatorOfTypeOfLevel:int" if edition == 1 else "typeOfFirstFixedSurface:int"]
    if at_ground == "soil_water":
        if surface != _SOIL_LAYERS[edition]:
            return None, None
        top_cm = message["topLevel:int"] if edition == 1 else round(100 * _first_surface(message))
        return _SOIL_BY_TOP_CM.get(top_cm), None
    if surface == _ISOBARIC and (edition == 1 or message["typeOfSecondFixedSurface:int"] != _ISOBARIC):
        pressure = 100.0 * message["level:int"] if edition == 1 else _first_surface(message)
        return (aloft if 0 < pressure <= 110_000 else None), round(pressure, 2)
    if (edition, surface, aloft) == (2, _ABOVE_GROUND, "t") and _first_surface(message) == 2:
        return "screen_temperature", None
    return (at_ground if surface == _GROUND else None), None


def _first_surface(message: Keys) -> float:
    """The `level` key is rounded to whole metres or hPa, so use the scaled value."""
    exponent = message["scaleFactorOfFirstFixedSurface:int"]
    return message["scaledValueOfFirstFixedSurface:int"] / 10.0 ** (exponent if abs(exponent) < 30 else 0)


def _time(date: int, clock: int) -> datetime:
    return datetime(date // 10_000, date // 100 % 100, date % 100, clock // 100, clock % 100)


def _load(path: Path, source: str, frame: Frame, grids: dict[bytes, _Layout]) -> Map:
    """`grids` remembers the file's grid definitions, which nearly all of its messages share."""
    with path.open("rb") as file, _decoding(source):
        data = frame.read(file)
        definition = frame.section(3, file) if frame.edition == 2 else _grib1_grid(data)
        if definition not in grids:
            message = _message(data)
            grids[definition] = (*_coordinates(message, source), bool(message["jPointsAreConsecutive"]))
        lat, lon, by_columns = grids[definition]
        values = unpack_values(data, lat.size * lon.size)
        values = values.reshape((lat.size, lon.size), order="F" if by_columns else "C")
    return global_map(source, values, lat, lon)


def _grib1_grid(data: bytes) -> bytes:
    """The grid's number and flag, and the section that defines it."""
    start = 8 + int.from_bytes(data[8:11])
    return data[14:16] + data[start : start + int.from_bytes(data[start : start + 3])]


def _coordinates(message: cfgrib.Message, source: str) -> tuple[NDArray[np.float64], NDArray[np.float64]]:
    kind = message["gridType"]
    if kind not in ("regular_ll", "regular_gg") or message.message_get("alternativeRowScanning", default=0):
        raise InputError(
            f"{source} is on a regional or irregular grid ({kind}); the model needs a global regular "
            "latitude-longitude or Gaussian one"
        )
    rows, columns = message["Nj"], message["Ni"]
    check_size(source, rows, columns)
    (lat_first, lat_last), (lon_first, lon_last) = (
        [message[f"{axis}Of{end}GridPointInDegrees"] for end in ("First", "Last")]
        for axis in ("latitude", "longitude")
    )
    lat = np.linspace(lat_first, lat_last, rows)
    if kind == "regular_gg" and rows == 2 * message["N"]:
        lat = _gaussian_latitudes(rows) * np.sign(lat_last)
    direction = -1 if message["iScansNegatively"] else 1
    span = (direction * (lon_last - lon_first)) % 360 or 360
    return lat, lon_first + direction * np.linspace(0, span, columns)


@lru_cache(maxsize=4)
def _gaussian_latitudes(rows: int) -> NDArray[np.float64]:
    return np.degrees(np.arcsin(np.polynomial.legendre.leggauss(rows)[0]))


def _message(data: bytes) -> cfgrib.Message:
    return cfgrib.Message(eccodes.codes_new_from_message(data), errors="raise")


@contextmanager
def _decoding(source: str) -> Iterator[None]:
    try:
        yield
    except (eccodes.GribInternalError, KeyError, ValueError, OverflowError, TypeError) as error:
        raise InputError(f"{source} has a damaged GRIB message ({error}); fetch it again") from error
