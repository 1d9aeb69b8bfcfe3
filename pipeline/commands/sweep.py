"""`speedy-da sweep`."""

from pathlib import Path
from typing import Annotated

import typer

from pipeline.commands.options import ConfigFile, FromMake, Out, Quiet, Scheduler, Settings
from pipeline.console import progress_bar, set_up_logging
from pipeline.errors import DivergenceError, InputError, SpeedyDAError
from pipeline.make_variables import make_variables

COMPARE = Path("configs/compare.toml")

Workers = Annotated[
    int | None, typer.Option(metavar="N", help="Local processes; 1 starts no cluster. Default: one a core.")
]


def sweep(
    config: ConfigFile = None,
    settings: Settings = None,
    out: Out = None,
    scheduler: Scheduler = None,
    workers: Workers = None,
    quiet: Quiet = False,
    make: FromMake = False,
) -> None:
    """Run every combination in [sweep], or continue them, and print a ranking."""
    from pipeline.experiment import load_sweep, run_sweep
    from pipeline.experiment.sweep_plan import load_comparison
    from pipeline.report import compare, ranking_text

    set_up_logging(quiet)
    if scheduler is not None and workers is not None:
        raise InputError("--workers starts a local cluster and --scheduler uses an existing one; give one")
    if make:
        config, settings, files = make_variables()
        plan = load_comparison(config, COMPARE, settings, files)
    else:
        plan = load_sweep(config, settings or ())
    with progress_bar("Runs", quiet) as progress:
        result = run_sweep(plan, out, scheduler=scheduler, workers=workers, progress=progress)
    statuses = [run.status for run in result.runs]
    if not quiet:
        print(f"{ranking_text(compare(result.path))}\nResults: {result.path} (open report.html)")
    if failed := statuses.count("failed"):
        raise SpeedyDAError(f"{failed} of {len(statuses)} runs failed; the same command tries them again")
    if "done" not in statuses:
        raise DivergenceError("every run diverged")
