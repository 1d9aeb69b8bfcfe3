"""Where NCEP's final analyses are published."""

import os
import re
from collections.abc import Iterable
from dataclasses import dataclass
from datetime import datetime, timedelta
from urllib.parse import urlsplit

from pipeline.errors import InputError

__all__ = ["DEFAULT_MIRRORS", "Mirror", "choose_mirrors"]

FIRST_CYCLE = datetime(1999, 7, 30, 18)


@dataclass(frozen=True)
class Mirror:
    """An address template, and the cycles that it may hold."""

    template: str  #: a `strftime` pattern
    first: datetime = datetime.min
    last: datetime = datetime.max
    delay: timedelta = timedelta(0)  #: no younger cycle is ever there
    retention: timedelta = timedelta.max
    has_index: bool = True
    is_listing: bool = False  #: the address lists an S3 folder, in which the file is looked for

    def covers(self, time: datetime, now: datetime) -> bool:
        return self.first <= time <= self.last and self.delay <= now - time <= self.retention

    def url(self, time: datetime) -> str:
        return time.strftime(self.template)


_AWS = "https://noaa-gfs-bdp-pds.s3.amazonaws.com/"
_OTHER_NOAA = {
    "https://storage.googleapis.com/global-forecast-system/": timedelta.max,
    "https://noaagfs.blob.core.windows.net/gfs/": timedelta(days=30),
    "https://nomads.ncep.noaa.gov/pub/data/nccf/com/gfs/prod/": timedelta(days=10),
}
_NCAR = (
    "https://data.gdex.ucar.edu/d083002/",
    "https://osdf-director.osg-htc.org/ncar/gdex/d083002/",
    "https://tds.gdex.ucar.edu/thredds/fileServer/files/g/d083002/",
)
_CYCLE = "gdas.%Y%m%d/%H/"
_GRIB2_BEGINS, _V16_BEGINS = datetime(2007, 12, 6, 12), datetime(2021, 3, 22, 12)
_V17_EARLIEST = datetime(2026, 10, 1)
_HOUR = timedelta(hours=1)
_NOAA_DELAY, _NCAR_DELAY = 5 * _HOUR, 12 * _HOUR  # they usually take 7 and 36 hours


def _noaa(base: str, grid: str, retention: timedelta = timedelta.max) -> list[Mirror]:
    """The layouts of GFS v16 and v17. The day of the change is not known, so both stay open."""
    layouts = {
        f"atmos/gdas.t%Hz.pgrb2.{grid}.f000": _V16_BEGINS,
        f"products/atmos/grib2/{grid}/gdas.t%Hz.pres_a.{grid}.f000.grib2": _V17_EARLIEST,
    }
    return [
        Mirror(base + _CYCLE + name, first, delay=_NOAA_DELAY, retention=retention)
        for name, first in layouts.items()
    ]


def _ncar(edition: int, first: datetime, last: datetime) -> list[Mirror]:
    name = f"grib{edition}/%Y/%Y.%m/fnl_%Y%m%d_%H_00.grib{edition}"
    return [Mirror(base + name, first, last, _NCAR_DELAY, has_index=False) for base in _NCAR]


#: In order of preference. The 0.25° files come late, as they are twelve times as large.
DEFAULT_MIRRORS = (
    *_noaa(_AWS, "1p00"),
    *_ncar(2, _GRIB2_BEGINS, datetime.max),
    *_ncar(1, FIRST_CYCLE, _GRIB2_BEGINS - _HOUR),
    Mirror(_AWS + _CYCLE + "gdas.t%Hz.pgrb2.1p00.f000", datetime(2017, 1, 1), _V16_BEGINS - _HOUR),
    Mirror(_AWS + _CYCLE + "gdas1.t%Hz.pgrb2.1p00.f000", datetime(2015, 1, 1), datetime(2018, 1, 1)),
    Mirror(
        _AWS + _CYCLE + "gdas1.t%Hz.pgrbf00.grib2",
        datetime(2013, 1, 1),
        datetime(2015, 7, 1),
        has_index=False,
    ),
    *(mirror for base, retention in _OTHER_NOAA.items() for mirror in _noaa(base, "1p00", retention)),
    *_noaa(_AWS, "0p25"),
    *(mirror for base, retention in _OTHER_NOAA.items() for mirror in _noaa(base, "0p25", retention)),
    Mirror(f"{_AWS}?list-type=2&prefix={_CYCLE}", _V17_EARLIEST, delay=_NOAA_DELAY, is_listing=True),
)


def choose_mirrors(given: str | Iterable[str | Mirror] | None = None) -> tuple[Mirror, ...]:
    """The given templates, else those of SPEEDY_DA_MIRRORS, else the default list."""
    if not given:
        given = os.environ.get("SPEEDY_DA_MIRRORS", "")
    if isinstance(given, str):
        given = filter(None, re.split(r"[,;]?\s+|[,;](?=https?://)", given))
    return tuple(item if isinstance(item, Mirror) else _parse(item) for item in given) or DEFAULT_MIRRORS


def _parse(template: str) -> Mirror:
    template = template.strip()
    try:
        parts = urlsplit(Mirror(template).url(FIRST_CYCLE))
        is_usable = parts.scheme in ("http", "https") and parts.hostname and parts.port != 0
    except ValueError:
        is_usable = False
    if not is_usable:
        raise InputError(
            f"the mirror {template!r} is not an http(s) address; write a strftime pattern such as "
            "https://host/gdas.%Y%m%d/%H/atmos/gdas.t%Hz.pgrb2.1p00.f000. Local files go after `ingest`"
        )
    if "@" in parts.netloc:
        raise InputError(f"the mirror on {parts.hostname} has a login, and none is ever sent; leave it out")
    return Mirror(template, is_listing="list-type=2" in parts.query)
