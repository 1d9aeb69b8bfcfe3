"""Downloading NOAA's IGRA2 radiosonde archive: the station list, and each station's soundings."""

import logging
import os
import re
import time
from collections.abc import Callable, Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass, field
from datetime import UTC, datetime
from pathlib import Path

from filelock import FileLock

from pipeline.cache import cache_folder
from pipeline.console import Progress
from pipeline.errors import InputError, SpeedyDAError
from pipeline.ingest.client import RETRIES, TIMEOUT_S
from pipeline.ingest.transfer import Client, FetchError, fetch_bytes, fetch_file
from pipeline.observations.igra import sounding_times
from pipeline.observations.settings import SOUNDINGS_FOLDER
from pipeline.observations.stations import read_stations
from pipeline.times import parse_time

__all__ = ["SoundingReport", "ingest_soundings", "station_list"]

log = logging.getLogger(__name__)

BASES = (
    "https://www.ncei.noaa.gov/data/integrated-global-radiosonde-archive/",
    "https://www.ncei.noaa.gov/pub/data/igra/",
)
BASES_VARIABLE = "SPEEDY_DA_IGRA"
LIST_NAME = "igra2-station-list.txt"
_LIST_FOLDERS, _DATA_FOLDERS = ("doc/", ""), ("access/", "data/")  # in the layout of each base
_MAX_FILE_BYTES = 500_000_000
_FRESH_S = 12 * 3600  # NOAA rebuilds the files once a day
_FAILURES_IN_A_ROW = 5
_IDENTIFIER = re.compile(r"[A-Z0-9]{11}", re.ASCII)


@dataclass
class SoundingReport:
    """The stations, by what became of them."""

    folder: Path
    downloaded: list[str] = field(default_factory=list)
    fresh: list[str] = field(default_factory=list)
    absent: list[str] = field(default_factory=list)
    failed: dict[str, str] = field(default_factory=dict)  # with the reason

    def __str__(self) -> str:
        return (
            f"Soundings in {self.folder}: {len(self.downloaded)} stations downloaded, {len(self.fresh)} "
            f"up to date, {len(self.absent)} without a file, {len(self.failed)} failed"
        )

    def require_complete(self) -> None:
        if self.failed:
            station, reason = next(iter(self.failed.items()))
            raise SpeedyDAError(f"{len(self.failed)} stations failed; run again. {station}: {reason}")
        if not (self.downloaded or self.fresh):
            raise SpeedyDAError("the server has no file of any of these stations; check their identifiers")


def station_list(mirrors: Sequence[str] | None = None) -> Path:
    """The cached list, downloaded if there is none. It is never renewed, so that runs can be repeated."""
    folder = cache_folder()
    folder.mkdir(parents=True, exist_ok=True)
    with FileLock(folder / ".igra.lock"), Client() as client:
        if not (folder / LIST_NAME).exists():
            _fetch_list(folder, _bases(mirrors), client)
    return folder / LIST_NAME


def ingest_soundings(
    archive: str | Path = "data/archive",
    stations: str | Path | None = None,
    start: str | datetime | None = None,
    mirrors: Sequence[str] | None = None,
    timeout: float = TIMEOUT_S,
    retries: int = RETRIES,
    progress: Progress = lambda done, total: None,
) -> SoundingReport:
    """Put this year's soundings of the active `stations` (default: all) into `<archive>/igra`.

    A `start` before this year takes each station's whole record, which is up to 80 MB.
    """
    year, bases = datetime.now(UTC).year, _bases(mirrors)
    whole = start is not None and parse_time(start).year < year
    report = SoundingReport(Path(archive).expanduser() / SOUNDINGS_FOLDER)
    report.folder.mkdir(parents=True, exist_ok=True)
    with FileLock(report.folder / ".lock"), Client(timeout, retries) as http:
        if stations is None and not _is_fresh(report.folder / LIST_NAME):
            _fetch_list(report.folder, bases, http)
        names = read_stations(stations or report.folder / LIST_NAME)["station"].str.upper().unique()
        if wrong := [name for name in names if not _IDENTIFIER.fullmatch(name)]:
            raise InputError(f"{stations}: {wrong[0][:40]!r} is not an IGRA2 identifier, such as AUM00011035")
        server, failures = _Server(bases, http, year, whole), 0
        for done, name in enumerate(names, 1):
            _update(name, server, report)
            failures = failures + 1 if name in report.failed else 0
            if failures == _FAILURES_IN_A_ROW:
                report.failed |= dict.fromkeys(names[done:], "not tried")
                break
            progress(done, len(names))
    return report


