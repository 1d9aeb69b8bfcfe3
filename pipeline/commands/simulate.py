"""`speedy-da simulate`."""

import sys
from pathlib import Path
from typing import Annotated

import typer

from pipeline.errors import DivergenceError, InputError


def simulate(
    out: Annotated[Path, typer.Option(metavar="FILE", help="NetCDF file for the final state.")],
    start: Annotated[Path | None, typer.Option(metavar="STATE.nc", help="Default: rest.")] = None,
    resolution: Annotated[
        str | None, typer.Option(help="t21, t30, t47, t63 or t106. Default: the file's, else t21.")
    ] = None,
    members: Annotated[int | None, typer.Option(help="Default: the file's, else 1.")] = None,
    hours: float = 24,
    diurnal_cycle: Annotated[
        bool | None, typer.Option(help="Sunlight follows the hour of the day. Default: the file's, else off.")
    ] = None,
    sppt: Annotated[
        bool | None, typer.Option(help="Stochastic physics. Default: on for members made from one state.")
    ] = None,
    seed: Annotated[int, typer.Option(min=0, help="Of the stochastic physics.")] = 0,
) -> None:
    """Run the model alone and write its final state."""
    import speedy

    try:
        speedy.simulate(
            out,
            start=start,
            resolution=resolution and resolution.strip().lower(),
            members=members,
            hours=hours,
            diurnal_cycle=diurnal_cycle,
            sppt=sppt,
            seed=seed,
        )
    except speedy.BlowUpError as error:
        raise DivergenceError(str(error)) from None
    except ValueError as error:
        raise InputError(str(error)) from None
    print(f"Wrote {out}", file=sys.stderr)
