"""SPEEDY with AMLCS's state vector: both time levels, in its units, split into its blocks."""

from collections.abc import Iterator
from contextlib import contextmanager
from datetime import datetime
from functools import cached_property
from typing import Any, Literal

import numpy as np
from pydantic import Field as Setting

import speedy
from pipeline.errors import DivergenceError, InputError
from pipeline.experiment.amlcs.files import SLICES, from_si, to_si
from pipeline.geometry import Array, Field, Geometry
from pipeline.models import Leg, Memory, Model
from pipeline.models.base import hours_to_date
from speedy.forcing import Day
from speedy.grid import EARTH_RADIUS_M

CALENDAR_START = datetime(1979, 1, 1)
_DRY_LEVELS = 2  # humidity there is in no block
#: (name, time level, level, index in a stack) of the 62 fields that are analysed.
_ANALYSED = [
    (name, time_level, index - fields.start, index)
    for time_level in (0, 1)
    for name, fields in SLICES.items()
    for index in range(fields.start + _DRY_LEVELS * (name == "TRG"), fields.stop)
]
_TIME_LEVELS, _INDICES = np.array([(time_level, index) for _, time_level, _, index in _ANALYSED]).T


class AmlcsModel(Model):
    name: str = "amlcs"
    resolution: str = "t21"
    mask: Literal[1, 2, 3] = 2
    perpetual_january: bool = False
    """Start every forecast on 1 January 1979, as AMLCS did for the references that it made."""
    first_surfaces: Any = Setting(None, exclude=True)
    """The members' surface restarts, on (member, 4, lat, lon). Default: the climatology."""
    dated = True

    @cached_property
    def core(self) -> "speedy.Model":
        return speedy.Model(self.resolution, diurnal_cycle=True)

    @cached_property
    def geometry(self) -> Geometry:
        """A field's height is the number of its block: with no vertical length, only equal heights mix."""
        fields = []
        for place, (name, time_level, level, index) in enumerate(_ANALYSED):
            block = {1: level, 2: place, 3: index}[self.mask]
            pressure = None if name == "PSG" else speedy.LEVELS_HPA[level]
            fields.append(Field(f"{name}{time_level}", pressure, float(block), time_level=time_level))
        grid = speedy.Grid(self.resolution)
        return Geometry(tuple(fields), grid.lat, grid.lon, grid.weights, EARTH_RADIUS_M / 1000)

    @property
    def bytes_per_value(self) -> int:
        return 4

    def vectors(self, stacks: Array) -> Array:
        return np.ascontiguousarray(stacks[..., _TIME_LEVELS, _INDICES, :, :].reshape(*stacks.shape[:-4], -1))

    def stacks(self, vectors: Array) -> Array:
        leading, shape = vectors.shape[:-1], self.geometry.shape
        stacks = np.zeros((*leading, 2, len(speedy.FIELDS), *shape[1:]), vectors.dtype)
        stacks[..., _TIME_LEVELS, _INDICES, :, :] = vectors.reshape(*leading, *shape)
        return stacks

    def start(self, stacks: Array, time: datetime, surfaces: Array | None) -> "speedy.State":
        """The model's state from members' stacks and surface restarts."""
        memory = {}
        if surfaces is not None:
            temperatures = surfaces[:, [0, 2]]
            memory["slabs"] = np.concatenate([temperatures, np.zeros_like(temperatures)], axis=1)
        try:
            return self.core.from_fields(to_si(stacks[:, 0]), time, to_si(stacks[:, 1]), memory)
        except ValueError as error:
            raise DivergenceError(str(error)) from None

    def stacks_of(self, state: "speedy.State") -> Array:
        return np.stack(
            [from_si(self.core.to_fields(state, 0)), from_si(self.core.to_fields(state, 1))], axis=1
        )

    def surfaces_of(self, state: "speedy.State") -> Array:
        day = Day(self.core.boundary, state.time)
        maps = state.land_temperature, day.water_temperature, state.ice_temperature, day.ice_fraction
        return np.stack(np.broadcast_arrays(*maps), axis=1)

    def forecast(self, members: Array, leg: Leg, memory: Memory) -> Array:
        time = CALENDAR_START if self.perpetual_january else hours_to_date(leg.start)
        state = self.start(self.stacks(members), time, memory.get("surfaces", self.first_surfaces))
        with blow_up_means("try a larger Nens, a smaller infla or a smaller r"):
            state = self.core.run(state, leg.duration)
        memory["surfaces"] = self.surfaces_of(state)
        return self.vectors(self.stacks_of(state))

    def climate(self, count: int, time: float, rng: np.random.Generator) -> Array:
        raise InputError("an AMLCS experiment starts from the members in its prepared folder")

    def perturb(self, state: Array, count: int, time: float, rng: np.random.Generator) -> Array:
        return self.climate(count, time, rng)


@contextmanager
def blow_up_means(cure: str) -> Iterator[None]:
    try:
        yield
    except speedy.BlowUpError as error:
        raise DivergenceError(f"{error}; {cure}") from None
