"""The folder that a forecast or an impact study is written to."""

from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path

import pandas as pd
from filelock import FileLock, Timeout

from pipeline.errors import InputError, SpeedyDAError
from pipeline.experiment.run_folder import write_text
from pipeline.text import as_text


@contextmanager
def results_folder(folder: Path, page: str) -> Iterator[None]:
    """Hold the lock of a folder that is new, empty, or from the same command, whose files are replaced."""
    lock = folder / f".{page}.lock"
    mark = lock.with_suffix(".folder")
    ours = mark.exists() or (folder / page).exists()
    if (
        folder.exists()
        and not ours
        and (not folder.is_dir() or any(p.name[0] != "." for p in folder.iterdir()))
    ):
        raise InputError(f"{folder} holds other files; name a new or empty folder with --out")
    folder.mkdir(parents=True, exist_ok=True)
    mark.touch()
    try:
        with FileLock(lock, blocking=False):
            for stale in folder.glob(".*.part"):
                stale.unlink()
            yield
    except Timeout:
        raise SpeedyDAError(f"another process is writing to {folder}; wait for it to end") from None


def write_tables(folder: Path, tables: Mapping[str, pd.DataFrame]) -> None:
    """An empty table has no file, so none is left from an earlier call."""
    for name, table in tables.items():
        if table.empty:
            (folder / f"{name}.csv").unlink(missing_ok=True)
            continue
        safe = table.assign(station=table["station"].map(as_text)) if "station" in table else table
        text = safe.to_csv(
            index=False, float_format="%.7g", date_format="%Y-%m-%dT%H:%M", lineterminator="\n"
        )
        write_text(folder / f"{name}.csv", text)
