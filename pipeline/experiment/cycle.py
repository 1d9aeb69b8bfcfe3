"""The one cycling loop: forecast, observe, analyse."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from time import perf_counter

import numpy as np

from pipeline.errors import InputError
from pipeline.experiment.divergence import require_finite
from pipeline.experiment.experiment import Experiment
from pipeline.experiment.streams import Stream
from pipeline.experiment.truth import Snapshot
from pipeline.geometry import Array
from pipeline.methods import Belief, Window
from pipeline.models import Leg
from pipeline.observations import Batch, Observations

__all__ = ["Cycle", "Restart", "cycles"]


@dataclass(frozen=True)
class Restart:
    """All that the loop needs to go on after cycle `number`."""

    number: int
    analysis: Belief
    surface: Mapping[str, Array]


@dataclass(frozen=True)
class Cycle:
    """One finished cycle. At a missing time it has no truth or observations, and keeps its background."""

    number: int
    leg: Leg
    truth: Snapshot | None
    batch: Batch | None
    background: Belief
    analysis: Belief
    forecast_seconds: float
    analysis_seconds: float

    @property
    def observations(self) -> Observations | None:
        """What the method was given."""
        return _offered(self.batch)

    @property
    def restart(self) -> Restart:
        return Restart(self.number, self.analysis, self.truth.surface if self.truth else self.leg.surface)


def cycles(experiment: Experiment, restart: Restart | None = None) -> Iterator[Cycle]:
    """Run the configured method from the start, or from `restart`. Nothing is scored or written."""
    if restart is None:
        experiment.require_start()
    first = restart.number + 1 if restart else 0
    for number, truth in zip(
        range(first, experiment.schedule.count), experiment.snapshots(first), strict=False
    ):
        with np.errstate(over="ignore", invalid="ignore"):  # `require_finite` reports these in words
            cycle = _advance(experiment, number, truth, restart)
        restart = cycle.restart
        yield cycle
        del cycle  # its background is as large as the ensemble


def _advance(experiment: Experiment, number: int, truth: Snapshot | None, last: Restart | None) -> Cycle:
    method, time = experiment.config.method, experiment.schedule.time(number)
    leg = Leg(experiment.schedule.time(last.number), time, last.surface) if last else Leg(time, time)
    window = Window(experiment.model, leg, experiment.rng(Stream.METHOD, number))

    began = perf_counter()
    if last:
        background = method.forecast(last.analysis, window)
    else:
        assert truth is not None
        background = method.begin(experiment.first_members(truth), window)
    require_finite(background, "background", experiment.geometry)

    forecast_done = perf_counter()
    batch = experiment.batch(truth, number, background.mean)
    observations = _offered(batch)
    if batch and (measured := batch.measured):
        observations = measured if method.nonlinear_observations else measured.linearised(background.members)
    analysis = method.assimilate(background, observations, window) if observations else background
    _require_belief(analysis, experiment)
    require_finite(analysis, "analysis", experiment.geometry)
    seconds = forecast_done - began, perf_counter() - forecast_done
    return Cycle(number, leg, truth, batch, background, analysis, *seconds)


def _require_belief(analysis: object, experiment: Experiment) -> None:
    """A user's own method may return something else, which would otherwise fail far from its cause."""
    size = experiment.geometry.size
    if not isinstance(analysis, Belief):
        found = type(analysis).__name__
    elif np.shape(analysis.members)[1:] != (size,):
        found = f"members of shape {np.shape(analysis.members)}"
    else:
        return
    raise InputError(
        f"{experiment.config.method.name} returned {found}; an analysis is a Belief whose members "
        f"have the shape (member, {size})"
    )


def _offered(batch: Batch | None) -> Observations | None:
    return batch.offered if batch and batch.offered.network.size else None
