"""Everything that was observed at one time, and what became of it."""

from collections.abc import Callable
from dataclasses import dataclass
from datetime import datetime
from enum import IntEnum
from typing import Protocol

import numpy as np
from numpy.typing import NDArray

from pipeline.geometry import Array
from pipeline.observations.network import Network, Observations

__all__ = ["Batch", "Fate"]

#: The random numbers of a cycle's observations.
Randomness = Callable[[int], np.random.Generator]


class Fate(IntEnum):
    """Why an observation was or was not assimilated. The numbers are those in the run folder's files."""

    USED = 0
    WITHHELD = 1
    BELOW_GROUND = 2
    ABOVE_THE_TOP = 3
    GROSS_ERROR = 4
    DUPLICATE = 5
    MISSING = 6

    @property
    def words(self) -> str:
        return self.name.lower().replace("_", " ")


@dataclass(frozen=True)
class Batch:
    """All of one time's observations, in state units. A method is given only `offered`."""

    network: Network  # a row of H is empty where the model has no counterpart
    values: NDArray[np.float64]
    errors: NDArray[np.float64]
    fates: NDArray[np.int8]
    offered: Observations
    offered_rows: NDArray[np.intp]
    stations: NDArray[np.str_] | None = None  # by site; grid points have no names
    pressure: NDArray[np.float64] | None = None  # hPa; on the grid, observations lie on the model's levels
    height: NDArray[np.float64] | None = None  # m, of the barometers
    measured: Observations | None = None  # under a nonlinear operator; the rest is then its inverse

    def final_fates(self, assimilated: Observations | None) -> NDArray[np.int8]:
        """The fates after a method's own quality control has left `assimilated` of what was offered."""
        if assimilated is None or assimilated is self.offered:
            return self.fates
        fates = self.fates.copy()
        rejected = np.isinf(assimilated.errors) & np.isfinite(self.offered.errors)
        fates[self.offered_rows[rejected]] = Fate.GROSS_ERROR
        return fates

    def counterparts(self, state: Array) -> Array:
        """H applied to a state; NaN where the model has no counterpart."""
        seen = self.network.observe(state)
        return (
            seen if self.pressure is None else np.where(np.diff(self.network.operator.indptr), seen, np.nan)
        )


class TrueState(Protocol):
    @property
    def state(self) -> Array: ...

    @property
    def valid(self) -> NDArray[np.bool_]:
        """By field."""


class Observer(Protocol):
    """Makes each cycle's observations, and the yardstick that interpolates them."""

    def check(self, first: datetime | None, last: datetime | None) -> None:
        """Refuse, before a run begins, what would leave it without observations."""

    def batch(
        self, cycle: int, time: datetime | None, truth: TrueState | None, background: Array | None
    ) -> Batch | None:
        """None if nothing was observed. The background places observations that lie at a pressure."""

    def interpolate(self, batch: Batch) -> Array:
        """A state made from the offered observations alone; NaN in the fields that they do not reach."""
