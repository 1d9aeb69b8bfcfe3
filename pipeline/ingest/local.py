"""Local files into the archive: all of their times, or none."""

import hashlib
import os
import tempfile
from datetime import datetime
from typing import IO, TYPE_CHECKING, NamedTuple

from pipeline.console import Progress
from pipeline.errors import InputError, SpeedyDAError
from pipeline.ingest import archive as archives
from pipeline.ingest.archive import Archive
from pipeline.ingest.horizontal import check_method
from pipeline.ingest.merging import merge_states, merge_surface
from pipeline.ingest.reading import origin, read_state, snapshots
from pipeline.ingest.report import IngestReport
from pipeline.ingest.selection import Hours, Selection, Time
from pipeline.ingest.snapshot import Snapshot, list_names
from pipeline.ingest.sources import Paths, Sources
from pipeline.ingest.surface import surface_fields
from pipeline.ingest.surface_only import surface_state

if TYPE_CHECKING:
    import xarray as xr

#: Called before the first time and after each, with the number done and the number in all.


class _Pending(NamedTuple):
    """A state that waits in the spool."""

    time: datetime
    size: int
    replaces: bytes | None  #: the digest of the archived file that it was merged with


def ingest_files(
    paths: Paths,
    archive: Archive | str | os.PathLike[str],
    resolution: str = "t21",
    regrid: str = "conservative",
    *,
    start: Time = None,
    end: Time = None,
    days: int | None = None,
    hours: Hours = None,
    surface_only: bool = False,
    overwrite: bool = False,
    progress: Progress | None = None,
) -> IngestReport:
    """Put the states of GRIB or NetCDF files and folders into an archive; an `Archive` brings its resolution.

    If any time is refused, nothing is written. A state that the archive holds with other values is
    refused too, unless `overwrite` is set. With `surface_only` no upper air is read: archived states gain
    the surface fields that they lack, and other times become states whose upper air is flagged as filled.
    """
    if not isinstance(archive, Archive):
        archive = Archive(archive, resolution)
    selection, report = Selection.parse(start, end, hours, days), IngestReport()
    if days and not selection.start:
        raise InputError("with files, --days needs --start or --end")
    check_method(regrid)
    pending = []
    # The states wait in a nameless file, so memory stays flat and a killed process leaves nothing behind.
    with tempfile.TemporaryFile(buffering=0) as spool:
        with Sources(report.warn) as sources:
            sources.add_paths(paths)
            chosen = snapshots(sources, selection, surface_only)
            for done, snapshot in enumerate(chosen):
                if progress:
                    progress(done, len(chosen))
                digest = _digest(archive, snapshot.time)
                held = _held(archive, snapshot.time, overwrite) if digest else None
                state = _merged(sources, snapshot, held, archive, regrid, overwrite)
                if state is None:
                    continue
                if state is held or hashlib.sha256(content := archives.encode(state)).digest() == digest:
                    report.present.append(snapshot.time)
                else:
                    _spool(spool, content)
                    pending.append(_Pending(snapshot.time, len(content), digest))
            if not pending and not report.present:
                raise InputError(
                    f"missing from {list_names(sources.names())}: surface pressure, and the archive has no "
                    "state of those times to add the other fields to. Add a file that holds it"
                )
        if pending or archives.lacking_hour_01(archive, report.present):
            spool.seek(0)
            _commit(archive, spool, pending, report)
    if progress:
        progress(len(chosen), len(chosen))
    return report


def _merged(
    sources: Sources,
    snapshot: Snapshot,
    held: "xr.Dataset | None",
    archive: Archive,
    regrid: str,
    overwrite: bool,
) -> "xr.Dataset | None":
    """What the archive should hold for this time."""
    if not snapshot.surface_only:
        state = read_state(sources, snapshot, archive.grid, regrid)
        if state.attrs["kind"] == "forecast":
            sources.warn("the source holds forecasts; they are filed at their valid times, marked as such")
    elif held is not None and not (held.attrs.get("kind") == "surface" and snapshot.has_ground):
        fields = surface_fields(snapshot, archive.grid)
        return merge_surface(held, fields, origin(sources, snapshot), overwrite, sources.warn)
    elif snapshot.has("ps"):
        state = surface_state(snapshot, archive.grid, regrid).assign_attrs(origin(sources, snapshot))
    else:
        sources.warn("times that have neither surface pressure nor an archived state are left out")
        return None
    return state if held is None else merge_states(held, state, overwrite, sources.warn)


def _held(archive: Archive, time: datetime, overwrite: bool) -> "xr.Dataset | None":
    try:
        return archive.read(time)
    except InputError:
        if overwrite:
            return None
        raise


def _digest(archive: Archive, time: datetime) -> bytes | None:
    """Of the real state that is archived for this time."""
    if time not in archive or archive.is_interpolated(time):
        return None
    return hashlib.sha256(archive.file(time).read_bytes()).digest()


def _spool(spool: IO[bytes], content: bytes) -> None:
    try:
        while content:
            content = content[spool.write(content) :]
    except OSError as error:
        raise SpeedyDAError(
            f"cannot write to {tempfile.gettempdir()} ({error.strerror}); make room or set TMPDIR"
        ) from error


def _commit(archive: Archive, spool: IO[bytes], pending: list[_Pending], report: IngestReport) -> None:
    with archives.writing(archive):
        for time, size, replaces in pending:
            content, digest = spool.read(size), _digest(archive, time)
            if digest == hashlib.sha256(content).digest():
                report.present = sorted([*report.present, time])
            elif digest == replaces:
                archives.store(archive, time, content)
                report.written.append(time)
            else:
                raise InputError(
                    f"another ingest has just written {archive.file(time)}; run again to compare the two"
                )
        for time in archives.lacking_hour_01(archive, report.times):
            archives.store_hour_01(archive, time)
            report.interpolated.append(time)
