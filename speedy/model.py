"""The model: it checks, keeps the calendar, and hands each day's steps to the compiled code."""

import ctypes
import math
from collections.abc import Mapping, Sequence
from dataclasses import replace
from datetime import date, datetime, timedelta
from pathlib import Path
from typing import TYPE_CHECKING, Any, Literal

import numpy as np
from numpy.typing import ArrayLike

from speedy._library import Request, address, call, tables
from speedy.boundary import Boundary
from speedy.datasets import naive_utc
from speedy.forcing import Day, Surface
from speedy.grid import EARTH_RADIUS_M, FIELDS, LEVELS_HPA, Grid
from speedy.parameters import Parameters
from speedy.rest import fields_at_rest
from speedy.state import (
    FLUXES,
    RADIATION_MAPS,
    SHORTWAVE_STEPS,
    BlowUpError,
    ImplausibleStateError,
    State,
    coefficient_indices,
)
from speedy.sun import sunlight

if TYPE_CHECKING:
    import xarray as xr

__all__ = ["Model"]

DAY_SECONDS = 86400
SAFE_COURANT_NUMBER = 1.0  # of the fastest wind on the shortest wave; polar-night jets blow up from 1.1
_STEPS_PER_DAY = {"t21": 24, "t30": 48, "t47": 72, "t63": 96, "t106": 192}
_SPECTRAL_VARIABLES = ("rotational wind", "divergent wind", "temperature", "humidity")
_PLAUSIBLE_MEANS = {"t": (150, 350, "K"), "q": (-0.01, 0.1, "kg/kg"), "ps": (5e4, 2e5, "Pa")}


