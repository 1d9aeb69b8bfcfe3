"""One cycle from the first mirror that delivers it intact."""

import hashlib
import html
import re
from collections import Counter
from collections.abc import Callable, Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass
from datetime import datetime
from pathlib import Path
from typing import TYPE_CHECKING
from urllib.parse import quote, urlsplit

from pipeline.errors import InputError
from pipeline.ingest.client import Client, FetchError
from pipeline.ingest.index import Field, read_index
from pipeline.ingest.mirrors import Mirror
from pipeline.ingest.quantities import QUANTITIES
from pipeline.ingest.reading import read_state
from pipeline.ingest.records import Record
from pipeline.ingest.snapshot import Snapshot
from pipeline.ingest.sources import Sources
from pipeline.ingest.transfer import check_is_data, fetch_bytes, fetch_file, fetch_ranges
from pipeline.times import format_time, time_stamp
from speedy import LEVELS_HPA, Grid

if TYPE_CHECKING:
    import xarray as xr

_STRIKES = 2  # cycles in a row after which a struggling mirror goes to the end of the list
_STANDARD_HPA: set[float] = {10, 20, 30, 50, 70, *range(100, 901, 50), 925, 950, 975, 1000}
_MOST_LOST_LEVELS = 3
_OLDEST_HUMIDITY_TOP_HPA = 100
_LISTED_FILE = re.compile(r"<Key>([^<]*/gdas[^</]*\.(?:pgrb2|pres_a)\.\dp\d\d\.f000(?:\.grib2)?)</Key>")
_NEXT_PAGE = re.compile(r"<NextContinuationToken>([^<]*)<")
_MAX_PAGES = 10


@dataclass(frozen=True)
class Retrieved:
    state: "xr.Dataset"
    raw: Path


class UnavailableError(Exception):
    """No mirror delivered a cycle."""

    def __init__(self, failures: list[FetchError]) -> None:
        super().__init__("\n".join(map(str, failures)) or "no mirror holds that time")
        self.failures = failures


class Retriever:
    """Downloads into `scratch`, and turns what arrives into checked states."""

    def __init__(
        self,
        mirrors: Sequence[Mirror],
        client: Client,
        scratch: Path,
        grid: Grid,
        regrid: str,
        warn: Callable[[str], None],
    ) -> None:
        self._mirrors, self._client, self._scratch = mirrors, client, scratch
        self._grid, self._regrid, self._warn = grid, regrid, warn
        self._strikes: Counter[Mirror] = Counter()

    def retrieve(self, time: datetime, now: datetime) -> Retrieved:
        failures: list[FetchError] = []
        for mirror in sorted(self._mirrors, key=lambda mirror: self._strikes[mirror] >= _STRIKES):
            if not mirror.covers(time, now):
                continue
            errors = []
            for outcome in self._attempts(mirror, time):
                if isinstance(outcome, Retrieved):
                    self._strikes[mirror] = 0
                    return outcome
                errors.append(outcome)
            self._strikes[mirror] = self._strikes[mirror] + 1 if errors[-1].transient else 0
            failures += errors
        raise UnavailableError(failures)

    def _attempts(self, mirror: Mirror, time: datetime) -> Iterator[Retrieved | FetchError]:
        """By the index, then the whole file."""
        try:
            url = resolve(mirror, time, self._client)
        except FetchError as error:
            yield error
            return
        raw = self._scratch / f"{time_stamp(time)}-{hashlib.sha256(url.encode()).hexdigest()[:12]}"
        # A 0.25° file has 500 MB, and is only ever fetched in parts.
        ways = [self._by_index] * mirror.has_index + [self._whole] * (".0p25." not in url)
        for way in ways or [self._by_index]:
            try:
                yield Retrieved(way(url, time, raw), raw)
            except FetchError as error:
                raw.unlink(missing_ok=True)
                yield error.with_traceback(None)
            except OSError:
                raw.unlink(missing_ok=True)
                raise

    def _by_index(self, url: str, time: datetime, raw: Path) -> "xr.Dataset":
        base, mark, query = url.partition("?")
        index_url = f"{base}.idx{mark}{query}"
        content = fetch_bytes(index_url, self._client)
        check_is_data(index_url, content, self._client)
        try:
            subset = read_index(content, time)
        except ValueError as error:
            raise FetchError(index_url, str(error)) from None
        fetch_ranges(url, subset.ranges, raw, self._client)
        return self._read(url, time, raw, subset.fields)

    def _whole(self, url: str, time: datetime, raw: Path) -> "xr.Dataset":
        fetch_file(url, raw, self._client)
        return self._read(url, time, raw, None)

    def _read(self, url: str, time: datetime, raw: Path, promised: frozenset[Field] | None) -> "xr.Dataset":
        warnings: list[str] = []
        try:
            with Sources(warnings.append) as sources:
                sources.add(raw, "the file" if promised is None else "the indexed part")
                _check_identity(sources.records, time, promised)
                snapshot = Snapshot(time, sources.records, sources.warn)
                _check_levels(snapshot)
                state = read_state(sources, snapshot, self._grid, self._regrid)
        except InputError as error:
            # The cure that follows the cause is meant for a user's own files.
            raise FetchError(
                url, re.split(r"\. Add |; (?=fetch|correct|fill|check|keep)", str(error))[0]
            ) from None
        if "sst" not in state:
            warnings.append(f"{url} lacks the land mask, ice or surface temperature, so it gives no SST")
        for warning in warnings:
            self._warn(warning)
        return state.assign_attrs(source=url.partition("?")[0])


