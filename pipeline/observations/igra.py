"""Soundings in the format of NOAA's Integrated Global Radiosonde Archive, version 2."""

import codecs
import gzip
import io
import re
import zipfile
import zlib
from collections.abc import Collection, Iterator
from contextlib import ExitStack
from datetime import datetime, timedelta
from pathlib import Path
from typing import IO, NamedTuple

import numpy as np
import pandas as pd

from pipeline.atmosphere import (
    FREEZING_K,
    GAS_CONSTANT,
    GRAVITY,
    saturation_pressure,
    specific_humidity,
)
from pipeline.errors import InputError

__all__ = ["read_soundings"]

MAX_TEXT_BYTES = 2_000_000_000  # of one file, unpacked
MAX_LEVELS = 5_000_000  # that are kept of one file
_MAX_SOUNDING_CHARACTERS = 1_000_000  # the format allows 9999 lines
_CHUNK_CHARACTERS = 4_000_000
_HEADER = re.compile(r"(.{11}) (\d{4}) (..) (..) (..) (.{4}) (.{4}).{19}(.{7}) (.{8}) *(?:\n|\Z)", re.ASCII)
# Pressure, height, temperature, relative humidity, dew-point depression, wind direction and speed.
_LEVEL_COLUMNS = tuple(map(slice, (9, 16, 22, 28, 34, 40, 46), (15, 21, 27, 33, 39, 45, 51)))
_LINE_LENGTH = 51
_MISSING, _REMOVED = -9999, -8888
_SURFACE = "1"
_LOW_LAYER = 0.85  # of the surface pressure: a level within it gives the station's height


class _Sounding(NamedTuple):
    station: str
    time: datetime  # noon if the hour is unknown
    timed: bool
    lat: float
    lon: float
    level_count: int
    text: str


def read_soundings(
    path: str | Path,
    start: datetime = datetime.min,
    end: datetime = datetime.max,
    levels: Collection[float] | None = None,
) -> pd.DataFrame:
    """The soundings of a text, zip or gzip file from `start` up to `end`, with a row for each level.

    The columns are station, time, timed (whether the hour is known), lat, lon, surface (whether the level is
    the ground), pressure (hPa), height (m), t (K), u, v (m/s) and q (g/kg). Missing values are NaN. Given
    `levels` in hPa, only these and the surface are kept.
    """
    wanted = None if levels is None else {f"{round(100 * level):6d}" for level in levels}
    heads, rows, counts = [], [], []
    for sounding in _soundings(Path(path)):
        if start <= sounding.time < end:
            found = _levels(path, sounding, wanted)
            heads.append(sounding[:5])
            rows += found
            counts.append(len(found))
            if len(rows) > MAX_LEVELS:
                raise InputError(
                    f"{path} holds more than the limit of {MAX_LEVELS:,} levels; read fewer days"
                )
    table = pd.DataFrame(heads, columns=_Sounding._fields[:5]).astype(
        {"station": str, "time": "datetime64[s]", "timed": bool, "lat": float, "lon": float}
    )
    numbers = np.array(rows, np.float64).reshape(-1, 1 + len(_LEVEL_COLUMNS))
    numbers[np.isin(numbers, (_MISSING, _REMOVED))] = np.nan
    surface, pascals, height, tenths, relative, depression, direction, speed = numbers.T
    pressure, t = np.where(pascals > 0, pascals / 100, np.nan), tenths / 10 + FREEZING_K
    from_dew_point = saturation_pressure(t - depression / 10)
    vapour = np.where(np.isnan(depression), relative / 1000 * saturation_pressure(t), from_dew_point)
    angle = np.radians(np.where(speed == 0, 0, direction))  # a calm has no direction
    return (
        table.loc[table.index.repeat(counts)]
        .reset_index(drop=True)
        .assign(
            surface=surface == 1,
            pressure=pressure,
            height=height,
            t=t,
            u=-speed / 10 * np.sin(angle),
            v=-speed / 10 * np.cos(angle),
            q=specific_humidity(vapour, pressure),
        )
    )


def sounding_times(path: str | Path) -> set[datetime]:
    return {sounding.time for sounding in _soundings(Path(path)) if sounding.timed}


def _levels(path: str | Path, sounding: _Sounding, wanted: set[str] | None) -> list[list[float]]:
    lines = [line for line in sounding.text.split("\n") if line.strip()]
    where = f"{path}: the sounding of {sounding.time:%Y-%m-%dT%H}"
    if len(lines) != sounding.level_count:
        raise InputError(
            f"{where} has {len(lines)} levels, not the {sounding.level_count} that it announces; the "
            "file is cut short or damaged, so fetch it again"
        )

    def parse(line: str) -> list[float]:
        try:
            return [line[1] == _SURFACE, *(int(line[columns]) for columns in _LEVEL_COLUMNS)]
        except ValueError:
            raise bad_line(line) from None

    def bad_line(line: str) -> InputError:
        return InputError(
            f"{where} has the line {line[:60]!r}, whose columns are not IGRA2's; fetch it again"
        )

    for line in lines:
        if len(line.rstrip()) != _LINE_LENGTH:
            raise bad_line(line)
    rows = [parse(line) for line in lines if wanted is None or line[1] == _SURFACE or line[9:15] in wanted]
    for row in rows:
        if row[0] and row[2] in (_MISSING, _REMOVED):
            row[2] = _ground_height(row, map(parse, lines))
    return rows


