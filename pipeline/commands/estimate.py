"""`speedy-da estimate`."""

import shlex
from pathlib import Path
from typing import Annotated

import typer

from pipeline.commands.options import Out, Quiet, Settings
from pipeline.console import set_up_logging


def estimate(
    config: Annotated[Path, typer.Argument(metavar="CONFIG", help="A TOML file with an [estimate] section.")],
    settings: Settings = None,
    out: Out = None,
    scheduler: Annotated[
        str | None, typer.Option(metavar="ADDRESS", help="Of a running Dask cluster.")
    ] = None,
    workers: Annotated[
        int | None, typer.Option(metavar="N", help="Local processes. Default: by the cores.")
    ] = None,
    quiet: Quiet = False,
) -> None:
    """Estimate inflation, model error or model parameters from the observations."""
    from pipeline import estimation

    set_up_logging(quiet)
    experiment, wanted = estimation.load_estimate(config, settings or ())
    folder = estimation.estimate_folder(experiment, wanted, out)
    result = estimation.estimate(experiment, wanted, scheduler, workers)
    try:
        estimation.write_estimate(result, wanted, folder)
    finally:  # a full disk should not cost the answer
        if not quiet:
            print(estimation.estimate_table(result))
    if not quiet:
        print(f"Results: {folder}\nRun it with: speedy-da run {shlex.quote(str(folder / 'config.toml'))}")
