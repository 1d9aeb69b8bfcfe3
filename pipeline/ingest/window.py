"""Which cycles a download is about."""

import json
from collections.abc import Callable, Iterable
from contextlib import suppress
from datetime import UTC, datetime, timedelta
from pathlib import Path
from typing import Any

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
    _update_record(archive, start=format_time(start))
    return start


def known_gaps(archive: Archive, failed: Iterable[datetime]) -> list[datetime]:
    """Those of the failed cycles that were reported before, and have a later one in the archive.

    The others are noted as reported. Without a later cycle it may be an outage, which must stay loud.
    """
    record, newest = _read_record(archive), max(archive.times(), default=datetime.min)
    before = record["reported"] if isinstance(record.get("reported"), list) else []
    now = {format_time(time): time for time in sorted(failed)}
    lacking = []  # reported by a run with other --hours, perhaps
    for text in before:
        with suppress(InputError):
            if (time := parse_time(str(text))) not in archive and newest - time <= LONGEST_CATCH_UP:
                lacking.append(format_time(time))
    if (reported := sorted({*lacking, *now})) != before:
        _update_record(archive, reported=reported)
    return [time for text, time in now.items() if text in before and time < newest]


def _record(archive: Archive) -> Path:
    return archive.folder / ".download.json"


def _read_record(archive: Archive) -> dict[str, Any]:
    with suppress(OSError, ValueError, TypeError):
        return dict(json.loads(_record(archive).read_bytes()))
    return {}


def _update_record(archive: Archive, **entries: Any) -> None:
    record = _read_record(archive) | {"format_version": _FORMAT_VERSION} | entries
    with whole_file(_record(archive)) as scratch:
        scratch.write_text(json.dumps(record))


def _recorded_start(archive: Archive) -> datetime | None:
    with suppress(KeyError, InputError):
        return parse_time(str(_read_record(archive)["start"]))
    return None