def _ground_height(surface: list[float], levels: Iterator[list[float]]) -> float:
    """Down from the lowest level that has a height, by the hypsometric equation."""
    _, ground_pressure, _, ground_tenths, *_ = surface
    for _, pressure, height, tenths, *_ in levels:
        temperatures = [value / 10 + FREEZING_K for value in (tenths, ground_tenths) if value > _REMOVED]
        if (
            0 < _LOW_LAYER * ground_pressure < pressure <= ground_pressure
            and height > _REMOVED
            and temperatures
        ):
            thickness = GAS_CONSTANT * np.mean(temperatures) / GRAVITY * np.log(ground_pressure / pressure)
            return float(height - thickness)
    return _MISSING


def _soundings(path: Path) -> Iterator[_Sounding]:
    count = 0
    try:
        for stream in _streams(path):
            for text in _records(path, stream):
                count += 1
                yield _sounding(path, text)
    except (
        OSError,
        EOFError,
        zlib.error,
        zipfile.BadZipFile,
        NotImplementedError,
        RuntimeError,
        ValueError,
    ) as error:
        reason = getattr(error, "strerror", None) or error
        raise InputError(f"cannot read {path} ({reason}); if it is cut short, fetch it again") from None
    if not count:
        raise InputError(
            f"{path} holds no IGRA2 soundings, whose headers begin with #; is it the right file?"
        )


def _sounding(path: Path, text: str) -> _Sounding:
    try:
        if not (header := _HEADER.match(text)):
            raise ValueError
        year, month, day, hour, release, count, lat, lon = map(int, header.groups()[1:])
        minute = 0
        if hour == 99:  # no nominal hour: fall back on the time of release, HHMM, in which 99 is unknown too
            hour, minute = release // 100, 0 if release % 100 == 99 else release % 100
        timed = 0 <= hour <= 24
        time = datetime(year, month, day) + timedelta(hours=hour if timed else 12, minutes=minute * timed)
    except (ValueError, OverflowError):
        line = "#" + text[:71].partition("\n")[0]
        raise InputError(
            f"{path}: {line!r} is not the header of an IGRA2 sounding; is it the right file?"
        ) from None
    placed = abs(lat) <= 900_000 and abs(lon) <= 3_600_000
    position = (lat / 1e4, lon / 1e4) if placed else (np.nan, np.nan)
    return _Sounding(header[1].strip().upper(), time, timed, *position, count, text[header.end() :])


def _streams(path: Path) -> Iterator[IO[bytes]]:
    """The file itself, or what it holds packed. Its first bytes tell which, not its name."""
    with ExitStack() as stack:
        file = stack.enter_context(path.open("rb"))
        mark = file.peek(2)[:2]
        if mark != b"PK":
            _require_size(path, path.stat().st_size)
            yield stack.enter_context(gzip.open(file)) if mark == b"\x1f\x8b" else file  # type: ignore[arg-type]
            return
        archive = stack.enter_context(zipfile.ZipFile(file))
        members = [
            m for m in archive.infolist() if not m.is_dir() and not Path(m.filename).name.startswith(".")
        ]
        _require_size(path, sum(member.file_size for member in members))
        for member in members:
            yield stack.enter_context(archive.open(member))


def _records(path: Path, stream: IO[bytes]) -> Iterator[str]:
    """The text after each # that begins a line, read in pieces, since a station's record can be huge."""
    head = stream.peek(4)[:4]  # type: ignore[attr-defined]
    encoding = "utf-16" if head.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)) else "utf-8-sig"
    with io.TextIOWrapper(stream, encoding, errors="replace") as reader:
        rest, total, begun = "\n", 0, False
        while chunk := reader.read(_CHUNK_CHARACTERS):
            total += len(chunk)
            _require_size(path, total)
            *whole, rest = (rest + chunk).split("\n#")
            if whole and not begun:
                whole, begun = whole[1:], True  # a title, or nothing
            yield from whole
            if len(rest) > _MAX_SOUNDING_CHARACTERS:
                raise InputError(
                    f"{path} runs on for too long without an IGRA2 header; is it the right file?"
                )
        if begun:
            yield rest.rstrip("\x00\x1a")


def _require_size(path: Path, size: int) -> None:
    if size > MAX_TEXT_BYTES:
        raise InputError(f"{path} unpacks to more than the limit of {MAX_TEXT_BYTES:,} bytes; split it")
