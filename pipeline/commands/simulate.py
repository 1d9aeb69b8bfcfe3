"""`speedy-da simulate`."""

import sys
from pathlib import Path
from typing import Annotated

import typer

from pipeline.commands.options import Resolution
from pipeline.errors import DivergenceError, InputError


def simulate(
    out: Annotated[Path, typer.Option(metavar="FILE", help="NetCDF file for the final state.")],
    start: Annotated[Path | None, typer.Option(metavar="STATE.nc", help="Default: rest.")] = None,
    resolution: Resolution = "t21",
    members: int = 1,
    hours: int = 24,
) -> None:
    """Run the model alone and write its final state."""
    import speedy

    try:
        speedy.simulate(out, start=start, resolution=resolution, members=members, hours=hours)
    except speedy.BlowUpError as error:
        raise DivergenceError(str(error)) from None
    except ValueError as error:
        raise InputError(str(error)) from None
    print(f"Wrote {out}", file=sys.stderr)
