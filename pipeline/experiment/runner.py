"""Run an experiment into its folder, or continue the one that is there."""

import logging
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from filelock import FileLock, Timeout

from pipeline.console import Progress
from pipeline.errors import DivergenceError, SpeedyDAError
from pipeline.experiment.checkpoint import Checkpoint
from pipeline.experiment.cluster import open_cluster
from pipeline.experiment.config import Config
from pipeline.experiment.cycle import Cycle, cycles
from pipeline.experiment.distributed import spread_over
from pipeline.experiment.experiment import Experiment
from pipeline.experiment.loading import replace_settings
from pipeline.experiment.provenance import effective_spinup, write_provenance
from pipeline.experiment.recorder import Recorder
from pipeline.experiment.resources import require_memory
from pipeline.experiment.run_folder import (
    CHECKPOINT_FILE,
    CONFIG_FILE,
    ENSEMBLES_FOLDER,
    LEAP_CHECKPOINT_FILE,
    REPORT_FILE,
    Run,
    default_folder,
    require_same_run,
    stored_settings,
    write_text,
)
from pipeline.kernels import one_blas_thread
from pipeline.observations.scores import observation_notes
from pipeline.scores.summary import summarise
from pipeline.times import time_stamp

__all__ = ["run_experiment"]

log = logging.getLogger(__name__)

VALUES_BETWEEN_CHECKPOINTS = 55_000_000  # members × state × cycles: every tenth cycle of the default run
MAX_CYCLES_BETWEEN_CHECKPOINTS = 2000
LEAST_MEMBERS = 80  # fewer count as this many: the rows held until a checkpoint are no fewer


def run_experiment(
    config: Config,
    out: str | Path | None = None,
    progress: Progress | None = None,
    *,
    scheduler: str | None = None,
) -> Run:
    """Cycle to the end and return the results. A finished run is returned untouched.

    `progress` is called with the cycles done and their total. Without `out`, the folder is under runs/.
    With the address of a Dask `scheduler`, its workers share the forecasts and the local analyses.
    """
    require_memory(config)
    if out is not None and config.truth.start is None:
        config = replace_settings(config, {"truth.start": stored_settings(Path(out)).get("truth.start")})
    experiment = Experiment(config)
    folder = default_folder(experiment.config) if out is None else Path(out)
    if scheduler is None:
        return run_prepared(experiment, folder, progress)
    with open_cluster(scheduler) as cluster, spread_over(cluster, experiment):
        return run_prepared(experiment, folder, progress)


def run_prepared(experiment: Experiment, folder: Path, progress: Progress | None = None) -> Run:
    if not _is_finished(folder, experiment):
        with locked(folder), one_blas_thread:
            if not _is_finished(folder, experiment):
                _continue(folder, experiment, progress or (lambda done, total: None))
    if not (folder / REPORT_FILE).exists():
        add_report(folder)
    return Run(folder)


def _is_finished(folder: Path, experiment: Experiment) -> bool:
    stored = stored_settings(folder)
    if not stored:
        experiment.require_start()
        return False
    require_same_run(folder, stored, experiment.config)
    provenance = Run(folder).provenance
    return bool(provenance["status"] == "done" and provenance["cycles"] >= experiment.schedule.count)


@contextmanager
def locked(folder: Path) -> Iterator[None]:
    folder.mkdir(parents=True, exist_ok=True)
    lock = FileLock(folder / ".lock", blocking=False)
    try:
        lock.acquire()
    except Timeout:
        raise SpeedyDAError(f"another process is writing to {folder}; wait for it to end") from None
    try:
        for stale in (*folder.glob(".*.part"), *folder.glob("*/.*.part")):
            stale.unlink()
        yield
    finally:
        lock.release()


