"""From sources to states: which records belong to which time."""

import os
from collections import defaultdict
from datetime import datetime
from pathlib import Path
from typing import TYPE_CHECKING

from pipeline.errors import InputError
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
    with Sources(IngestReport().warn) as sources:
        sources.add_paths(paths)
        return [read_state(sources, snapshot, grid, regrid) for snapshot in snapshots(sources, selection)]


def read_state(sources: Sources, snapshot: Snapshot, grid: Grid, regrid: str) -> "xr.Dataset":
    return state_from_snapshot(snapshot, grid, regrid).assign_attrs(origin(sources, snapshot))


def origin(sources: Sources, snapshot: Snapshot) -> dict[str, str]:
    """The attributes that name the files from which a snapshot has loaded its fields."""
    names = (os.fsencode(Path(source).name).decode(errors="replace") for source in snapshot.used)
    return {
        "source": "\n".join(name.replace("\n", " ") for name in names),
        "source_checksum": "\n".join(map(sources.checksum, snapshot.used)),
    }


def snapshots(sources: Sources, selection: Selection, surface_only: bool = False) -> list[Snapshot]:
    """The chosen times in order, all known to be complete before any is loaded.

    Orography and land mask come from another time if need be.
    """
    grouped: dict[datetime | None, list[Record]] = defaultdict(list)
    static: dict[str, dict[datetime | None, list[Record]]] = {name: defaultdict(list) for name in STATIC}
    for record in sources.records:
        grouped[record.time].append(record)
        if record.quantity in STATIC:
            static[record.quantity][record.time].append(record)
    telling = ("ps", *SURFACE) if surface_only else UPPER_AIR
    times = sorted(
        time for time, records in grouped.items() if time and any(r.quantity in telling for r in records)
    )
    if not times:
        raise _nothing_to_read(sources, surface_only)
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
    return [Snapshot(time, records, sources.warn, surface_only) for time, records in chosen.items()]


def _nothing_to_read(sources: Sources, surface_only: bool) -> InputError:
    names, quantities = list_names(sources.names()), {record.quantity for record in sources.records}
    if surface_only:
        return InputError(
            f"missing from {names}: surface pressure, sea surface temperature, ice, snow and soil water. "
            "Add files that hold any of these"
        )
    other_cure = "" if quantities.isdisjoint(("ps", *SURFACE)) else ", or use `ingest --surface-only`"
    return InputError(
        f"missing from {names}: {missing_fields(quantities)}. Add files that hold these fields{other_cure}"
    )
