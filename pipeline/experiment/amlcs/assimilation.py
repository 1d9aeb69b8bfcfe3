"""`amlcs da`: cycle a prepared folder, and write AMLCS's error files and snapshots."""

import hashlib
import json
import logging
import shutil
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from pipeline.console import Progress
from pipeline.errors import DivergenceError, InputError
from pipeline.experiment.amlcs.files import FORMAT_VERSION, SLICES, write_by_cycle, write_state
from pipeline.experiment.amlcs.prepared import PreparedExperiment
from pipeline.experiment.amlcs.settings import Assimilation
from pipeline.experiment.cycle import cycles
from pipeline.experiment.run_folder import write_text
from pipeline.experiment.runner import locked
from pipeline.geometry import Array
from pipeline.kernels import one_blas_thread
from pipeline.plain_tables import aligned, figure
from speedy import LEVELS_HPA
from speedy.files import whole_file

log = logging.getLogger(__name__)

RECORD_FILE = "speedy-da.json"
COPIED = ("snapshots", "free_run", "initial_condition")
CYCLES_BETWEEN_SAVES = 10


@dataclass(frozen=True)
class Result:
    path: Path
    rmse: Array  # unweighted, on (background or analysis, cycle, time level, field of a stack)

    def table(self) -> str:
        """The analysis RMSE of the second time level, over the later half of the cycles."""
        count = self.rmse.shape[1]
        rmse = self.rmse[1, count // 2 :, 1].mean(axis=0)
        rows = [["hPa", *map(str, LEVELS_HPA)]]
        for name, fields in SLICES.items():
            figures = list(map(figure, rmse[fields]))
            rows.append([f"{name}1", *[""] * (len(LEVELS_HPA) - len(figures)), *figures])
        heading = (
            f"Analysis RMSE in state units, without area weights; mean of cycles {count // 2} to {count - 1}"
        )
        return "\n".join([heading, "", *aligned(rows)])


def error_norms(stack: Array, reference: Array) -> Array:
    """AMLCS's score: the L2 norm of the difference over the points of each field."""
    return np.sqrt(((stack - reference) ** 2).sum(axis=(-2, -1)))


def assimilate(path: str | Path, seed: int = 0, progress: Progress | None = None) -> Result:
    """Run the experiment that an assimilation file describes."""
    settings = Assimilation.read(path)
    experiment, folder = PreparedExperiment(settings, seed), settings.folder
    if late := [cycle for cycle in settings.snapshots if cycle >= experiment.schedule.count]:
        log.warning(
            "list_snapshots: there is no cycle %d; the last is %d", late[0], experiment.schedule.count - 1
        )
    record = _record(settings, experiment, seed)
    _require_own(folder, record)
    with locked(folder), one_blas_thread:
        _require_own(folder, record)
        write_text(folder / RECORD_FILE, json.dumps(record, indent=2) + "\n")
        for source in (file for name in COPIED for file in (settings.prepared / name).glob("[!.]*")):
            if source.is_file():
                with whole_file(folder / source.parent.name / source.name) as scratch:
                    shutil.copyfile(source, scratch)
        (folder / "time_snapshots").mkdir(exist_ok=True)
        norms = _cycle(experiment, settings, progress or (lambda done, total: None))
    return Result(folder, norms / np.sqrt(experiment.geometry.point_count))


def _record(settings: Assimilation, experiment: PreparedExperiment, seed: int) -> dict[str, Any]:
    """What fixes the numbers. The folder's name holds only some of it."""
    digest = hashlib.sha256()
    for path in experiment.inputs:
        digest.update(path.read_bytes())
    return {
        "format_version": FORMAT_VERSION,
        "infla": settings.inflation,
        "err_obs or obs_plc": settings.errors,
        "obs_steps": experiment.schedule.interval / 24,
        "seed": seed,
        "references or members": digest.hexdigest(),
    }


def _require_own(folder: Path, record: dict[str, Any]) -> None:
    if not any(folder.glob("[!.]*")):
        return
    try:
        stored = dict(json.loads((folder / RECORD_FILE).read_bytes()))
    except (OSError, ValueError, TypeError):
        reason = "results that speedy-da did not write"
    else:
        reason = next((f"results for other {key}" for key in record if stored.get(key) != record[key]), "")
    if reason:
        raise InputError(
            f"{folder} holds {reason}; move it, or name another parent folder in the column code"
        )


def _cycle(experiment: PreparedExperiment, settings: Assimilation, progress: Progress) -> Array:
    model, count, folder = experiment.model, experiment.schedule.count, settings.folder
    norms, seconds, done = np.zeros((2, count, 2, 33)), np.zeros((2, count, 1)), 0

    def save() -> None:
        for estimate, ending in enumerate(("bck", "ana")):
            write_by_cycle(folder / f"results/time_{ending}.csv", ["time"], seconds[estimate, :done])
            for level, name in ((level, name) for level in (0, 1) for name in SLICES):
                values = norms[estimate, :, level, SLICES[name]]
                write_by_cycle(folder / f"results/{name}{level}_{ending}.csv", range(values.shape[1]), values)

    try:
        for cycle in cycles(experiment):
            assert cycle.truth is not None
            for estimate, (belief, name) in enumerate(((cycle.background, "xb"), (cycle.analysis, "xa"))):
                mean = model.stacks(belief.mean.astype(np.float64))
                norms[estimate, done] = error_norms(mean, model.stacks(cycle.truth.state))
                if done in settings.snapshots:
                    time = None if model.perpetual_january else experiment.schedule.date(done)
                    path = folder / f"time_snapshots/{name}{done}.nc"
                    write_state(path, mean, model.core.grid, time, by_model=False)
            seconds[:, done, 0] = cycle.forecast_seconds, cycle.analysis_seconds
            done += 1
            del cycle, belief  # each holds an ensemble
            if done % CYCLES_BETWEEN_SAVES == 0:
                save()
            progress(done, count)
    except DivergenceError as error:
        raise DivergenceError(f"the run diverged in cycle {done}: {error}") from None
    finally:
        if done:
            save()
    return norms
