"""`amlcs export`: the archive as AMLCS's reference states."""

import logging
from datetime import datetime, timedelta
from pathlib import Path

import numpy as np

from pipeline.errors import InputError
from pipeline.experiment.amlcs.files import from_si, write_state
from pipeline.ingest import Archive
from pipeline.times import format_time
from speedy import LEVELS_HPA, dataset_to_fields

log = logging.getLogger(__name__)


def export_archive(
    archive: str | Path,
    folder: str | Path,
    resolution: str = "t21",
    days: int = 1,
    start: datetime | None = None,
    end: datetime | None = None,
) -> list[Path]:
    """Write one reference every `days` days, with hours 00 and 01 as its two time levels.

    The first is also written as the initial condition. Files of the same names are replaced.
    """
    source = Archive(archive, resolution)
    complete = [
        time
        for time in source.times()
        if time.hour == 0 and time.replace(hour=1) in source and (start or time) <= time <= (end or time)
    ]
    if not complete:
        raise InputError(
            f"{source.folder} has no day with hours 00 and 01{' in that period' * bool(start or end)}; "
            "ingest hours 00 and 06 of each day, from which hour 01 is made"
        )
    if not 1 <= days <= 366:
        raise InputError(f"--days must be from 1 to 366, not {days}")
    times = [
        complete[0] + timedelta(days=day) for day in range(0, (complete[-1] - complete[0]).days + 1, days)
    ]
    if absent := sorted(set(times) - set(complete)):
        raise InputError(
            f"{source.folder} lacks hours 00 and 01 of {format_time(absent[0])[:10]}, and AMLCS cannot skip "
            "a cycle; ingest that day, or choose a period with --start and --end"
        )
    _check_filled_levels(source, times)
    names = ["initial_condition.nc", *(f"reference_solution_{k}.nc" for k in range(len(times)))]
    paths = [Path(folder) / name for name in names]
    if replaced := sum(path.exists() for path in paths):
        log.info("Replacing %d files in %s", replaced, folder)
    for path, time in zip(paths, [times[0], *times], strict=True):
        fields = np.array(
            [dataset_to_fields(source.read(time.replace(hour=hour))) for hour in (0, 1)], np.float64
        )
        write_state(path, from_si(fields), source.grid, time)
    return paths


def _check_filled_levels(source: Archive, times: list[datetime]) -> None:
    """AMLCS's files cannot flag a level that the source did not reach."""
    filled = np.zeros(len(LEVELS_HPA), bool)
    for time in times:
        arrays, _ = source.read_arrays(time.replace(hour=1))
        flags = np.array([arrays[f"{variable}_filled"] for variable in "tuvq"], bool)
        if flags.all():
            raise InputError(
                f"{source.folder} has no upper air on {format_time(time)[:10]}; ingest that day in full, or "
                "choose a period with --start and --end"
            )
        filled |= flags.any(axis=0)
    if filled.any():
        log.warning(
            "values at %s hPa are filled in, as the source lacks them; `amlcs da` takes them as true",
            ", ".join(str(level) for level, flag in zip(LEVELS_HPA, filled, strict=True) if flag),
        )
