"""The one way in which estimators see an experiment: its cycles, without the truth."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import lru_cache
from itertools import islice
from uuid import uuid4

from pipeline.experiment import Config, Experiment, cycles, replace_settings
from pipeline.experiment.truth import Snapshot
from pipeline.kernels import one_blas_thread
from pipeline.methods import Belief
from pipeline.models import Leg, Model
from pipeline.observations import Batch, Observations

PHYSICS_PREFIX = "model.parameters."
KEPT_VALUES = 25_000_000  # of the states behind the observations; a longer record is made anew each time
SNAPSHOT_OVERHEAD = 100  # in values


@dataclass(frozen=True)
class Step:
    """A cycle without its truth. What is put in the analysis's memory reaches the next forecast."""

    number: int
    leg: Leg
    batch: Batch | None
    observations: Observations | None
    background: Belief
    analysis: Belief


def physics_constants(model: Model) -> dict[str, float]:
    """SPEEDY's, whether configured or standard. Other models have theirs as plain settings."""
    if model.name != "speedy":
        return {}
    import speedy

    settings = model.model_dump()
    return speedy.Parameters(**settings["parameters"]).values(settings["resolution"])


class Record:
    """The observations of a configuration, which stay the same whatever settings are tried on them."""

    def __init__(self, config: Config) -> None:
        if config.truth.source == "twin":
            # What `[truth.model]` leaves out would change along with the model that is being estimated.
            twin = config.truth.model or config.model
            pinned = {f"truth.{PHYSICS_PREFIX}{name}": x for name, x in physics_constants(twin).items()}
            config = replace_settings(config, {"truth.model": twin.model_dump(mode="json")} | pinned)
        experiment = Experiment(config)
        experiment.require_start()
        self.config, self.count = experiment.config, experiment.schedule.count
        self._token = uuid4().hex  # a worker outlives an estimate, and an archive may change

    def replay(self, config: Config) -> "Replay":
        return Replay(config, _kept(self._token), self.count)


@lru_cache(maxsize=1)
def _kept(token: str) -> list[Snapshot | None]:
    return []


class Replay(Experiment):
    """An experiment that does not simulate or read its record a second time."""

    def __init__(self, config: Config, kept: list[Snapshot | None], count: int) -> None:
        super().__init__(config)
        self._kept, self._count = kept, count

    def snapshots(self, first_cycle: int = 0) -> Iterator[Snapshot | None]:
        if self._count * (self.geometry.size + SNAPSHOT_OVERHEAD) > KEPT_VALUES:
            return super().snapshots(first_cycle)
        if not self._kept:
            self._kept[:] = list(islice(super().snapshots(), self._count))
        return iter(self._kept[first_cycle:])

    def steps(self, count: int) -> Iterator[Step]:
        with one_blas_thread:
            for cycle in islice(cycles(self), count):
                yield Step(
                    cycle.number, cycle.leg, cycle.batch, cycle.observations, cycle.background, cycle.analysis
                )
