"""`speedy-da run` and `speedy-da assimilate`."""

from pathlib import Path
from typing import TYPE_CHECKING

from pipeline.commands.options import ConfigFile, Files, FromMake, Out, Quiet, Scheduler, Settings
from pipeline.console import progress_bar, set_up_logging
from pipeline.make_variables import make_variables

if TYPE_CHECKING:
    from pipeline.experiment import Config

REAL_DATA_ADVICE = """
This was a simulated truth. For real weather:
  make ingest assimilate        downloads this week's NCEP FNL analyses and assimilates them
  make assimilate FROM=files    uses your own GRIB or NetCDF files"""


def run(
    config: ConfigFile = None,
    settings: Settings = None,
    out: Out = None,
    scheduler: Scheduler = None,
    quiet: Quiet = False,
    make: FromMake = False,
) -> None:
    """Run an experiment, or continue it, and print its error table."""
    from pipeline.experiment import load_config

    set_up_logging(quiet)
    if make:
        config, settings, _ = make_variables()
    _run(load_config(config, settings or ()), out, quiet, scheduler)


def assimilate(
    config: ConfigFile = None,
    settings: Settings = None,
    files: Files = None,
    out: Out = None,
    make: FromMake = False,
) -> None:
    """Run on the given files, else on the archive, else on the bundled sample."""
    from pipeline.experiment import choose_data, load_config, replace_settings

    if make:
        config, settings, files = make_variables()
    chosen = choose_data(config, settings or (), files or ())
    _run(replace_settings(load_config(config, settings or ()), chosen), out, quiet=False)
    if chosen.get("truth.source") == "sample":
        print(REAL_DATA_ADVICE)


def _run(config: "Config", out: Path | None, quiet: bool, scheduler: str | None = None) -> None:
    from pipeline.experiment import run_experiment
    from pipeline.report import error_table

    with progress_bar("Cycles", quiet) as progress:
        result = run_experiment(config, out, progress, scheduler=scheduler)
    if not quiet:
        print(f"{error_table(result)}\nResults: {result.path} (open report.html)")
