"""Keeping the archive current from NCEP's mirrors."""

import logging
import os
import re
import shutil
from collections.abc import Iterable
from contextlib import suppress
from datetime import datetime, timedelta
from pathlib import Path

from pipeline.console import Progress
from pipeline.errors import InputError
from pipeline.ingest import archive as archives
from pipeline.ingest.archive import Archive
from pipeline.ingest.client import RETRIES, TIMEOUT_S, Client
from pipeline.ingest.horizontal import check_method
from pipeline.ingest.merging import merge_states
from pipeline.ingest.mirrors import DEFAULT_MIRRORS, FIRST_CYCLE, Mirror, choose_mirrors
from pipeline.ingest.report import IngestReport
from pipeline.ingest.retrieval import Retrieved, Retriever, UnavailableError
from pipeline.ingest.selection import Hours, Selection, Time, parse_days
from pipeline.ingest.window import (
    CYCLE,
    FIRST_CYCLES,
    LONGEST_DELAY,
    cycles,
    known_gaps,
    last_cycle,
    unattended_start,
    utc_now,
)
from pipeline.times import format_time, time_stamp

_NOAA_LATEST = timedelta(hours=12)  # its worst delay in a year was 9.7 hours
_RAW_NAME = re.compile(r"\d{10}\.grib", re.ASCII)
_log = logging.getLogger(__name__)


def ingest_fnl(
    archive: Archive | str | os.PathLike[str] = "data/archive",
    resolution: str = "t21",
    regrid: str = "conservative",
    *,
    start: Time = None,
    end: Time = None,
    days: int | None = None,
    hours: Hours = None,
    mirrors: str | Iterable[str | Mirror] | None = None,
    overwrite: bool = False,
    keep_raw: bool = False,
    keep_days: int | None = None,
    timeout: float = TIMEOUT_S,
    retries: int = RETRIES,
    progress: Progress | None = None,
) -> IngestReport:
    """Fetch the FNL analyses that the archive lacks, oldest first; without dates, up to the newest one.

    A cycle that fails does not stop the others: it is listed in the report, whose `require_complete` raises.
    Without dates a gap counts as failed once; later calls try it again, and list it as `still_missing`.
    """
    if not isinstance(archive, Archive):
        archive = Archive(archive, resolution)
    check_method(regrid)
    selection, chosen = Selection.parse(start, end, hours, days), choose_mirrors(mirrors)
    now, report = utc_now(), IngestReport()
    oldest_kept = datetime.min if keep_days is None else now - parse_days(keep_days, "--keep-days")
    _check_request(selection, days, now, oldest_kept, chosen == DEFAULT_MIRRORS)
    scratch = archive.path / f".{archive.resolution}.download"
    with Client(timeout, retries) as client, archives.writing(archive):
        scratch.mkdir(exist_ok=True)
        job = _Job(
            archive, Retriever(chosen, client, scratch, archive.grid, regrid, report.warn), report, now
        )
        if selection.start:
            first = selection.start
        elif days:
            first = job.newest() + CYCLE - timedelta(days=days)
        elif selection.end:
            first = last_cycle(selection.end) - (FIRST_CYCLES - 1) * CYCLE
        else:
            first = unattended_start(archive, now, job.newest, report.warn)
        first = max(first, oldest_kept, FIRST_CYCLE if chosen == DEFAULT_MIRRORS else first)
        times = cycles(first, selection.end or max(now, first + CYCLE * (first > now)), selection)
        missing = [time for time in times if overwrite or not job.has(time)]
        report.present = sorted(set(times) - set(missing))
        for done, time in enumerate(missing):
            if progress:
                progress(done, len(missing))
            job.fetch(time, keep_raw)
        job.finish()
        _tidy(scratch, report)
        if not (selection.start or selection.end or days):
            report.still_missing = {
                time: report.failed.pop(time) for time in known_gaps(archive, report.failed)
            }
        report.pruned = _prune(archive, oldest_kept)
    if progress and missing:
        progress(len(missing), len(missing))
    return report


