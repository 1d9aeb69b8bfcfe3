"""Make a forecast into its folder."""

import math
from collections import deque
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from datetime import datetime
from itertools import chain, islice
from pathlib import Path

import numpy as np
import pandas as pd

from pipeline.console import Progress
from pipeline.errors import InputError
from pipeline.experiment import Experiment, Run, cycles
from pipeline.experiment.cycle import Restart
from pipeline.experiment.observing import terrain_of
from pipeline.forecast import verification
from pipeline.forecast.folder import results_folder, write_tables
from pipeline.forecast.launch import experiment_of, require_whole_record, run_forwards, stored_analysis
from pipeline.forecast.points import METEOGRAM_COLUMNS, PROBABILITY_COLUMNS, Point
from pipeline.forecast.pressure_levels import on_pressure_levels
from pipeline.forecast.quantities import Threshold, Weather
from pipeline.forecast.verification import Verifier, later_truths
from pipeline.kernels import one_blas_thread
from pipeline.models.base import hours_to_date
from pipeline.observations.operator import Terrain
from pipeline.times import format_time, parse_time, time_stamp
from speedy.files import whole_file
from speedy.grid import FIELDS

__all__ = ["Forecast", "make_forecast"]

MAX_DAYS = 15
MAX_POINTS, MAX_THRESHOLDS = 100, 20
FIELDS_FILE, PAGE_FILE = "forecast.nc", "forecast.html"
_KEY = ("start", "time", "lead_hours")
_COLUMNS = {
    "scores": verification.COLUMNS,
    "meteogram": METEOGRAM_COLUMNS,
    "probabilities": PROBABILITY_COLUMNS,
}


@dataclass(frozen=True)
class Forecast:
    """What `make_forecast` wrote. A table for which there was nothing is empty, and has no file."""

    path: Path
    run: Run
    start: datetime | None  # None for forecasts from every cycle
    hours: int
    terrain: Terrain
    points: Sequence[Point]
    thresholds: Sequence[Threshold]
    scores: pd.DataFrame
    meteogram: pd.DataFrame
    probabilities: pd.DataFrame

    @property
    def fields_file(self) -> Path:
        return self.path / FIELDS_FILE


def make_forecast(
    run: Run | str | Path,
    days: float = 5,
    start: str | datetime | None = None,
    at: Sequence[str | tuple[float, float]] = (),
    above: Sequence[str] = (),
    below: Sequence[str] = (),
    members: bool = False,
    out: str | Path | None = None,
    progress: Progress = lambda done, total: None,
) -> Forecast:
    """Run the last analysis ensemble, or the kept one of `start`, forwards.

    `above` and `below` hold thresholds such as "rain24=10". With `start="all"` the run is cycled again, and
    a forecast from each spun-up analysis is scored; only the scores are kept.
    """
    from pipeline.forecast.page import forecast_page

    run = run if isinstance(run, Run) else Run(Path(run))
    if not 0 < days <= MAX_DAYS:
        raise InputError(f"--days must be above 0 and at most {MAX_DAYS}, not {days:g}")
    if len(at) > MAX_POINTS or len(above) + len(below) > MAX_THRESHOLDS:
        raise InputError(f"the limits are {MAX_POINTS} places and {MAX_THRESHOLDS} thresholds; ask for fewer")
    points = list(dict.fromkeys(map(Point.read, at)))
    sides = [*((text, "above") for text in above), *((text, "below") for text in below)]
    thresholds = list({one.key: one for one in (Threshold.read(*side) for side in sides)}.values())
    experiment = experiment_of(run)
    if not hasattr(experiment.model, "resolution"):
        raise InputError(f"{run.path} is a run of {experiment.model.name}; forecasts need a run of speedy")
    job = _Job(experiment, math.ceil(24 * days / experiment.schedule.interval), progress)
    if 24 % job.interval and any(one.name == "rain24" for one in thresholds):
        raise InputError(f"rain24 needs cycles that divide a day, not of {job.interval} hours; use rain")

    restart = None
    if start != "all":
        restart = stored_analysis(run, experiment, None if start is None else parse_time(start))
    elif points or thresholds or members:
        raise InputError("--from all gives only scores; leave out --at, --above, --below and --members")
    else:
        require_whole_record(run, experiment)
    time = experiment.schedule.date(restart.number) if restart else None
    folder = run.path / "forecasts" / (time_stamp(time) if time else "all") if out is None else Path(out)

    with results_folder(folder, PAGE_FILE), one_blas_thread:
        if restart:
            job.issue(restart, folder / FIELDS_FILE, points, thresholds, members)
        else:
            job.score_every_cycle(run)
            (folder / FIELDS_FILE).unlink(missing_ok=True)
        tables = {name: pd.DataFrame(job.rows[name], columns=[*_KEY, *_COLUMNS[name]]) for name in _COLUMNS}
        tables["scores"] = tables["scores"].astype({"level": "Int64"})
        write_tables(folder, tables)
        hours = job.steps * job.interval
        forecast = Forecast(folder, run, time, hours, job.terrain, points, thresholds, **tables)
        forecast_page(forecast).write(folder / PAGE_FILE)
    return forecast