class _Server:
    """Knows where the files may be, and tries first what worked last."""

    def __init__(self, bases: Sequence[str], client: Client, year: int, whole: bool) -> None:
        self.client, self.whole = client, whole
        kind = "data-por/" if whole else "data-y2d/"
        self._folders = [base + folder + kind for base in bases for folder in _DATA_FOLDERS]
        endings = [""] if whole else [f"-beg{year}", f"-beg{year - 1}"]
        self._places = [(folder, ending) for ending in endings for folder in self._folders]
        self._found = False

    def addresses(self, station: str) -> Iterator[str]:
        for folder, ending in list(self._places):
            yield f"{folder}{station}-data{ending}.txt.zip"
        if not (self.whole or self._found):
            while self._folders:  # each listing is read once
                with suppress(FetchError):
                    listing = fetch_bytes(folder := self._folders.pop(0), self.client)
                    for found in sorted(set(re.findall(rb"-data(-beg\d{4})\.txt\.zip", listing)))[-1:]:
                        self._places.append((folder, found.decode()))
                        yield f"{folder}{station}-data{found.decode()}.txt.zip"

    def prefer(self, url: str) -> None:
        self._found = True
        self._places.sort(key=lambda place: not (url.startswith(place[0]) and f"{place[1]}.txt" in url))


def _update(station: str, server: _Server, report: SoundingReport) -> None:
    pattern = f"{station}-data.txt.zip" if server.whole else f"{station}-data*.txt.zip"
    if any(map(_is_fresh, report.folder.glob(pattern))):
        report.fresh.append(station)
        return
    reasons = []
    for url in server.addresses(station):
        try:
            _fetch_checked(url, report.folder, server.client, sounding_times)
        except FetchError as error:
            reasons += [] if error.is_absent else [str(error)]
        else:
            server.prefer(url)
            report.downloaded.append(station)
            return
    if reasons:
        report.failed[station] = reasons[0]
    else:
        report.absent.append(station)


def _fetch_list(folder: Path, bases: Sequence[str], client: Client) -> None:
    reasons = []
    for url in (base + layout + LIST_NAME for base in bases for layout in _LIST_FOLDERS):
        try:
            log.info("Downloading %s", url)
            return _fetch_checked(url, folder, client, read_stations)
        except FetchError as error:
            reasons.append(f"\n  {error}")
    raise SpeedyDAError(
        "the IGRA2 station list could not be downloaded; name a copy with observations.stations or "
        f"--stations. Tried:{''.join(reasons)}"
    )


def _fetch_checked(url: str, folder: Path, client: Client, read: Callable[[Path], object]) -> None:
    """A download replaces an older file only once it has been read without fault."""
    name = url.rpartition("/")[2]
    arrived = fetch_file(url, folder / f".new-{name}", client, _MAX_FILE_BYTES)
    try:
        read(arrived)
        arrived.replace(folder / name)
    except InputError as error:
        raise FetchError(url, str(error).replace(str(arrived), "the file")) from None
    finally:
        arrived.unlink(missing_ok=True)


def _bases(mirrors: Sequence[str] | None) -> list[str]:
    return [base.rstrip("/") + "/" for base in mirrors or os.environ.get(BASES_VARIABLE, "").split() or BASES]


def _is_fresh(path: Path) -> bool:
    return path.exists() and time.time() - path.stat().st_mtime < _FRESH_S