class _Job:
    """One download, under the archive's lock."""

    def __init__(self, archive: Archive, retriever: Retriever, report: IngestReport, now: datetime) -> None:
        self._archive, self._retriever, self._report, self._now = archive, retriever, report, now
        self._probed: dict[datetime, Retrieved | UnavailableError] = {}
        self._doubtful: dict[datetime, str] = {}

    def has(self, time: datetime) -> bool:
        return self._archive.kind(time) not in (None, "surface")

    def newest(self) -> datetime:
        """The newest published cycle. If none is found, the last that should have been published."""
        for time in reversed(
            cycles(self._now - LONGEST_DELAY - CYCLE, self._now, Selection(None, None, None))
        ):
            if self.has(time):
                return time
            outcome = self._probed[time] = self._retrieve(time)
            if isinstance(outcome, Retrieved):
                return time
        return last_cycle(self._now - _NOAA_LATEST)

    def fetch(self, time: datetime, keep_raw: bool) -> None:
        archive = self._archive
        outcome = self._probed.pop(time, None) or self._retrieve(time)
        if isinstance(outcome, UnavailableError):
            is_late = self._may_be_late(time, outcome)
            (self._doubtful if is_late else self._report.failed)[time] = str(outcome)
            if not is_late:
                _log.info("%s failed", format_time(time))
            return
        state = outcome.state
        with suppress(InputError):  # nothing is held, or it is damaged
            state = merge_states(archive.read(time), state, True, self._report.warn)
        if keep_raw:
            (archive.path / "raw").mkdir(exist_ok=True)
            shutil.move(outcome.raw, archive.path / "raw" / f"{time_stamp(time)}.grib")
        outcome.raw.unlink(missing_ok=True)
        archives.store(archive, time, archives.encode(state))
        self._report.written.append(time)

    def finish(self) -> None:
        """A cycle is not merely late if a later one is there."""
        report = self._report
        newest = max(report.times, default=datetime.min)
        for time, reasons in self._doubtful.items():
            if time < newest:
                report.failed[time] = reasons
            else:
                report.unpublished.append(time)
        for time in archives.lacking_hour_01(self._archive, report.times):
            try:
                archives.store_hour_01(self._archive, time)
                report.interpolated.append(time)
            except InputError as error:
                report.warn(str(error))

    def _retrieve(self, time: datetime) -> Retrieved | UnavailableError:
        try:
            return self._retriever.retrieve(time, self._now)
        except UnavailableError as error:
            return error.with_traceback(None)

    def _may_be_late(self, time: datetime, outcome: UnavailableError) -> bool:
        """Until NOAA is overdue, one "not found" is enough; after that, every mirror has to say so."""
        absent = [failure.is_absent for failure in outcome.failures]
        if self._now - time <= _NOAA_LATEST:
            return not absent or any(absent)
        return self._now - time <= LONGEST_DELAY and all(absent)


def _check_request(
    selection: Selection, days: int | None, now: datetime, oldest_kept: datetime, is_fnl: bool
) -> None:
    if selection.hours and any(hour % 6 for hour in selection.hours):
        raise InputError("analyses exist for the hours 0, 6, 12 and 18; hour 01 is made from 0 and 6")
    first = selection.start or selection.end or now - timedelta(days=days or 0)
    if is_fnl and first.date() < FIRST_CYCLE.date():
        raise InputError(f"FNL begins at {format_time(FIRST_CYCLE)}; for earlier times, ingest ERA5 files")
    if first < oldest_kept:
        raise InputError("--keep-days would delete what is asked for; raise it, or ask for later times")
    if selection.start and selection.end and not cycles(selection.start, selection.end, selection):
        raise InputError("no analysis falls between that start and end; they are at 0, 6, 12 and 18 UTC")


def _tidy(scratch: Path, report: IngestReport) -> None:
    """Keep only the partial downloads that the next run can continue."""
    wanted = tuple(f".{time_stamp(time)}-" for time in report.failed)
    for file in scratch.iterdir():
        if not file.name.startswith(wanted):
            file.unlink()
    with suppress(OSError):
        scratch.rmdir()


def _prune(archive: Archive, oldest_kept: datetime) -> list[datetime]:
    old = [time for time in archive.times(interpolated=True) if time < oldest_kept]
    for time in old:
        archive.file(time).unlink()
    for raw in archive.path.glob("raw/*"):
        if _RAW_NAME.fullmatch(raw.name) and raw.stem < time_stamp(oldest_kept):
            raw.unlink(missing_ok=True)
    return old
