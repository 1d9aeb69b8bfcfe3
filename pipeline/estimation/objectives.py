"""What a filter's settings are judged by. Each cycle gives a row of terms; a cost takes their totals."""

from abc import ABC, abstractmethod
from collections.abc import Iterator
from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from pipeline.errors import DivergenceError, InputError
from pipeline.estimation.likelihood import ensemble_log_density, local_log_density
from pipeline.estimation.predictions import Prediction
from pipeline.estimation.record import Record, Replay, Step
from pipeline.estimation.settings import EstimateSettings
from pipeline.experiment import Config
from pipeline.experiment.streams import Stream
from pipeline.geometry import Array
from pipeline.methods import Window
from pipeline.methods.ensemble_filter import EnsembleFilter
from pipeline.observations.batch import Fate


@dataclass(frozen=True)
class Objective(ABC):
    """Scores cycles `first` to `stop` − 1 of a record."""

    record: Record
    first: int
    stop: int
    lead: int = 1
    label: ClassVar[str]
    sign: ClassVar[int] = 1  # of the figure that is shown, as against the cost

    def __call__(self, config: Config) -> Array | None:
        """(cycle, term), or None if the filter diverges."""
        try:
            with np.errstate(over="ignore", invalid="ignore"):
                rows = np.array(list(self.rows(self.record.replay(config))))
        except (DivergenceError, np.linalg.LinAlgError):
            return None
        if not rows.size:
            raise InputError(
                f"cycles {self.first} to {self.stop - 1} have no observations to give the {self.label}; "
                "use more cycles, or a shorter cycle.spinup"
            )
        return rows if np.isfinite(rows).all() else None

    def rows(self, replay: Replay) -> Iterator[Array]:
        for step in replay.steps(self.stop):
            if step.number >= self.first and step.observations:
                yield self.terms(step, replay)

    def terms(self, step: Step, replay: Replay) -> Array:
        raise NotImplementedError

    @abstractmethod
    def cost(self, totals: Array) -> float: ...


class Likelihood(Objective):
    label, sign = "log-likelihood", -1

    def terms(self, step: Step, replay: Replay) -> Array:
        assert step.observations
        seen = Prediction.of(step.background, step.observations)
        if not seen.departures.size:
            return np.zeros(1)
        return np.array([ensemble_log_density(seen.departures, seen.deviations, seen.variances)])

    def cost(self, totals: Array) -> float:
        return -float(totals[0])


class LocalLikelihood(Likelihood):
    label = "local log-likelihood"

    def terms(self, step: Step, replay: Replay) -> Array:
        assert step.observations
        seen, network = Prediction.of(step.background, step.observations), step.observations.network
        method, geometry = replay.config.method, replay.geometry
        taper = np.eye(len(geometry.fields))
        if isinstance(method, EnsembleFilter):
            size = len(step.background.members)
            taper = method.localization(geometry, step.observations, size).field_weights(geometry)
        places = network.site[seen.rows], network.field[seen.rows]
        return np.array([local_log_density(seen.departures, seen.deviations, seen.variances, *places, taper)])


class Withheld(Objective):
    """RMS of withheld observation minus analysis, in observation errors; a geometric mean over fields."""

    label = "withheld misfit"

    def terms(self, step: Step, replay: Replay) -> Array:
        assert step.batch
        batch, fields = step.batch, len(replay.geometry.fields)
        squares = ((batch.values - batch.counterparts(step.analysis.mean)) / batch.errors) ** 2
        kept = (batch.fates == Fate.WITHHELD) & np.isfinite(squares)
        field = batch.network.field[kept]
        return np.hstack([np.bincount(field, squares[kept], fields), np.bincount(field, None, fields)])

    def cost(self, totals: Array) -> float:
        squares, counts = totals.reshape(2, -1)
        if not counts.any():
            raise InputError("no observation was withheld in the scored cycles; raise observations.withheld")
        return float(np.exp(np.log(squares[counts > 0] / counts[counts > 0]).mean() / 2))


class SpreadSkill(Objective):
    """The mean over fields and leads of ln²(RMS departure / predicted spread), with R in the spread."""

    label = "spread-skill mismatch"

    def rows(self, replay: Replay) -> Iterator[Array]:
        fields, forecast, lead = len(replay.geometry.fields), None, 0
        for step in replay.steps(self.stop):
            if step.number < self.first:
                continue
            if forecast is None or lead == self.lead - 1:
                forecast, lead, sums = step.background, 0, np.zeros((2, self.lead, fields))
            else:
                window = Window(replay.model, step.leg, replay.rng(Stream.DIAGNOSTICS, step.number))
                forecast, lead = replay.config.method.forecast(forecast, window), lead + 1
            if step.observations:
                seen = Prediction.of(forecast, step.observations)
                field = step.observations.network.field[seen.rows]
                spread = (seen.deviations**2).sum(axis=0) + seen.variances
                sums[:, lead] = [np.bincount(field, terms, fields) for terms in (seen.departures**2, spread)]
            if lead == self.lead - 1 and sums.any():
                yield sums.ravel()

    def cost(self, totals: Array) -> float:
        squares, spread = totals.reshape(2, -1)
        return float(np.mean((np.log(squares[spread > 0] / spread[spread > 0]) / 2) ** 2))


OBJECTIVES: dict[str, type[Objective]] = {
    "likelihood": Likelihood,
    "local-likelihood": LocalLikelihood,
    "withheld": Withheld,
    "spread-skill": SpreadSkill,
}


def is_localized(config: Config) -> bool:
    method = config.method
    return getattr(method, "taper", "none") != "none" or getattr(method, "radius", None) is not None


def filter_objective(record: Record, settings: EstimateSettings, first: int, stop: int) -> Objective:
    default = "local-likelihood" if is_localized(record.config) else "likelihood"
    name = settings.objective if settings.objective in OBJECTIVES else default
    if name == "withheld" and not record.config.observations.withheld:
        raise InputError('estimate.objective = "withheld" needs observations.withheld, such as 0.2')
    return OBJECTIVES[str(name)](record, first, stop, settings.lead or 1)
