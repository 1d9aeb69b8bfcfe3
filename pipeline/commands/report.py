"""`speedy-da report`."""

from pathlib import Path
from typing import Annotated

import typer

from pipeline.errors import InputError


def report(
    folders: Annotated[list[Path], typer.Argument(metavar="DIR...", help="Folders of runs or sweeps.")],
    out: Annotated[
        Path | None,
        typer.Option(
            metavar="FILE", help="Ends in .html, .md, .tex, .csv, .pdf or .png. Default: report.html."
        ),
    ] = None,
    export: Annotated[
        Path | None, typer.Option(metavar="DIR", help="Write each table and figure to a file here instead.")
    ] = None,
    formats: Annotated[
        str | None,
        typer.Option("--format", metavar="LIST", help="For --export. Default: csv,md,tex,png,pdf."),
    ] = None,
) -> None:
    """Write one self-contained page on a run, a sweep or several of them."""
    from pipeline.report.document import EXPORT_FORMATS, export_report, write_report

    if formats is not None and export is None:
        raise InputError("--format goes with --export DIR; for one file, give --out the ending that you want")
    if export is not None:
        chosen = (formats or "").lower().replace(",", " ").split() or EXPORT_FORMATS
        print(f"Exported {len(export_report(folders, export, chosen))} files to {export}")
    if export is None or out is not None:
        print(f"Report: {write_report(folders, out)}")