class _Job:
    def __init__(self, experiment: Experiment, steps: int, progress: Progress) -> None:
        self.experiment, self.steps, self.progress = experiment, steps, progress
        self.interval = round(experiment.schedule.interval)
        self.terrain = terrain_of(experiment.config)
        self.rows: dict[str, list[tuple[object, ...]]] = {name: [] for name in _COLUMNS}

    def issue(
        self,
        restart: Restart,
        path: Path,
        points: Sequence[Point],
        thresholds: Sequence[Threshold],
        members: bool,
    ) -> None:
        import netCDF4

        from pipeline.forecast.netcdf import ForecastFile

        experiment, grid, size = self.experiment, self.terrain.grid, len(restart.analysis.members)
        truths = list(islice(later_truths(experiment, restart.number), self.steps + 1))
        verifier = Verifier(experiment, self.terrain, experiment.schedule.time(restart.number))
        start, leads = self._date(restart.number), range(0, self.steps * self.interval + 1, self.interval)
        attributes = {
            "title": f"SPEEDY {grid.resolution.upper()} ensemble forecast from {format_time(start)}",
            "source": f"{experiment.config.method.name} analysis; {experiment.source}",
            "ensemble_size": size,
        }
        with whole_file(path) as scratch, netCDF4.Dataset(scratch, "w") as dataset:
            file = ForecastFile(dataset, self.terrain, start, leads, thresholds, size * members, attributes)
            for step, weather in enumerate(self._weather(restart, self.steps)):
                file.add(step, weather)
                for point in points:
                    self._add("meteogram", restart, step, point.meteogram_rows(weather, grid))
                    self._add(
                        "probabilities", restart, step, point.probability_rows(weather, grid, thresholds)
                    )
                if (truth := truths[step]) and any(truths[1:]):
                    self._add("scores", restart, step, verifier.rows(weather, truth, truths[0]))
                self.progress(step, self.steps)

    def score_every_cycle(self, run: Run) -> None:
        experiment, first, count = self.experiment, run.provenance["spinup"], run.provenance["cycles"]
        verifier = Verifier(experiment, self.terrain, experiment.schedule.time((first + count) // 2))
        coming = later_truths(experiment, first)
        truths = deque(islice(coming, self.steps), self.steps + 1)
        for cycle in islice(cycles(experiment), first, count):
            truths.append(next(coming))
            reach = max((step for step, truth in enumerate(truths) if truth), default=0)
            for step, weather in enumerate(self._weather(cycle.restart, reach) if reach else ()):
                if truth := truths[step]:
                    self._add("scores", cycle.restart, step, verifier.rows(weather, truth, truths[0]))
            self.progress(cycle.number + 1 - first, count - first)
        if not self.rows["scores"]:
            raise InputError(f"no spun-up cycle of {run.path} has a later truth to be scored against")

    def _weather(self, restart: Restart, steps: int) -> Iterator[Weather]:
        """At the start, and after each step."""
        shape, in_a_day = self.terrain.grid.shape, 24 / self.interval
        rains: deque[np.ndarray] = deque(maxlen=math.ceil(in_a_day))
        for belief in chain([restart.analysis], islice(run_forwards(self.experiment, restart), steps)):
            fields = belief.members.reshape(len(belief.members), -1, *shape)[:, : len(FIELDS)]
            unknown = np.full(fields[:, 0].shape, np.nan, np.float32)
            if belief is not restart.analysis:
                rains.append(belief.memory["rain"].reshape(-1, *shape))
            yield on_pressure_levels(fields, self.terrain.orography) | {
                "rain": rains[-1] if rains else unknown,
                "rain24": np.sum(rains, axis=0) if len(rains) == in_a_day else unknown,
            }

    def _date(self, cycle: int) -> datetime:
        return hours_to_date(self.experiment.schedule.time(cycle))

    def _add(self, table: str, restart: Restart, step: int, rows: Iterator[tuple[object, ...]]) -> None:
        key = self._date(restart.number), self._date(restart.number + step), step * self.interval
        self.rows[table] += [(*key, *row) for row in rows]
