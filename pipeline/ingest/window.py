"""Which cycles a download is about."""

import json
from collections.abc import Callable
from contextlib import suppress
from datetime import UTC, datetime, timedelta
from pathlib import Path

from pipeline.errors import InputError
from pipeline.ingest.archive import Archive
from pipeline.ingest.selection import Selection
from pipeline.times import format_time, parse_time
from speedy.files import whole_file

CYCLE = timedelta(hours=6)
FIRST_CYCLES = 30  # the default experiment
LONGEST_DELAY = timedelta(hours=48)  # of NCAR's copies
GAPS_RETRIED_FOR = timedelta(days=92)
LONGEST_CATCH_UP = timedelta(days=366)
_FORMAT_VERSION = 1


def utc_now() -> datetime:
    return datetime.now(UTC).replace(tzinfo=None)


def last_cycle(time: datetime) -> datetime:
    """The cycle at or before `time`."""
    return time - (time - datetime.min) % CYCLE


def cycles(first: datetime, last: datetime, selection: Selection) -> list[datetime]:
    newest = last_cycle(last)
    times = (newest - steps * CYCLE for steps in range((newest - first) // CYCLE, -1, -1))
    return [time for time in times if time in selection]


def unattended_start(
    archive: Archive, now: datetime, newest: Callable[[], datetime], warn: Callable[[str], None]
) -> datetime:
    """Where a download without dates begins: early enough to close recent gaps and to catch up."""
    held = [time for time in archive.times() if time <= now]
    since = _recorded_start(archive)
    known = sorted(time for time in [*held, since] if time and timedelta(0) <= now - time <= LONGEST_CATCH_UP)
    if known:
        return min(known[-1], max(known[0], now - GAPS_RETRIED_FOR))
    if held:
        warn(
            f"the archive ends at {format_time(held[-1])}, over a year ago; only the last week is fetched. "
            "--start fills the gap"
        )
    start = newest() - (FIRST_CYCLES - 1) * CYCLE
    # Were the first cycles to fail, nothing else would tell the next run that they are wanted.
    with whole_file(_record(archive)) as scratch:
        scratch.write_text(json.dumps({"format_version": _FORMAT_VERSION, "start": format_time(start)}))
    return start


def _record(archive: Archive) -> Path:
    return archive.folder / ".download.json"


def _recorded_start(archive: Archive) -> datetime | None:
    with suppress(OSError, ValueError, LookupError, TypeError, InputError):
        return parse_time(str(json.loads(_record(archive).read_bytes())["start"]))
    return None
