"""Local files into states, and into the archive."""

import logging
import os
import tempfile
from collections import defaultdict
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from datetime import datetime
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np

from pipeline.errors import InputError, SpeedyDAError
from pipeline.ingest import archive as archives
from pipeline.ingest.archive import Archive
from pipeline.ingest.horizontal import check_method, model_grid
from pipeline.ingest.quantities import STATIC, SURFACE, UPPER_AIR
from pipeline.ingest.records import Record
from pipeline.ingest.report import IngestReport
from pipeline.ingest.selection import Hours, Selection, Time
from pipeline.ingest.snapshot import Snapshot, list_names, missing_fields
from pipeline.ingest.sources import Paths, Sources
from pipeline.ingest.states import state_from_snapshot
from pipeline.times import format_time
from speedy import Grid

if TYPE_CHECKING:
    import xarray as xr

#: Called before the first time and after each, with the number done and the number in all.
Progress = Callable[[int, int], None]

# Below these differences two states are the same data, rounded along different ways.
_ROUNDING = {"t": 1e-3, "u": 1e-3, "v": 1e-3, "q": 1e-7, "ps": 0.1}
_log = logging.getLogger(__name__)


def read_states(
    paths: Paths,
    resolution: str = "t21",
    regrid: str = "conservative",
    *,
    start: Time = None,
    end: Time = None,
    hours: Hours = None,
) -> list["xr.Dataset"]:
    """The states that GRIB or NetCDF files and folders hold, in order of time, without an archive."""
    grid, selection = model_grid(resolution), Selection.parse(start, end, hours)
    check_method(regrid)
    with _opened(paths, selection, IngestReport()) as (sources, times):
        return [_state(sources, time, records, grid, regrid) for time, records in times.items()]


def ingest_files(
    paths: Paths,
    archive: Archive | str | os.PathLike[str],
    resolution: str = "t21",
    regrid: str = "conservative",
    *,
    start: Time = None,
    end: Time = None,
    hours: Hours = None,
    overwrite: bool = False,
    progress: Progress | None = None,
) -> IngestReport:
    """Put the states of GRIB or NetCDF files and folders into an archive; an `Archive` brings its resolution.

    If any time is refused, nothing is written. A state that the archive holds with other values is
    refused too, unless `overwrite` is set.
    """
    if not isinstance(archive, Archive):
        archive = Archive(archive, resolution)
    selection, report = Selection.parse(start, end, hours), IngestReport()
    check_method(regrid)
    # The states wait in a nameless file, so memory stays flat and a killed process leaves nothing behind.
    with tempfile.TemporaryFile(buffering=0) as spool:
        sizes: dict[datetime, int] = {}
        with _opened(paths, selection, report) as (sources, times):
            for done, (time, records) in enumerate(times.items()):
                if progress:
                    progress(done, len(times))
                state = _state(sources, time, records, archive.grid, regrid)
                if state.attrs["kind"] == "forecast":
                    report.warn(
                        "the source holds forecasts; they are filed at their valid times, marked as such"
                    )
                if _is_archived(archive, time, state, overwrite, report):
                    report.present.append(time)
                    continue
                content = archives.encode(state)
                try:
                    while content:
                        content = content[(count := spool.write(content)) :]
                        sizes[time] = sizes.get(time, 0) + count
                except OSError as error:
                    raise SpeedyDAError(
                        f"cannot write to {tempfile.gettempdir()} ({error.strerror}); make room or set TMPDIR"
                    ) from error
        if sizes or archives.lacking_hour_01(archive, report.present):
            spool.seek(0)
            with archives.writing(archive):
                for time, size in sizes.items():
                    content = spool.read(size)
                    if not overwrite and _was_written_meanwhile(archive, time, content):
                        report.present = sorted([*report.present, time])
                        continue
                    archives.store(archive, time, content)
                    report.written.append(time)
                for time in archives.lacking_hour_01(archive, report.times):
                    archives.store_hour_01(archive, time)
                    report.interpolated.append(time)
    if progress:
        progress(len(times), len(times))
    return report


@contextmanager
def _opened(
    paths: Paths, selection: Selection, report: IngestReport
) -> Iterator[tuple[Sources, dict[datetime, list[Record]]]]:
    """The sources and the records of each chosen time, all known to be complete before any is loaded."""
    with Sources(report.warn) as sources:
        sources.add_paths(paths)
        times = _by_time(sources, selection)
        for time, records in times.items():
            Snapshot(time, records, sources.warn)
        yield sources, times


def _by_time(sources: Sources, selection: Selection) -> dict[datetime, list[Record]]:
    """The times that have upper-air fields. Orography and land mask come from another time if need be."""
    grouped: dict[datetime | None, list[Record]] = defaultdict(list)
    static: dict[str, dict[datetime | None, list[Record]]] = {name: defaultdict(list) for name in STATIC}
    for record in sources.records:
        grouped[record.time].append(record)
        if record.quantity in STATIC:
            static[record.quantity][record.time].append(record)
    times = sorted(
        time for time, records in grouped.items() if time and any(r.quantity in UPPER_AIR for r in records)
    )
    if not times:
        missing = missing_fields(record.quantity for record in sources.records)
        raise InputError(
            f"missing from {list_names(sources.names())}: {missing}. Add files that hold these fields"
        )
    chosen = {time: grouped[time] for time in times if time in selection}
    if not chosen:
        raise InputError(
            f"{list_names(sources.names())}: no time is within the chosen start, end and hours; the data run "
            f"from {format_time(times[0])} to {format_time(times[-1])}"
        )
    for time, records in chosen.items():
        for known in static.values():
            if known and time not in known:
                nearest = (
                    None if None in known else min(filter(None, known), key=lambda other: abs(other - time))
                )
                records += known[nearest]
    return chosen


def _state(sources: Sources, time: datetime, records: list[Record], grid: Grid, regrid: str) -> "xr.Dataset":
    _log.debug("reading %s", format_time(time))
    snapshot = Snapshot(time, records, sources.warn)
    state = state_from_snapshot(snapshot, grid, regrid)
    names = (os.fsencode(Path(source).name).decode(errors="replace") for source in snapshot.used)
    state.attrs["source"] = "\n".join(names)
    state.attrs["source_checksum"] = "\n".join(map(sources.checksum, snapshot.used))
    return state


def _is_archived(
    archive: Archive, time: datetime, state: "xr.Dataset", overwrite: bool, report: IngestReport
) -> bool:
    """Whether the archive has this state already. Another state in its place is an error."""
    if time not in archive or archive.is_interpolated(time):
        return False
    if overwrite:
        return archive.file(time).read_bytes() == archives.encode(state)
    held = archive.read(time)
    if any(np.abs(held[name].values - state[name].values).max() > limit for name, limit in _ROUNDING.items()):
        origin = list_names(held.attrs.get("source", "elsewhere").splitlines())
        raise InputError(
            f"{archive.file(time)} already holds other values for {format_time(time)} (from {origin}, "
            f"{held.attrs.get('regrid', 'unknown')} regridding); choose another archive, or replace them "
            "with --overwrite"
        )
    if extra := [name for name in SURFACE if name in state and name not in held]:
        report.warn(f"the archived states lack {', '.join(extra)}; --overwrite would add them")
    return True


def _was_written_meanwhile(archive: Archive, time: datetime, content: bytes) -> bool:
    if time not in archive or archive.is_interpolated(time):
        return False
    if archive.file(time).read_bytes() != content:
        raise InputError(
            f"another ingest has just written {archive.file(time)}; run again to compare the two"
        )
    return True
