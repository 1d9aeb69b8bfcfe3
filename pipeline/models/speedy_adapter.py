"""SPEEDY as the cycle sees it: state vectors of grid-point t, u, v, q and ps."""

import math
import zlib
from dataclasses import fields as dataclass_fields
from functools import cache, cached_property
from pathlib import Path
from typing import Any, ClassVar, Literal

import numpy as np
from pydantic import Field, PrivateAttr, field_validator

import speedy
from pipeline import geometry
from pipeline.errors import DivergenceError, InputError
from pipeline.geometry import Array, Geometry
from pipeline.models import speedy_climate
from pipeline.models.base import Leg, Memory, Model, hours_to_date
from pipeline.models.speedy_refinement import coarsen, refine, refine_state
from pipeline.settings import suggestion
from speedy.grid import EARTH_RADIUS_M

__all__ = ["Speedy"]

MEMORY = "speedy/"  # the land and ice temperatures, and the pattern of SPPT
PARAMETER_NAMES = tuple(field.name for field in dataclass_fields(speedy.Parameters))
TWIN_PARTING_HOURS = 30 * 24  # the truth's first state then owes nothing to the members' samples
#: The resolution of the control forecast that holds all the scales of each grid.
REFINED = {"t21": "t47", "t30": "t47", "t47": "t63"}
_UNITS = {"t": ("K", 1.0), "u": ("m/s", 1.0), "v": ("m/s", 1.0), "q": ("g/kg", 1e3), "ps": ("hPa", 1e-2)}


@cache
def _geometry(grid: speedy.Grid, time_levels: int) -> Geometry:
    sigma = dict(zip(speedy.LEVELS_HPA, speedy.SIGMA, strict=True))
    fields = tuple(
        geometry.Field(
            name,
            level,
            math.log(sigma[level]) if level else 0.0,
            *_UNITS[name],
            time_level,
            0 if name == "q" else -np.inf,
        )
        for time_level in range(time_levels)
        for name, level in speedy.FIELDS
    )
    return Geometry(fields, grid.lat, grid.lon, grid.weights, EARTH_RADIUS_M / 1000, grid.truncation)


