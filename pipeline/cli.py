"""The `speedy-da` command: its list of commands, and how a failure ends."""

import sys
from importlib import import_module
from typing import Annotated

import typer

from pipeline.console import set_up_logging
from pipeline.errors import SpeedyDAError

__all__ = ["main"]

#: (module of pipeline.commands, function), in the order of the help.
COMMANDS = (
    ("ingest", "ingest"),
    ("run", "run"),
    ("run", "assimilate"),
    ("estimate", "estimate"),
    ("sweep", "sweep"),
    ("report", "report"),
    ("forecast", "forecast"),
    ("forecast", "impact"),
    ("observations", "observations"),
    ("simulate", "simulate"),
    ("amlcs", "amlcs"),
    ("methods", "methods"),
    ("examples", "examples"),
    ("doctor", "doctor"),
)

app = typer.Typer(
    help="Real weather into the SPEEDY model. Times are UTC: 2026-12-01, 2026-12-01T06 or 2026120106.",
    no_args_is_help=True,
    rich_markup_mode=None,
    pretty_exceptions_enable=False,
    context_settings={"help_option_names": ["-h", "--help"]},
)

for _module, _function in COMMANDS:
    _command = getattr(import_module(f"pipeline.commands.{_module}"), _function)
    if isinstance(_command, typer.Typer):
        app.add_typer(_command)
    else:
        app.command()(_command)


def _show_version(asked: bool) -> None:
    if asked:
        from importlib.metadata import version

        print(f"speedy-da {version('speedy-da')}")
        raise typer.Exit


@app.callback()
def _options(
    version: Annotated[
        bool, typer.Option("--version", callback=_show_version, is_eager=True, help="Show the version.")
    ] = False,
) -> None:
    set_up_logging(quiet=False)


def main() -> None:
    """Turn failures into one message and the documented exit status."""
    for stream in (sys.stdout, sys.stderr):
        stream.reconfigure(errors="backslashreplace")  # type: ignore[union-attr]  # cron's locale may be ASCII
    try:
        app(prog_name="speedy-da")
    except SpeedyDAError as error:
        _fail(str(error), error.exit_status)
    except OSError as error:
        _fail(f"{error.filename}: {error.strerror}" if error.filename else str(error), 1)
    except MemoryError:
        _fail("out of memory; lower ensemble.size or the resolution", 1)


def _fail(message: str, status: int) -> None:
    print(f"speedy-da: {message}", file=sys.stderr)
    sys.exit(status)