def resolve(mirror: Mirror, time: datetime, client: Client) -> str:
    """The address of a cycle's file. Of those in a listing, the one with the coarsest grid."""
    url = page_url = mirror.url(time)
    if not mirror.is_listing:
        return url
    keys = []
    for _ in range(_MAX_PAGES):
        page = fetch_bytes(page_url, client).decode(errors="replace")
        keys += _LISTED_FILE.findall(page)
        if not (token := _NEXT_PAGE.search(page)):
            break
        page_url = f"{url}&continuation-token={quote(html.unescape(token[1]), safe='')}"
    for grid in (".1p00.", ".0p50.", ".0p25."):
        with suppress(StopIteration):
            key = next(key for key in keys if grid in key)
            parts = urlsplit(url)
            return parts._replace(
                path=f"{parts.path.rstrip('/')}/{quote(html.unescape(key))}", query=""
            ).geturl()
    raise FetchError(url, "no analysis is listed", status=404)


def _check_identity(records: list[Record], time: datetime, promised: frozenset[Field] | None) -> None:
    for record in records:
        if record.time not in (time, None):
            raise InputError(f"it holds {record}, not {format_time(time)}")
        if record.is_forecast:
            raise InputError("it holds a forecast, not the analysis")
    if promised is not None and not promised <= {(record.quantity, record.pressure) for record in records}:
        raise InputError("the index does not describe the file")


def _check_levels(snapshot: Snapshot) -> None:
    """Every era has the standard levels, so a gap is damage, which another mirror may not have.

    A mirror may hold files that were thinned on purpose, down to the model's eight levels.
    """
    winds = {pressure / 100 for pressure in snapshot.levels("u") + snapshot.levels("v")} & _STANDARD_HPA
    required = _STANDARD_HPA if len(_STANDARD_HPA - winds) <= _MOST_LOST_LEVELS else winds | set(LEVELS_HPA)
    for variable in ("t", "u", "v", "q"):
        top = _OLDEST_HUMIDITY_TOP_HPA if variable == "q" else 0
        for level in sorted(required - {pressure / 100 for pressure in snapshot.levels(variable)}):
            if level >= top:
                raise InputError(f"it lacks {QUANTITIES[variable].description} at {level:g} hPa")
