"""NOAA's `.idx` inventories: which bytes of a GRIB file hold the fields that we read."""

import re
from dataclasses import dataclass
from datetime import datetime
from itertools import pairwise

from pipeline.ingest.snapshot import TOP_PA
from pipeline.times import time_stamp

#: A quantity, and its pressure in Pa if it has one.
Field = tuple[str, float | None]

_LINE = re.compile(r"(\d{1,9})(?:\.\d+)?:(\d{1,15}):d=(\d{10})\d*:([^:]*):([^:]*):.*", re.ASCII)
_PRESSURE_LEVEL = re.compile(r"(\d{1,4}(?:\.\d+)?) mb", re.ASCII)
_SOIL_LAYER = re.compile(r"(0|0\.1)-[\d.]+ m below ground", re.ASCII)
_ALOFT = {"TMP": "t", "UGRD": "u", "VGRD": "v", "SPFH": "q", "RH": "rh"}
_AT_GROUND = {
    "PRES": "ps",
    "HGT": "orography",
    "TMP": "skin_temperature",
    "LAND": "land",
    "ICEC": "sea_ice",
    "WEASD": "snow",
}
# The mask and the ice come last in a file, so an index that is cut short lacks them.
_EXPECTED = ("t", "u", "v", "ps", "orography", "land", "sea_ice")


@dataclass(frozen=True)
class Subset:
    fields: frozenset[Field]
    ranges: tuple[tuple[int, int | None], ...]  #: first and last byte; None for the end of the file


def read_index(content: bytes, time: datetime) -> Subset:
    """The fields that a state needs, and their bytes, merged where adjacent. Raises ValueError."""
    starts: list[int] = []
    previous = 0
    offered: dict[Field, list[int]] = {}
    for number, line in enumerate(content.decode("utf-8-sig", errors="replace").splitlines(), 1):
        if not line.strip():
            continue
        if not (match := _LINE.fullmatch(line.strip())):
            raise ValueError(f"line {number} is not a line of an index")
        record, start, date, variable, level = match.groups()
        if starts and int(record) - previous not in (0, 1):
            raise ValueError(f"the index skips records at line {number}")
        previous = int(record)
        if date != time_stamp(time):
            raise ValueError(f"the index is for {date}")
        if starts and int(start) < starts[-1]:
            raise ValueError(f"the offsets fall at line {number}")
        starts.append(int(start))
        if field := _field(variable, level):
            offered.setdefault(field, []).append(starts[-1])
    if lacking := [name for name in _EXPECTED if all(name != quantity for quantity, _ in offered)]:
        raise ValueError(f"the index does not list {', '.join(lacking)}")
    fields = _needed(set(offered))
    # u and v may share a message, which then ends before the next larger offset.
    following = dict(pairwise(dict.fromkeys(starts)))
    ranges: list[tuple[int, int | None]] = []
    for first in sorted({start for field in fields for start in offered[field]}):
        last = following[first] - 1 if first in following else None
        ranges.append((ranges.pop()[0] if ranges and ranges[-1][1] == first - 1 else first, last))
    return Subset(frozenset(fields), tuple(ranges))


def _field(variable: str, level: str) -> Field | None:
    if variable in _ALOFT and (match := _PRESSURE_LEVEL.fullmatch(level)):
        return _ALOFT[variable], round(100 * float(match[1]), 2)
    if variable in _AT_GROUND and level == "surface":
        return _AT_GROUND[variable], None
    if variable in ("SOILW", "VSOILM") and (match := _SOIL_LAYER.fullmatch(level)):
        return "soil_water" if match[1] == "0" else "soil_water_deep", None
    return None


def _needed(offered: set[Field]) -> set[Field]:
    """Leave out what a snapshot would not load: RH beside q, and the levels far above the model's top."""
    fields = {(name, level) for name, level in offered if name != "rh" or ("q", level) not in offered}
    needed: set[Field] = {field for field in fields if field[1] is None}
    for names in (("t",), ("u",), ("v",), ("q", "rh")):
        own = {(name, level) for name, level in fields if name in names and level}
        top = max((level for _, level in own if level <= TOP_PA), default=0)
        needed |= {(name, level) for name, level in own if level >= top}
    return needed | ({("t", level) for name, level in needed if name == "rh"} & offered)
