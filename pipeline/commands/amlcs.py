"""`speedy-da amlcs`."""

from pathlib import Path
from typing import Annotated

import typer

from pipeline.commands.options import Resolution
from pipeline.console import progress_bar
from pipeline.times import parse_time

amlcs = typer.Typer(
    name="amlcs",
    help="Take AMLCS's CSV files and write its folders.",
    no_args_is_help=True,
    rich_markup_mode=None,
)

Seed = Annotated[int, typer.Option(min=0, max=2**63 - 1, help="Fixes the random numbers.")]
Time = Annotated[str | None, typer.Option(metavar="TIME", help="Default: as far as the archive goes.")]


@amlcs.command()
def pre(file: Annotated[Path, typer.Argument(metavar="PRE.csv")], seed: Seed = 0) -> None:
    """Make the reference, the first ensemble and the free run."""
    from pipeline.experiment.amlcs import prepare

    with progress_bar("Model days", quiet=False) as progress:
        folder = prepare(file, seed, progress)
    print(f"Prepared: {folder}")


@amlcs.command()
def da(file: Annotated[Path, typer.Argument(metavar="DA.csv")], seed: Seed = 0) -> None:
    """Run one assimilation experiment on a prepared folder."""
    from pipeline.experiment.amlcs import assimilate

    with progress_bar("Cycles", quiet=False) as progress:
        result = assimilate(file, seed, progress)
    print(f"{result.table()}\n\nResults: {result.path}")


@amlcs.command()
def export(
    archive: Annotated[Path, typer.Argument(metavar="ARCHIVE")],
    folder: Annotated[Path, typer.Argument(metavar="DIR")],
    resolution: Resolution = "t21",
    days: Annotated[int, typer.Option(help="Between references: the preparation's obs_steps.")] = 1,
    start: Time = None,
    end: Time = None,
) -> None:
    """Write the archive as initial_condition.nc and reference_solution_<k>.nc."""
    from pipeline.experiment.amlcs import export_archive

    first, last = (parse_time(time) if time else None for time in (start, end))
    paths = export_archive(archive, folder, resolution, days, first, last)
    print(f"Wrote {len(paths) - 1} references and the initial condition to {folder}")