class Model:
    """SPEEDY at one resolution. It holds only settings; each call takes a state and returns a new one.

    By default a member's step is cut into parts while its winds need that. `steps_per_day` fixes it instead.
    `parameters` is one set for all members, or one for each. `seed` is that of SPPT.
    """

    def __init__(
        self,
        resolution: str = "t21",
        *,
        precision: Literal["single", "double"] = "single",
        steps_per_day: int | None = None,
        physics: bool = True,
        diurnal_cycle: bool = False,
        sppt: bool = False,
        seed: int = 0,
        boundary: Boundary | str | Path | None = None,
        parameters: Parameters | Sequence[Parameters] | None = None,
    ) -> None:
        if precision not in ("single", "double"):
            raise ValueError(f"the precision must be single or double, not {precision!r}")
        if steps_per_day is not None and not (steps_per_day > 0 and DAY_SECONDS % steps_per_day == 0):
            raise ValueError(f"steps_per_day must divide the day into whole seconds, unlike {steps_per_day}")
        self.grid = Grid(resolution)
        self.boundary = boundary if isinstance(boundary, Boundary) else Boundary.load(self.grid, boundary)
        if self.boundary.grid != self.grid:
            raise ValueError(f"the boundary is on {self.boundary.grid.resolution}, not {resolution}")
        self.precision, self.dtype = precision, np.dtype(np.float32 if precision == "single" else np.float64)
        self.step_seconds = DAY_SECONDS // (steps_per_day or _STEPS_PER_DAY[resolution])
        self.physics, self.diurnal_cycle, self.sppt, self.seed = physics, diurnal_cycle, sppt, seed
        self._adaptive = steps_per_day is None
        self._coefficients = coefficient_indices(self.grid)[0].size
        sets = [parameters or Parameters()] if not isinstance(parameters, Sequence) else parameters
        self._parameters = np.array([list(one.values(resolution).values()) for one in sets], self.dtype)

    def from_fields(
        self,
        fields: ArrayLike,
        time: datetime,
        next_fields: ArrayLike | None = None,
        memory: Mapping[str, np.ndarray] | None = None,
    ) -> State:
        """A state from a stack on ([member,] 33, lat, lon), in the order of FIELDS and in SI units.

        `next_fields`, one step later, is the second leapfrog level; without it the model makes its own.
        Without the `memory` of an earlier state, the land and ice start from their climatology.
        """
        stack, time = self._checked_stack(fields), naive_utc(time)
        count = len(stack)
        air = np.empty(
            (count, 2, len(_SPECTRAL_VARIABLES), self._coefficients, 2, len(LEVELS_HPA)), self.dtype
        )
        log_ps = np.empty((count, 2, self._coefficients, 2), self.dtype)
        self._call("convert", count, 0, 0, air, log_ps, stack)
        if next_fields is None:
            air[:, 1], log_ps[:, 1] = air[:, 0], log_ps[:, 0]
        else:
            self._call("convert", count, 1, 0, air, log_ps, self._checked_stack(next_fields, count))
        _require_plausible(air, log_ps)
        pace = np.tile(np.array([1, 0], self.dtype), (count, 1))
        steps_done = None if next_fields is None else 0
        return State(
            time,
            self.grid,
            air,
            log_ps,
            pace=pace,
            steps_done=steps_done,
            **self._memory(count, time, memory or {}),
        )

    def to_fields(self, state: State, level: Literal[0, 1] = 0) -> np.ndarray:
        """The stack on (member, 33, lat, lon) at `state.time`, or with `level=1` one step later."""
        self._require_own(state)
        if level not in (0, 1):
            raise ValueError(f"the leapfrog level must be 0 or 1, not {level!r}")
        stack = np.empty((state.members, len(FIELDS), *self.grid.shape), self.dtype)
        self._call("convert", state.members, level, 1, state.air, state.log_ps, stack)
        hurried = state.pace[:, 0] > 1
        if level and hurried.any():
            now = self.to_fields(state)[hurried]
            stack[hurried] = now + (stack[hurried] - now) * state.pace[hurried, :1, None, None]
        return stack

    def rest(self, time: datetime = datetime(2001, 1, 1), members: int = 1) -> State:
        """A motionless atmosphere, which needs one to two months to spin up."""
        return self.from_fields(np.repeat(fields_at_rest(self.boundary)[None], members, axis=0), time)

    def from_xarray(self, dataset: "xr.Dataset") -> State:
        """The exact state if `to_xarray` stored it and its fields are unchanged; else a start from them."""
        from speedy.restart import read_state

        return read_state(self, dataset)

    def to_xarray(self, state: State, restart: bool = False) -> "xr.Dataset":
        """t, u, v, q and ps, with `member` only for an ensemble. `restart` adds all the rest of the state."""
        from speedy.restart import state_dataset

        return state_dataset(self, state, restart)

    def run(
        self, state: State, hours: float, surface: Surface | None = None, *, fluxes: bool = False
    ) -> State:
        """The state `hours` later. A run in pieces gives the same numbers as one in a single call."""
        self._require_own(state)
        steps = hours * 3600 / self.step_seconds
        if not (0 <= steps < 1e9 and math.isclose(steps, round(steps))):
            raise ValueError(f"{hours:g} hours is not a whole number of steps of {self.step_seconds} s")
        left, state = round(steps), state.copy()
        totals = np.zeros((state.members, len(FLUXES) if fluxes else 1, *self.grid.shape), self.dtype)
        day = Day(self.boundary, state.time.date())
        while left:
            today = min(left, math.ceil((DAY_SECONDS - _second_of_day(state.time)) / self.step_seconds))
            began, state = state.time, self._advance(state, today, day, surface or Surface(), totals)
            left -= today
            if state.time.date() != began.date():
                day = Day(self.boundary, state.time.date())
                if self.physics:
                    points, sites = self.grid.nlat * self.grid.nlon, day.sites().astype(self.dtype)
                    call(f"step_slabs_{self.precision}", points, state.members, sites, state.slabs)
        means = (
            dict(zip(FLUXES, totals.swapaxes(0, 1) / (hours * 3600), strict=True)) if fluxes and hours else {}
        )
        return replace(state, rain=totals[:, 0] / 1000, fluxes=means)

    def _advance(self, state: State, steps: int, day: Day, surface: Surface, totals: np.ndarray) -> State:
        """Steps within one day, in place."""
        steps_done = (state.steps_done or 0) + steps
        shape = state.members, RADIATION_MAPS, *self.grid.shape
        radiation = np.empty(shape, self.dtype) if steps_done % SHORTWAVE_STEPS else None
        request, arrays = self._request(state, steps, day, surface, totals=totals, radiation_out=radiation)
        self._call("advance", ctypes.byref(request))
        failures = arrays["failures"]
        if failures[:, 0].any():
            member = int(np.argmin(np.where(failures[:, 0], failures[:, 2], steps + 1)))
            variable, level, step = failures[member].tolist()
            time = state.time + timedelta(seconds=step * self.step_seconds)
            raise BlowUpError(
                member, time, f"{_SPECTRAL_VARIABLES[variable - 1]} at {LEVELS_HPA[level - 1]} hPa"
            )
        time = state.time + timedelta(seconds=steps * self.step_seconds)
        return replace(state, time=time, steps_done=steps_done, radiation=radiation)

    def _request(
        self, state: State, steps: int, day: Day, surface: Surface, **outputs: np.ndarray | None
    ) -> tuple[Request, dict[str, Any]]:
        """The request, and the arrays that it points to: keep them until it is served."""
        if len(self._parameters) not in (1, state.members):
            raise ValueError(
                f"there are {len(self._parameters)} sets of parameters for {state.members} members"
            )
        arrays: dict[str, Any] = {
            **state.arrays(
                "air", "log_ps", "slabs", "pace", *(("pattern", "generators") if self.sppt else ())
            ),
            "radiation_in": state.radiation,
            "ground": np.array(list(day.ground(surface).values()), self.dtype),
            "sun": np.array(list(sunlight(self.grid, state.time.date()).values()), self.dtype),
            "parameters": np.repeat(self._parameters, state.members // len(self._parameters), axis=0),
            "failures": np.zeros((state.members, 3), np.intc),
            **outputs,
        }
        safe_wind = SAFE_COURANT_NUMBER * EARTH_RADIUS_M / (self.grid.truncation * self.step_seconds)
        request = Request(
            step_seconds=self.step_seconds,
            second_of_day=_second_of_day(state.time),
            fastest_safe_wind=safe_wind * self._adaptive,
            members=state.members,
            steps=steps,
            steps_done=(state.steps_done or 0) % SHORTWAVE_STEPS,
            total_maps=arrays["totals"].shape[1],
            start_up=state.steps_done is None,
            physics=self.physics,
            diurnal=self.diurnal_cycle,
            **{name: address(array) for name, array in arrays.items()},
        )
        return request, arrays

    def _call(self, name: str, *arguments: Any) -> None:
        call(f"{name}_{self.precision}", tables(self.grid, self.precision), *arguments)

    def _checked_stack(self, fields: ArrayLike, members: int | None = None) -> np.ndarray:
        stack, shape = np.ascontiguousarray(fields, self.dtype), (len(FIELDS), *self.grid.shape)
        stack = stack[None] if stack.ndim == 3 else stack
        if stack.shape != (members or max(len(stack), 1), *shape):
            raise ValueError(
                f"fields at {self.grid.resolution} must have the shape ({members or '[member,]'} "
                f"{', '.join(map(str, shape))}), not {np.shape(fields)}"
            )
        return stack

    def _memory(self, members: int, time: date, given: Mapping[str, np.ndarray]) -> dict[str, Any]:
        memory = {"slabs": np.zeros((members, 4, *self.grid.shape), self.dtype)}
        if "slabs" not in given:
            day = Day(self.boundary, time)
            memory["slabs"][:, :2] = day.land_temperature, day.ice_temperature
        if self.sppt:
            memory["pattern"] = np.zeros((members, self._coefficients, 2, len(LEVELS_HPA)), self.dtype)
            seeds = np.random.SeedSequence(self.seed).generate_state(members, np.uint64)
            memory["generators"] = seeds.view(np.int64) | 1  # the generator would stay at zero
        for name in memory.keys() & given.keys():
            if given[name].shape != memory[name].shape:
                raise ValueError("the memory is that of another resolution or another number of members")
            memory[name][:] = given[name]
        return memory

    def _require_own(self, state: State) -> None:
        if state.grid != self.grid or state.air.dtype != self.dtype or (self.sppt and state.pattern is None):
            raise ValueError(
                "the state is of another resolution, precision or SPPT; pass it through to_xarray"
            )


def _second_of_day(time: datetime) -> float:
    return (time - datetime(time.year, time.month, time.day)).total_seconds()


def _require_plausible(air: np.ndarray, log_ps: np.ndarray) -> None:
    """The first coefficient is the global mean times √2, and a NaN anywhere reaches it."""
    vorticity, _, t, q = np.moveaxis(air[:, :, :, 0, 0].astype(np.float64) / math.sqrt(2), 2, 0)
    if not np.isfinite(vorticity).all():
        raise ImplausibleStateError(
            f"the winds of member {np.argwhere(~np.isfinite(vorticity))[0, 0]} are not finite"
        )
    means = {"t": t, "q": q / 1000, "ps": 1e5 * np.exp(log_ps[:, :, 0, 0] / math.sqrt(2))}
    for name, (lowest, highest, unit) in _PLAUSIBLE_MEANS.items():
        wrong = ~((means[name] > lowest) & (means[name] < highest))
        if wrong.any():
            raise ImplausibleStateError(
                f"{name} of member {np.argwhere(wrong)[0, 0]} averages {means[name][wrong][0]:.4g}; "
                f"it must be complete, and in {unit}"
            )
