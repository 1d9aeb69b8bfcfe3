"""The states that are observed and scored against: archived analyses, or a simulation."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field
from datetime import datetime, timedelta
from functools import partial
from itertools import count
from typing import TYPE_CHECKING, Protocol

import numpy as np
from numpy.typing import NDArray

from pipeline.geometry import Array
from pipeline.methods.concurrency import beside
from pipeline.models import Leg, Memory, Model

if TYPE_CHECKING:
    from pipeline.ingest import Archive

SURFACE_FIELDS = ("sst", "sea_ice", "snow", "soil_water", "soil_water_deep")

#: The model that simulates the truth for each resolution: finer than its control forecast too, up to T106.
FINER = {"t21": "t63", "t30": "t63", "t47": "t106", "t63": "t106", "t106": "t106"}


@dataclass(frozen=True)
class Snapshot:
    """The truth at one time."""

    state: Array
    valid: NDArray[np.bool_]  # by field; a filled one is neither observed nor scored
    source: str
    surface: Mapping[str, Array] = field(default_factory=dict)
    checksum: str = ""


class Truth(Protocol):
    @property
    def description(self) -> str: ...

    def snapshots(self, first_cycle: int) -> Iterator[Snapshot | None]:
        """One for each cycle from `first_cycle` on, without end; None where a time is missing."""


@dataclass(frozen=True)
class ArchivedTruth:
    archive: "Archive"
    times: frozenset[datetime]  # fixed when the run begins, while an ingest may go on
    start: datetime
    interval: timedelta
    description = "archived analyses"

    def snapshots(self, first_cycle: int) -> Iterator[Snapshot | None]:
        for cycle in count(first_cycle):
            time = self.start + cycle * self.interval
            yield _archived_snapshot(self.archive, time) if time in self.times else None


def _archived_snapshot(archive: "Archive", time: datetime) -> Snapshot:
    arrays, attributes = archive.read_arrays(time)
    filled = [arrays[f"{variable}_filled"] for variable in ("t", "u", "v", "q")]
    kind = attributes.get("kind", "analysis")
    source = ", ".join(attributes.get("source", "archive").splitlines())
    return Snapshot(
        state=np.concatenate([arrays[variable].ravel() for variable in ("t", "u", "v", "q", "ps")]),
        valid=np.concatenate([*filled, [0]]) == 0,
        source=source + ("" if kind == "analysis" else f" ({kind})"),
        surface={name: arrays[name] for name in SURFACE_FIELDS if name in arrays},
        checksum=" ".join(attributes.get("source_checksum", "").splitlines()),
    )


@dataclass(frozen=True)
class TwinTruth:
    """A run of the forecast model, or of `truth.model`. A resumed run simulates it again from cycle 0."""

    model: Model
    start: float
    interval: float
    seed: tuple[int, ...]
    size: int  # of the forecast model's state, which a richer truth has at the head of its own
    description = "simulated truth, a twin run of the model"

    def snapshots(self, first_cycle: int) -> Iterator[Snapshot]:
        rng = np.random.default_rng(self.seed)
        states = self.model.first_truth(self.start, rng)[None]
        valid = np.ones(self.size // self.model.geometry.point_count, bool)
        memory: Memory = {}
        for cycle in count():
            if cycle >= first_cycle:
                yield Snapshot(states[0, : self.size], valid, "simulated")
            time = self.start + cycle * self.interval
            states = self.model.forecast(states, Leg(time, time + self.interval), memory)
            states = self.model.add_noise(states, rng)


@dataclass(frozen=True)
class SampleTruth:
    """The bundled real state, evolved by a finer model with stochastic physics."""

    resolution: str
    hours: int

    @property
    def description(self) -> str:
        return (
            f"simulated truth, a real NCEP state evolved by SPEEDY {FINER[self.resolution].upper()} with SPPT"
        )

    @staticmethod
    def start() -> datetime:
        from pipeline.ingest import sample_state
        from speedy.datasets import dataset_time

        return dataset_time(sample_state("t21"))

    def snapshots(self, first_cycle: int) -> Iterator[Snapshot]:
        import speedy
        from pipeline.ingest import change_resolution, sample_state

        model = speedy.Model(FINER[self.resolution], diurnal_cycle=True, sppt=True)
        state = model.from_xarray(sample_state(model.grid.resolution))
        for cycle in count():
            later = beside(partial(model.run, state, self.hours))
            if cycle >= first_cycle:
                fine = speedy.fields_to_dataset(model.to_fields(state)[0], model.grid, state.time)
                coarse = speedy.dataset_to_fields(change_resolution(fine, self.resolution))
                yield Snapshot(coarse.ravel(), np.ones(len(speedy.FIELDS), bool), "simulated")
            state = later()
