"""Run every combination of a sweep on a cluster, or continue the sweep that is there."""

import logging
import os
import re
import shutil
import threading
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from dataclasses import dataclass, replace
from pathlib import Path

from filelock import FileLock

from pipeline.console import Progress
from pipeline.errors import DivergenceError, InputError, SpeedyDAError
from pipeline.experiment.cluster import Cluster, open_cluster, usable_cores
from pipeline.experiment.config import Config
from pipeline.experiment.experiment import Experiment
from pipeline.experiment.loading import replace_settings
from pipeline.experiment.resources import memory_limit, memory_needed, require_memory
from pipeline.experiment.run_folder import RUNS, Run, require_same_run, stored_settings
from pipeline.experiment.runner import add_report, locked, run_prepared
from pipeline.experiment.schedule import plan as plan_schedule
from pipeline.experiment.shared_work import SharingExperiment, worth_sharing
from pipeline.experiment.sweep_folder import SWEEP_FILE, Sweep, SweptRun, write_record, write_summary
from pipeline.experiment.sweep_plan import SweepPlan, digest
from pipeline.kernels import one_blas_thread
from pipeline.times import time_stamp

__all__ = ["run_sweep"]

log = logging.getLogger(__name__)

SHARED = ".shared"
_one_job_at_a_time = threading.Lock()  # in each process, since the NetCDF library is not thread-safe


@dataclass(frozen=True)
class _Job:
    config: Config
    sweep: Path  # absolute
    directory: Path  # that relative paths among the settings start from
    name: str = ""


def run_sweep(
    plan: SweepPlan,
    out: str | Path | None = None,
    *,
    scheduler: str | None = None,
    workers: int | None = None,
    progress: Progress | None = None,
) -> Sweep:
    """Do the runs that are not finished, then write summary.csv and report.html. A failed run is recorded.

    The runs go to the Dask `scheduler`, or else to `workers` local processes (default: as many as the cores
    and the memory allow). `progress` is called with the runs ended and their total.
    """
    starts = _stored_starts(Path(out)) if out is not None else {}
    configs = _on_the_same_truth([run.config for run in plan.runs], starts)
    folder = _default_folder(plan.title, configs) if out is None else Path(out)
    runs = [
        SweptRun(run.name, run.values, *_stored_status(folder / run.name, config))
        for run, config in zip(plan.runs, configs, strict=True)
    ]
    waiting = [index for index, run in enumerate(runs) if run.status == "waiting"]
    # The dearest first, so that no worker is left with a long run at the end.
    waiting.sort(key=lambda index: -_rough_cost(configs[index]))
    jobs = [_Job(configs[index], folder.resolve(), Path.cwd(), runs[index].name) for index in waiting]
    if len(jobs) < len(runs):
        log.info("%d of the %d runs in %s are finished already", len(runs) - len(jobs), len(runs), folder)
    if left_out := _left_out(folder, runs):
        log.warning(
            "summary.csv and the report will leave out %d of the finished runs in %s, as they are not in "
            "this sweep; their folders stay",
            left_out,
            folder,
        )
    if workers is None and jobs:
        workers = _workers_that_fit([job.config for job in jobs])
    report = progress or (lambda done, total: None)

    with open_cluster(scheduler, workers) if jobs else open_cluster(workers=1) as cluster, locked(folder):
        write_record(folder, plan.title, plan.keys, starts, runs)
        _share(cluster, jobs)
        report(len(runs) - len(jobs), len(runs))
        for ended, (position, outcome) in enumerate(cluster.outcomes(_run, jobs), 1):
            runs[waiting[position]] = _with_outcome(runs[waiting[position]], outcome)
            report(len(runs) - len(jobs) + ended, len(runs))
        write_record(folder, plan.title, plan.keys, starts, runs)
        sweep = Sweep(folder)
        write_summary(sweep)
        add_report(folder)
        shutil.rmtree(folder / SHARED, ignore_errors=True)
    return sweep


def _stored_starts(folder: Path) -> dict[str, str]:
    if (folder / SWEEP_FILE).exists():
        return dict(Sweep(folder).record["starts"])
    if folder.exists() and (not folder.is_dir() or any(path.name[0] != "." for path in folder.iterdir())):
        raise InputError(f"{folder} exists and is not a sweep's folder; name a new or empty folder")
    return {}


