"""Arguments that several commands share."""

from pathlib import Path
from typing import Annotated

import typer

ConfigFile = Annotated[
    Path | None, typer.Argument(metavar="[CONFIG]", help="A TOML file.", show_default=False)
]
Settings = Annotated[list[str] | None, typer.Option("--set", metavar="KEY=VALUE", help="Change one setting.")]
Out = Annotated[Path | None, typer.Option(metavar="DIR", help="Default: a folder under runs/.")]
Quiet = Annotated[bool, typer.Option("--quiet", "-q", help="Print only trouble.")]
Resolution = Annotated[str, typer.Option(help="t21, t30, t47, t63 or t106.")]
Files = Annotated[
    list[Path] | None, typer.Option("--from", metavar="FILE", help="GRIB or NetCDF; may repeat.")
]
Scheduler = Annotated[
    str | None, typer.Option(metavar="ADDRESS", help="Of a running Dask scheduler, such as tcp://host:8786.")
]
Mirrors = Annotated[
    list[str] | None,
    typer.Option("--mirror", metavar="URL_TEMPLATE", help="A strftime pattern; replaces the default list."),
]
FromMake = Annotated[bool, typer.Option("--make", hidden=True)]
