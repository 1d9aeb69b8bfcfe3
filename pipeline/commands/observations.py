"""`speedy-da observations`."""

import sys
from pathlib import Path
from typing import Annotated

import typer


def observations(
    run: Annotated[Path, typer.Argument(metavar="RUN", help="A run folder.")],
    times: Annotated[
        list[str] | None, typer.Option("--time", metavar="T", help="Only this time; may repeat.")
    ] = None,
    fates: Annotated[
        list[str] | None,
        typer.Option("--fate", metavar="WORD", help="Only this fate, such as withheld; may repeat."),
    ] = None,
) -> None:
    """Print a run's observations as CSV, each with its background, analysis and fate."""
    from pipeline.observations.record import write_csv

    write_csv(sys.stdout, run, times or (), fates or ())
