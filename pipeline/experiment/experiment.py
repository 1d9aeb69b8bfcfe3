"""Everything that methods under comparison share: model, truth, observations and first ensemble."""

from collections.abc import Iterator
from dataclasses import replace
from functools import partial
from itertools import chain, islice, pairwise

import numpy as np

from pipeline.errors import InputError
from pipeline.experiment.config import Config
from pipeline.experiment.first_moments import with_moments
from pipeline.experiment.loading import replace_settings
from pipeline.experiment.observing import fixed_paths, make_observer
from pipeline.experiment.schedule import Schedule, plan
from pipeline.experiment.streams import Stream
from pipeline.experiment.truth import ArchivedTruth, Snapshot, Truth
from pipeline.geometry import Array
from pipeline.models.base import date_to_hours
from pipeline.observations import Batch, Observations
from pipeline.times import format_time

__all__ = ["Experiment"]


class Experiment:
    """A configuration made ready to run. `config` has the start and the archive's place fixed."""

    def __init__(self, config: Config) -> None:
        self.schedule, self._truth = self._plan(config)
        self.source = self._truth.description
        fixed: dict[str, object] = {"truth.start": self.schedule.date(0)}
        if config.truth.source in ("archive", "none"):
            fixed["truth.archive"] = config.truth.archive.expanduser().resolve()
        self.config = replace_settings(config, fixed | fixed_paths(config))
        settings = config.observations
        self.model = config.model.with_second_level() if settings.leap else config.model
        self.geometry = self.model.geometry
        self.observer = make_observer(self.config, self.model, partial(self.rng, Stream.OBSERVATIONS))

    def _plan(self, config: Config) -> tuple[Schedule, Truth]:
        return plan(config)

    def rng(self, stream: Stream, cycle: int = 0) -> np.random.Generator:
        key = self.config.seed, stream, cycle
        # The same numbers either way, but NumPy is slow to turn a tuple into words.
        return np.random.Generator(np.random.PCG64(np.array(key, np.uint32) if key[0] < 2**32 else key))

    def snapshots(self, first_cycle: int = 0) -> Iterator[Snapshot | None]:
        """The truth on the model's geometry, cycle by cycle."""
        snapshots = self._truth.snapshots(first_cycle)
        if not self.config.observations.leap:
            return snapshots
        share = self.model.step_length / self.schedule.interval
        pairs = pairwise(chain(islice(snapshots, self.schedule.count - first_cycle), [None]))
        return (now and _with_second_level(now, later, share) for now, later in pairs)

    def require_start(self) -> None:
        """A new run needs the truth of cycle 0; one that continues may have lost it to pruning."""
        if isinstance(self._truth, ArchivedTruth) and self._truth.start not in self._truth.times:
            raise InputError(
                f"truth.start: {self.config.truth.archive} has no analysis at {self.schedule.label(0)}; "
                "ingest it, or leave the key out"
            )
        for time in () if self.config.ensemble.keep == "all" else self.config.ensemble.keep:
            cycle = (date_to_hours(time) - self.schedule.start) / self.schedule.interval
            if cycle < 0 or not cycle.is_integer():
                raise InputError(
                    f"ensemble.keep: no analysis falls on {format_time(time)}; they come every "
                    f"{self.schedule.interval:g} hours from {self.schedule.label(0)}"
                )
        self.observer.check(self.schedule.date(0), self.schedule.date(self.schedule.count - 1))

    def first_members(self, truth: Snapshot) -> Array:
        ensemble, rng = self.config.ensemble, self.rng(Stream.FIRST_ENSEMBLE)
        if ensemble.start == "climate":
            members = self.model.climate(ensemble.size, self.schedule.start, rng)
        else:
            members = self.model.perturb(truth.state, ensemble.size, self.schedule.start, rng)
        return with_moments(members, ensemble.mean, ensemble.covariance)

    def batch(self, truth: Snapshot | None, cycle: int, background: Array | None = None) -> Batch | None:
        """All observations of a cycle, if it has any. Those at a pressure need the background's mean."""
        batch = self.observer.batch(cycle, self.schedule.date(cycle), truth, background)
        if not (batch and (factors := self.config.observations.error_factors)):
            return batch
        by_field = np.array([factors.get(field.variable, 1.0) for field in self.geometry.fields])
        offered = replace(batch.offered, errors=batch.offered.errors * by_field[batch.offered.network.field])
        return replace(batch, errors=batch.errors * by_field[batch.network.field], offered=offered)

    def observe(self, truth: Snapshot, cycle: int, background: Array | None = None) -> Observations:
        """The part of the batch that a method is given."""
        batch = self.batch(truth, cycle, background)
        if batch is None:
            raise InputError(
                f"nothing is observed in cycle {cycle}; choose other observations.hours or files"
            )
        return batch.offered


def _with_second_level(now: Snapshot, later: Snapshot | None, share: float) -> Snapshot:
    """Add a level one model step towards the next analysis. Without a next one, it is not observed."""
    if later is None:
        second, valid = now.state, np.zeros_like(now.valid)
    else:
        second, valid = now.state + share * (later.state - now.state), now.valid & later.valid
    return replace(now, state=np.concatenate([now.state, second]), valid=np.concatenate([now.valid, valid]))
