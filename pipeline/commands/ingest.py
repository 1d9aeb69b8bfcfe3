"""`speedy-da ingest`."""

from pathlib import Path
from typing import Annotated

import typer

from pipeline.commands.options import Quiet, Resolution
from pipeline.console import progress_bar, set_up_logging


def ingest(
    files: Annotated[list[Path], typer.Argument(metavar="FILE...", help="GRIB or NetCDF files, or folders.")],
    start: Annotated[str | None, typer.Option(metavar="T", help="First time.")] = None,
    end: Annotated[str | None, typer.Option(metavar="T", help="Last time or day, included.")] = None,
    hours: Annotated[str | None, typer.Option(metavar="0,6", help="Only these hours of the day.")] = None,
    archive: Annotated[Path, typer.Option(metavar="DIR")] = Path("data/archive"),
    resolution: Resolution = "t21",
    regrid: Annotated[str, typer.Option(help="conservative or cubic.")] = "conservative",
    overwrite: Annotated[bool, typer.Option("--overwrite", help="Replace archived states.")] = False,
    quiet: Quiet = False,
) -> None:
    """Put analyses into the archive."""
    from pipeline.ingest import Archive, ingest_files

    set_up_logging(quiet)
    target = Archive(archive, resolution)
    with progress_bar("Times", quiet) as progress:
        report = ingest_files(
            files,
            target,
            regrid=regrid,
            start=start,
            end=end,
            hours=hours,
            overwrite=overwrite,
            progress=progress,
        )
    if not quiet:
        print(f"Archive {target.folder}\n{report}")
