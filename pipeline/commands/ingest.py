"""`speedy-da ingest`."""

from pathlib import Path
from typing import Annotated, Any

import typer

from pipeline.commands.options import FromMake, Mirrors, Quiet, Resolution
from pipeline.console import progress_bar, set_up_logging
from pipeline.errors import InputError
from pipeline.make_variables import make_variables


def ingest(
    files: Annotated[
        list[Path] | None,
        typer.Argument(metavar="[FILE]...", help="GRIB or NetCDF files, or folders.", show_default=False),
    ] = None,
    start: Annotated[str | None, typer.Option(metavar="T", help="First time.")] = None,
    end: Annotated[str | None, typer.Option(metavar="T", help="Last time or day, included.")] = None,
    days: Annotated[
        int | None, typer.Option(metavar="N", help="Days from --start, up to --end, or up to the newest.")
    ] = None,
    hours: Annotated[str | None, typer.Option(metavar="0,6", help="Only these hours of the day.")] = None,
    archive: Annotated[Path, typer.Option(metavar="DIR", help="Where the states go.")] = Path("data/archive"),
    resolution: Resolution = "t21",
    regrid: Annotated[str, typer.Option(help="conservative or cubic.")] = "conservative",
    surface_only: Annotated[
        bool, typer.Option("--surface-only", help="Read no upper air; merge with the archived states.")
    ] = False,
    overwrite: Annotated[bool, typer.Option("--overwrite", help="Replace archived values.")] = False,
    mirrors: Mirrors = None,
    keep_raw: Annotated[bool, typer.Option("--keep-raw", help="Keep the downloads in ARCHIVE/raw.")] = False,
    keep_days: Annotated[
        int | None, typer.Option(metavar="N", help="After downloading, delete what is older.")
    ] = None,
    timeout: Annotated[float, typer.Option(metavar="SECONDS", help="Of a silent server.")] = 30,
    retries: Annotated[int, typer.Option(metavar="N", help="Of a request that may yet work.")] = 2,
    soundings: Annotated[
        bool, typer.Option("--soundings", help="Download IGRA2 radiosondes into ARCHIVE/igra instead.")
    ] = False,
    stations: Annotated[
        Path | None, typer.Option(metavar="FILE", help="With --soundings: only the stations of this list.")
    ] = None,
    quiet: Quiet = False,
    make: FromMake = False,
) -> None:
    """Put analyses into the archive: from files, or else the NCEP FNL analyses that it lacks."""
    from pipeline.ingest import Archive, ingest_files, ingest_fnl, ingest_soundings

    set_up_logging(quiet)
    if files and (mirrors or keep_raw or keep_days is not None):
        raise InputError(
            "--mirror, --keep-raw and --keep-days are for downloads; leave them or the files out"
        )
    if soundings or stations:
        if not soundings or any((files, end, days, hours, surface_only, keep_raw, keep_days is not None)):
            raise InputError("--soundings goes with --stations, --start and --mirror; leave the rest out")
        with progress_bar("Stations", quiet) as progress:
            fetched = ingest_soundings(archive, stations, start, mirrors, timeout, retries, progress)
        if not quiet:
            print(fetched)
        fetched.require_complete()
        return
    if surface_only and not files:
        raise InputError("--surface-only is for files; name them after `ingest`")
    target = Archive(*(_archive_of_make(resolution) if make else (archive, resolution)))
    common: dict[str, Any] = {"start": start, "end": end, "days": days, "hours": hours}
    with progress_bar("Times", quiet) as progress:
        common |= {"regrid": regrid, "overwrite": overwrite, "progress": progress}
        if files:
            report = ingest_files(files, target, surface_only=surface_only, **common)
        else:
            report = ingest_fnl(
                target,
                mirrors=mirrors,
                keep_raw=keep_raw,
                keep_days=keep_days,
                timeout=timeout,
                retries=retries,
                **common,
            )
    if not quiet:
        print(f"Archive {target.folder}\n{report}")
    report.require_complete(fixed_end=bool(end or (start and days)))


def _archive_of_make(resolution: str) -> tuple[Path, str]:
    """The archive and resolution that the run of the same `make` command will read."""
    from pipeline.experiment import load_config

    path, settings, _ = make_variables()
    config = load_config(path, settings)
    return Path(config.truth.archive), config.values().get("model.resolution", resolution)
