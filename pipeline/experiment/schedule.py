"""When the analyses are made, and where their truth comes from."""

from dataclasses import dataclass
from datetime import datetime, timedelta
from itertools import pairwise

from pipeline.errors import InputError
from pipeline.experiment.config import Config
from pipeline.experiment.observing import NoTruth, observed_window
from pipeline.experiment.streams import Stream
from pipeline.experiment.truth import ArchivedTruth, SampleTruth, Truth, TwinTruth
from pipeline.models.base import date_to_hours, hours_to_date
from pipeline.times import format_time

TWIN_START = datetime(2001, 1, 1)
MAX_GAP = timedelta(days=366)  # a longer one is a stray file rather than a break in the record


@dataclass(frozen=True)
class Schedule:
    """Times are in the model's unit."""

    start: float
    interval: float
    count: int  # cycles for which the truth reaches
    dated: bool

    def time(self, cycle: int) -> float:
        return self.start + cycle * self.interval

    def date(self, cycle: int) -> datetime | None:
        return hours_to_date(self.time(cycle)) if self.dated else None

    def label(self, cycle: int) -> str:
        date = self.date(cycle)
        return date.isoformat() if date else f"{self.time(cycle):.10g}"


def plan(config: Config) -> tuple[Schedule, Truth]:
    model, cycle, start = config.model, config.cycle, config.truth.start
    if config.truth.source == "none":
        return _plan_without_truth(config)
    if config.truth.source == "archive" or cycle.count == "all":
        return _plan_archive(config)
    interval = float(cycle.hours or (cycle.steps or 1) * model.step_length)
    if config.truth.source == "twin":
        first = date_to_hours(start or TWIN_START) if model.dated else 0.0
        truth = TwinTruth(
            config.truth.model or model, first, interval, (config.seed, Stream.TRUTH), model.geometry.size
        )
        return Schedule(first, interval, cycle.count, model.dated), truth
    sampled = SampleTruth.start()
    if start not in (None, sampled):
        raise InputError(f"truth.start: the sample begins at {format_time(sampled)}; leave the key out")
    schedule = Schedule(date_to_hours(sampled), interval, cycle.count, True)
    return schedule, SampleTruth(_resolution(config), round(interval))


def _resolution(config: Config) -> str:
    resolution = getattr(config.model, "resolution", None)
    if resolution is None:
        raise InputError(f'the model {config.model.name} is not on a SPEEDY grid; set truth.source = "twin"')
    return str(resolution)


def _plan_without_truth(config: Config) -> tuple[Schedule, Truth]:
    from pipeline.ingest import Archive

    (start, count), hours = observed_window(config), float(config.cycle.hours or 0)
    archive = Archive(config.truth.archive, _resolution(config))
    surfaces = ArchivedTruth(archive, frozenset(archive.times()), start, timedelta(hours=hours))
    return Schedule(date_to_hours(start), hours, count, True), NoTruth(surfaces, config.model.geometry)


def _plan_archive(config: Config) -> tuple[Schedule, Truth]:
    from pipeline.ingest import Archive

    resolution, wanted = _resolution(config), config.cycle.count
    archive = Archive(config.truth.archive, resolution)
    times = archive.times()
    if not times:
        raise InputError(
            f"the archive {config.truth.archive} has no {resolution} analyses; fill it with `speedy-da ingest"
            f"{'' if resolution == 't21' else f' --resolution {resolution}'}`, or set truth.source=sample"
        )
    interval = timedelta(hours=config.cycle.hours or 0)
    start = config.truth.start
    if start is None and wanted == "all":
        start = times[0]
    elif start is None:
        ages = ((time, (times[-1] - time) / interval) for time in times)
        start = next(time for time, age in ages if age.is_integer() and age < int(wanted))
    steps = [(time - start) // interval for time in times if time >= start and not (time - start) % interval]
    if wanted != "all" and steps and steps[-1] >= wanted:
        steps = [*(step for step in steps if step < wanted), wanted - 1]
    for before, after in pairwise(steps):
        if (after - before) * interval > MAX_GAP:
            raise InputError(
                f"the archive has nothing for over a year after {format_time(start + before * interval)}; "
                "set truth.start after the gap, or a smaller cycle.count"
            )
    schedule = Schedule(date_to_hours(start), interval / timedelta(hours=1), max(steps, default=-1) + 1, True)
    return schedule, ArchivedTruth(archive, frozenset(times), start, interval)