def _left_out(folder: Path, runs: Sequence[SweptRun]) -> int:
    earlier = Sweep(folder).runs if (folder / SWEEP_FILE).exists() else []
    return len({run.name for run in earlier if run.status == "done"} - {run.name for run in runs})


def _on_the_same_truth(configs: Sequence[Config], starts: dict[str, str]) -> list[Config]:
    """Give the runs on one archive one first date, which `starts` keeps while the archive grows."""

    def archive_of(config: Config) -> str:
        floating = config.truth.source == "archive" and config.truth.start is None
        return str(config.truth.archive.expanduser().resolve()) if floating else ""

    earliest: dict[str, list[str]] = {}
    for config in configs:
        if (archive := archive_of(config)) and archive not in starts:
            earliest.setdefault(archive, []).append(plan_schedule(config)[0].label(0))
    starts |= {archive: min(dates) for archive, dates in earliest.items()}
    return [
        replace_settings(config, {"truth.start": starts[archive]})
        if (archive := archive_of(config))
        else config
        for config in configs
    ]


def _default_folder(title: str, configs: Sequence[Config]) -> Path:
    dates = [time_stamp(config.truth.start) for config in configs if config.truth.start]
    words = ["sweep", title[:60], *sorted(dates)[:1], digest([config.values() for config in configs])]
    return RUNS / re.sub(r"[^\w-]+", "_", "-".join(dict.fromkeys(words)))


def _stored_status(folder: Path, config: Config) -> tuple[str, str]:
    """A run that diverged would only do so again; one that failed is tried anew."""
    if stored := stored_settings(folder):
        experiment, facts = Experiment(config), Run(folder).provenance
        require_same_run(folder, stored, experiment.config)
        if facts["status"] == "diverged":
            return "diverged", facts.get("message", "")
        if facts["status"] == "done" and facts["cycles"] >= experiment.schedule.count:
            return "done", ""
    return "waiting", ""


def _rough_cost(config: Config) -> float:
    return config.ensemble.size * config.model.geometry.size * (1 + config.observations.stride**-2)


def _workers_that_fit(configs: Sequence[Config]) -> int:
    needs = [
        need for need in map(memory_needed, configs) if need <= memory_limit()
    ]  # the others fail at once
    return int(max(min(usable_cores(), len(configs), memory_limit() / max(needs, default=1)), 1))


def _share(cluster: Cluster, jobs: Sequence[_Job]) -> None:
    """If shared work fails, each run meets the failure itself and reports it."""
    if not jobs:
        return
    if cluster.client and not all(cluster.client.run(os.path.exists, jobs[0].sweep / SWEEP_FILE).values()):
        raise InputError(
            f"a worker cannot see {jobs[0].sweep}; give --out on a file system that they all share"
        )
    if cluster.client and max(cluster.client.nthreads().values(), default=1) > 1:
        log.warning("a worker does one run at a time; start more of them, each with --nthreads 1")
    truths, ensembles = worth_sharing([job.config for job in jobs])
    for function, configs in ((_save_truth, truths), (_save_first_members, ensembles)):
        list(cluster.outcomes(function, [replace(jobs[0], config=config) for config in configs]))


def _with_outcome(run: SweptRun, outcome: object) -> SweptRun:
    if not isinstance(outcome, Exception):
        return replace(run, status="done")
    status = "diverged" if isinstance(outcome, DivergenceError) else "failed"
    message = str(outcome) if isinstance(outcome, SpeedyDAError) else f"{type(outcome).__name__}: {outcome}"
    log.warning("%s: %s", run.name, message)
    return replace(run, status=status, message=message)


@contextmanager
def _prepared(job: _Job) -> Iterator[SharingExperiment]:
    with _one_job_at_a_time, one_blas_thread:
        with suppress(OSError):
            os.chdir(job.directory)
        require_memory(job.config)
        yield SharingExperiment(job.config, job.sweep / SHARED)


def _save_truth(job: _Job) -> None:
    with _prepared(job) as experiment:
        experiment.save_truth()


def _save_first_members(job: _Job) -> None:
    with _prepared(job) as experiment:
        experiment.save_first_members()


def _run(job: _Job) -> None:
    # A worker that was given up for lost, or one of an interrupted sweep, may still be at this run.
    with _prepared(job) as experiment, FileLock(job.sweep / SHARED / f"{job.name}.lock"):
        run_prepared(experiment, job.sweep / job.name)