def _continue(folder: Path, experiment: Experiment, progress: Progress) -> None:
    total, leap = experiment.schedule.count, experiment.config.observations.leap
    # A Leap run ends with a NoLeap cycle. A longer run makes it again, from the cycle before.
    path = folder / (LEAP_CHECKPOINT_FILE if leap else CHECKPOINT_FILE)
    checkpoint = Checkpoint.read(path) if path.exists() else None
    done = checkpoint.restart.number + 1 if checkpoint else 0
    recorder = Recorder(folder, experiment, checkpoint)
    (folder / REPORT_FILE).unlink(missing_ok=True)
    write_provenance(folder, experiment, "running", done)
    write_text(folder / CONFIG_FILE, experiment.config.to_toml())
    if done:
        log.info("Continuing %s after cycle %d", folder, done - 1)
    values = max(experiment.config.ensemble.size, LEAST_MEMBERS) * experiment.geometry.size
    interval = min(max(VALUES_BETWEEN_CHECKPOINTS // values, 1), MAX_CYCLES_BETWEEN_CHECKPOINTS)

    remaining = cycles(experiment, checkpoint.restart if checkpoint else None)
    del checkpoint  # as large as the ensemble
    progress(done, total)
    try:
        for cycle in remaining:
            recorder.add(cycle)
            _keep_ensemble(folder, experiment, cycle)
            done = cycle.number + 1
            if done % interval == 0 or done >= total - leap:
                recorder.save_estimates(cycle)
                target = folder / CHECKPOINT_FILE if done == total else path
                Checkpoint(cycle.restart, recorder.save()).write(target)
            del cycle
            progress(done, total)
    except DivergenceError as error:
        message = f"the run diverged in cycle {done} ({experiment.schedule.label(done)}): {error}"
        recorder.save()
        (folder / "summary.csv").unlink(missing_ok=True)
        write_provenance(folder, experiment, "diverged", done, message=message)
        add_report(folder)
        raise DivergenceError(message) from None
    _finish(folder, experiment, done)


def add_report(folder: Path) -> None:
    """The results are safe by now, so a page that cannot be made is only worth a warning."""
    from pipeline.report import write_report  # the one call upwards: that package reads our folders

    try:
        write_report(folder)
    except Exception as error:
        log.warning("%s has no %s: %s: %s", folder, REPORT_FILE, type(error).__name__, error)


def _keep_ensemble(folder: Path, experiment: Experiment, cycle: Cycle) -> None:
    keep, date = experiment.config.ensemble.keep, experiment.schedule.date(cycle.number)
    if date and (keep == "all" or date in keep):
        Checkpoint(cycle.restart, {}).write(folder / ENSEMBLES_FOLDER / f"{time_stamp(date)}.npz")


def _finish(folder: Path, experiment: Experiment, done: int) -> None:
    settings, spinup = experiment.config.cycle, effective_spinup(experiment, done)
    record = Run(folder).table("cycles")
    analysed = record[record["status"] == "analysed"]
    spinup = min(spinup, int(max(analysed["cycle"], default=spinup)))
    notes = []
    if settings.count != "all" and done < settings.count:
        reach = (
            "the observations reach" if experiment.config.truth.source == "none" else "the archive reaches"
        )
        notes.append(f"{reach} only {done} of the {settings.count} cycles asked for; all were used")
    if spinup != settings.spinup:
        notes.append(f"the spin-up was shortened from {settings.spinup} to {spinup} cycles")
    if missing := done - len(analysed):
        notes.append(f"{missing} missing times were bridged by forecasts; see cycles.csv")
    summary = summarise(folder / "errors.csv", spinup)
    notes += observation_notes(Run(folder).table("fates"), set(summary["points"]))
    write_text(folder / "summary.csv", summary.to_csv(index=False, float_format="%.7g", lineterminator="\n"))
    source = experiment.source
    if experiment.config.truth.source == "archive" and len(analysed):
        names = analysed["source"].unique()
        source += f": {names[0]}" + (f" to {names[-1]}" if len(names) > 1 else "")
    write_provenance(folder, experiment, "done", done, spinup=spinup, notes=notes, source=source)