class Speedy(Model):
    """The SPEEDY atmospheric model."""

    name: str = "speedy"
    dated: ClassVar[bool] = True
    resolution: Literal["t21", "t30", "t47", "t63", "t106"] = "t21"
    """The spectral truncation."""
    precision: Literal["single", "double"] = "single"
    """Of the model and the ensemble."""
    diurnal_cycle: bool = True
    """Whether sunlight follows the hour of the day."""
    real_surface: bool = True
    """Use the archive's sea temperature, ice, snow and soil water where it has them."""
    sppt: bool = False
    """Stochastically perturbed physics."""
    boundary: Path | None = None
    """A NetCDF file in place of the shipped orography and surface climatology."""
    parameters: dict[str, float] = Field(default_factory=dict)
    """Physics constants that differ from the standard ones; docs/model.md lists them."""

    _time_levels: int = PrivateAttr(1)

    @field_validator("resolution", mode="before")
    @classmethod
    def _any_case(cls, value: Any) -> Any:
        return value.strip().lower() if isinstance(value, str) else value

    @field_validator("parameters")
    @classmethod
    def _known_parameters(cls, values: dict[str, float]) -> dict[str, float]:
        for name in values.keys() - PARAMETER_NAMES:
            raise ValueError(f"there is no parameter {name}; {suggestion(name, PARAMETER_NAMES)}")
        speedy.Parameters(**values)
        return values

    @cached_property
    def grid(self) -> speedy.Grid:
        return speedy.Grid(self.resolution)

    @property
    def geometry(self) -> Geometry:
        return _geometry(self.grid, self._time_levels)

    @property
    def bytes_per_value(self) -> int:
        return 4 if self.precision == "single" else 8

    @property
    def step_length(self) -> float:
        return self._engine().step_seconds / 3600

    def with_second_level(self) -> "Speedy":
        model = self.model_copy()
        model._time_levels = 2
        return model

    def forecast(self, members: Array, leg: Leg, memory: Memory) -> Array:
        """`memory["parameter/<name>"]` sets a constant by member; `memory["rain"]` gets the leg's, in mm."""
        engine = self._engine(parameters=self._member_parameters(memory), seed=_sppt_seed(members))
        levels = members.reshape(len(members), self._time_levels, -1, *self.grid.shape).swapaxes(0, 1)
        state = self._run(engine, list(levels), leg, memory)
        assert state.rain is not None
        memory["rain"] = state.rain.reshape(len(members), -1)
        if self._time_levels == 1:
            return engine.to_fields(state).reshape(len(members), -1)
        return np.hstack([engine.to_fields(state), engine.to_fields(state, 1)]).reshape(len(members), -1)

    def forecast_memory(self, members: Array, leg: Leg, memory: Memory) -> Memory:
        needed = {key: array for key, array in memory.items() if key.startswith(("speedy/", "parameter/"))}
        if self.sppt and "speedy/generators" not in needed:  # a member's seed depends on its place among all
            fields = members.reshape(len(members), self._time_levels, -1, *self.grid.shape)[:, 0]
            state = self._engine(seed=_sppt_seed(members)).from_fields(fields, hours_to_date(leg.start))
            needed["speedy/generators"] = state.memory["generators"]
        return needed

    def refined_forecast(self, state: Array, leg: Leg, memory: Memory) -> Array | None:
        """The state plus the change that a finer model makes of it. That one keeps its smallest scales."""
        if self.resolution not in REFINED:
            return None
        engine = self._engine(REFINED[self.resolution], sppt=False, precision="single")
        grids, levels = (self.grid, engine.grid), state.reshape(self._time_levels, -1, *self.grid.shape)
        now = levels[0].astype(np.float32)
        if "fields" in memory:
            fields = memory["fields"] + refine(now - memory["expected"], *grids)
        else:
            fields = refine_state(now, self._engine().boundary, engine.boundary)
        surface = {name: _nearest(values, *grids) for name, values in leg.surface.items()}
        try:
            later = self._run(engine, [fields], Leg(leg.start, leg.end, surface), memory)
        except DivergenceError:
            memory.clear()  # it is only an aid, and starts afresh next time
            return None
        memory["fields"] = engine.to_fields(later)[0]
        change = coarsen(memory["fields"] - fields, *grids)
        memory["expected"] = now + change
        return (levels + change).ravel()

    def climate(self, count: int, time: float, rng: np.random.Generator) -> Array:
        states = self._climate(time).draw_states(count, rng)
        if self.grid != speedy_climate.GRID or self.boundary:
            boundaries = speedy.Boundary.load(speedy_climate.GRID), self._engine().boundary
            states = self._each(states, lambda state: refine_state(state, *boundaries))
        return self._physical(self._vectors(states))

    def perturb(self, state: Array, count: int, time: float, rng: np.random.Generator) -> Array:
        members = self.random_changes(count, time, rng)
        members *= np.sqrt(self.typical_change(time))
        members += state
        return self._physical(members)

    def first_truth(self, time: float, rng: np.random.Generator) -> Array:
        return self.forecast(self.climate(1, time, rng), Leg(time - TWIN_PARTING_HOURS, time), {})[0]

    def typical_change(self, time: float) -> Array:
        deviation = self._climate(time).changes.deviation
        return self._vectors(_nearest(deviation, speedy_climate.GRID, self.grid)[None])[0] ** 2

    def random_changes(self, count: int, time: float, rng: np.random.Generator) -> Array:
        changes = self._climate(time).draw_changes(count, rng)
        if self.grid != speedy_climate.GRID:
            changes = self._each(changes, lambda change: refine(change, speedy_climate.GRID, self.grid))
        return self._vectors(changes)

    def _engine(self, resolution: str | None = None, **changes: Any) -> speedy.Model:
        settings = {name: getattr(self, name) for name in ("precision", "diurnal_cycle", "sppt", "boundary")}
        settings["parameters"] = speedy.Parameters(**self.parameters)
        try:
            return speedy.Model(resolution or self.resolution, **settings | changes)
        except ValueError as error:
            raise InputError(f"model.boundary: {error}") from None

    def _member_parameters(self, memory: Memory) -> speedy.Parameters | list[speedy.Parameters]:
        own = {
            name: memory[key].tolist() for name in PARAMETER_NAMES if (key := f"parameter/{name}") in memory
        }
        try:
            members = (dict(zip(own, values, strict=True)) for values in zip(*own.values(), strict=True))
            sets = [speedy.Parameters(**self.parameters | member) for member in members]
        except ValueError as error:
            raise DivergenceError(str(error)) from None
        return sets or speedy.Parameters(**self.parameters)

    def _run(self, engine: speedy.Model, levels: list[Array], leg: Leg, memory: Memory) -> speedy.State:
        kept = {key.removeprefix(MEMORY): array for key, array in memory.items() if key.startswith(MEMORY)}
        second = levels[1] if len(levels) > 1 else None
        surface = speedy.Surface(**leg.surface) if self.real_surface else None
        try:
            state = engine.from_fields(levels[0], hours_to_date(leg.start), second, kept)
            state = engine.run(state, leg.duration, surface)
        except (speedy.BlowUpError, speedy.ImplausibleStateError) as error:
            raise DivergenceError(str(error)) from None
        memory |= {MEMORY + name: array for name, array in state.memory.items()}
        return state

    @staticmethod
    def _climate(time: float) -> speedy_climate.Climate:
        return speedy_climate.month_climate(hours_to_date(time).month)

    def _each(self, stacks: Array, convert: Any) -> Array:
        """One at a time, since the intermediate arrays of a fine grid are large."""
        result = np.empty((*stacks.shape[:2], *self.grid.shape), np.float32)
        for converted, stack in zip(result, stacks, strict=True):
            converted[:] = convert(stack)
        return result

    def _vectors(self, stacks: Array) -> Array:
        vectors = stacks.reshape(len(stacks), -1).astype(f"f{self.bytes_per_value}", copy=False)
        return vectors if self._time_levels == 1 else np.hstack([vectors, vectors])

    def _physical(self, members: Array) -> Array:
        assert self.geometry.lower_bounds is not None
        return np.maximum(members, self.geometry.lower_bounds, out=members)


def _sppt_seed(members: Array) -> int:
    """From the first member's values, so that a twin's truth, the free run and each seed get their own."""
    return zlib.crc32(members[0].tobytes())


def _nearest(maps: Array, coarse: speedy.Grid, fine: speedy.Grid) -> Array:
    """Unlike `refine`, this keeps ranges and missing values."""
    rows = np.abs(fine.lat[:, None] - coarse.lat).argmin(axis=1)
    columns = np.rint(fine.lon * coarse.nlon / 360).astype(int) % coarse.nlon
    return maps if fine == coarse else maps[..., rows, :][..., columns]
