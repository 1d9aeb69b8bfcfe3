"""Asking each mirror for the first bytes of one analysis."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from datetime import datetime, timedelta

from pipeline.ingest.client import Client, FetchError
from pipeline.ingest.mirrors import Mirror, choose_mirrors
from pipeline.ingest.retrieval import resolve
from pipeline.ingest.transfer import MAX_FILE_BYTES, check_is_data
from pipeline.ingest.window import last_cycle, utc_now

_AGES = (timedelta(hours=12), timedelta(days=3))  # NOAA should have the first, and NCAR the second
_INSIDE_ERA = timedelta(days=200)  # the ends of the past eras are only roughly known


@dataclass(frozen=True)
class Probe:
    url: str
    problem: str | None  #: None if GRIB came back
    is_current: bool  #: whether the mirror is one for recent cycles


def probe_mirrors(
    mirrors: str | Iterable[str | Mirror] | None = None, timeout: float = 10.0, time: datetime | None = None
) -> Iterator[Probe]:
    """Try each mirror once or twice: for `time` if it is given, else for a cycle that it should hold."""
    now = utc_now()
    with Client(timeout, retries=0) as client:
        for mirror in choose_mirrors(mirrors):
            is_current = mirror.last > now
            times = (
                [time]
                if time
                else [now - age for age in _AGES]
                if is_current
                else [mirror.last - _INSIDE_ERA]
            )
            outcome = None
            for cycle in map(last_cycle, times):
                if mirror.covers(cycle, now):
                    outcome, is_absent = _probe(mirror, cycle, client, is_current or bool(time))
                    if not is_absent:
                        break
            if outcome:
                yield outcome


def _probe(mirror: Mirror, time: datetime, client: Client, is_current: bool) -> tuple[Probe, bool]:
    url = mirror.url(time)

    def first_bytes() -> bytes:
        head = b""
        with client.get(url, 0, 1023) as response:
            for block in client.body(url, response, MAX_FILE_BYTES):
                if len(head := head + block) >= 1024:
                    break
        return head[:1024]

    try:
        url = resolve(mirror, time, client)
        head = client.retrying(url, first_bytes)
        check_is_data(url, head, client)
    except FetchError as error:
        return Probe(url, error.reason, is_current), error.is_absent
    return Probe(url, None if b"GRIB" in head else "not GRIB", is_current), False
