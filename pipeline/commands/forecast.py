"""`speedy-da forecast` and `speedy-da impact`."""

from pathlib import Path
from typing import Annotated

import typer

from pipeline.commands.options import Quiet
from pipeline.console import progress_bar, set_up_logging

RunFolder = Annotated[Path, typer.Argument(metavar="RUN", help="A run folder.")]
Out = Annotated[Path | None, typer.Option(metavar="DIR", help="Default: a folder in RUN.")]
Words = list[str] | None


def forecast(
    run: RunFolder,
    days: Annotated[float, typer.Option(metavar="N", help="Up to 15.")] = 5,
    start: Annotated[
        str | None,
        typer.Option("--from", metavar="T", help="A time in ensemble.keep; or `all`, to score every cycle."),
    ] = None,
    at: Annotated[Words, typer.Option(metavar="LAT,LON", help="A place for a meteogram; may repeat.")] = None,
    above: Annotated[
        Words, typer.Option(metavar="NAME=VALUE", help="A probability, such as of rain24=10; may repeat.")
    ] = None,
    below: Annotated[
        Words, typer.Option(metavar="NAME=VALUE", help="Likewise, such as t_surface=0C.")
    ] = None,
    members: Annotated[bool, typer.Option("--members", help="Also write every member.")] = False,
    out: Out = None,
    quiet: Quiet = False,
) -> None:
    """Forecast from a run's last analysis ensemble, and score it where later analyses exist."""
    from pipeline.forecast import make_forecast
    from pipeline.forecast.page import score_table

    set_up_logging(quiet)
    with progress_bar("Forecast", quiet) as progress:
        result = make_forecast(run, days, start, at or (), above or (), below or (), members, out, progress)
    if not quiet:
        scores = (
            "No later analysis to score against." if result.scores.empty else score_table(result).to_text()
        )
        print(f"{result.run.heading[1]}\n\n{scores}\n\nResults: {result.path} (open forecast.html)")


def impact(
    run: RunFolder,
    hours: Annotated[int, typer.Option(metavar="N", help="The length of the forecasts.")] = 24,
    against: Annotated[
        str | None, typer.Option(metavar="truth|analysis", help="Default: the truth, if the run has one.")
    ] = None,
    out: Out = None,
    quiet: Quiet = False,
) -> None:
    """Show how each station and variable changed the forecast error (EFSO)."""
    from pipeline.forecast import observation_impact
    from pipeline.forecast.impact_page import impact_text

    set_up_logging(quiet)
    with progress_bar("Cycles", quiet) as progress:
        result = observation_impact(run, hours, against, out, progress)
    if not quiet:
        print(f"{impact_text(result)}\n\nResults: {result.path} (open impact.html)")
