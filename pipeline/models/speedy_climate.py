"""A month of SPEEDY's own climate at T21, made once and cached: states, and changes over six hours."""

import logging
import zipfile
from contextlib import suppress
from dataclasses import dataclass
from datetime import datetime, timedelta
from functools import lru_cache
from typing import Any

import numpy as np
from numpy.typing import NDArray

import speedy
from pipeline.cache import cache_folder
from pipeline.geometry import Array
from speedy.files import whole_file

log = logging.getLogger(__name__)

FORMAT_VERSION = 2
GRID = speedy.Grid("t21")
SPIN_UP_DAYS, PARTING_DAYS = 45, 15  # one run from rest; then its branches, until they have parted
BRANCHES, SAMPLES = 8, 24
SAMPLE_HOURS, CHANGE_HOURS = 30, 6
ANOMALY_SHARE = 0.3  # of the changes' variance: broader structures, from the states
STRATOSPHERIC_HUMIDITY = 3e-6  # kg/kg; the model neither adds to it nor takes from it
QUANTUM = 1 / 24  # of a standard deviation: samples are kept as bytes
LEAST_RELATIVE_DEVIATION = 0.05  # of a field's mean one


@dataclass(frozen=True)
class Samples:
    """Stacks of maps, as multiples of QUANTUM × `deviation` about `mean`."""

    mean: Array
    deviation: Array
    codes: NDArray[np.int8]

    @classmethod
    def of(cls, stacks: Array) -> "Samples":
        mean = stacks.mean(axis=0, dtype=np.float64).astype(stacks.dtype)
        stacks -= mean
        variance = np.einsum("sfij,sfij->fij", stacks, stacks) / len(stacks)
        variance = (np.roll(variance, 1, -1) + variance + np.roll(variance, -1, -1)) / 3
        least = LEAST_RELATIVE_DEVIATION**2 * variance.mean(axis=(1, 2), keepdims=True)
        deviation = np.sqrt(np.maximum(variance, least))
        stacks /= QUANTUM * deviation
        return cls(mean, deviation, np.rint(stacks.clip(-127, 127, out=stacks), out=stacks).astype(np.int8))


@dataclass(frozen=True)
class Climate:
    states: Samples
    changes: Samples

    def draw_states(self, count: int, rng: np.random.Generator) -> Array:
        """The samples in random order, each with a random change, so that none comes twice."""
        chosen = np.resize(rng.permutation(len(self.states.codes)), count)
        states = self.draw_changes(count, rng)
        states *= self.changes.deviation
        for state, index in zip(states, chosen, strict=True):
            state += self.states.mean + QUANTUM * self.states.deviation * self.states.codes[index]
        return states

    def draw_changes(self, count: int, rng: np.random.Generator) -> Array:
        """In standard deviations. A random turn about the Earth's axis makes many of each sample."""
        codes = self.changes.codes
        chosen = np.resize(rng.permutation(len(codes)), count)
        turns, factors = (
            rng.integers(GRID.nlon, size=count),
            rng.choice(np.array([-QUANTUM, QUANTUM], np.float32), count),
        )
        changes = np.empty((count, *codes.shape[1:]), np.float32)
        for change, index, turn, factor in zip(changes, chosen, turns, factors, strict=True):
            np.multiply(np.roll(codes[index], turn, axis=-1), factor, out=change)
        return changes


@lru_cache(maxsize=1)
def month_climate(month: int) -> Climate:
    month_climate.cache_clear()  # first, so that a long run never holds two months
    path = cache_folder() / f"climate-v{FORMAT_VERSION}-month{month:02d}.npz"
    with suppress(OSError, ValueError, KeyError, EOFError, zipfile.BadZipFile), path.open("rb") as stored:
        file = np.load(stored)
        parts = (
            Samples(*(file[f"{a}_{b}"] for b in Samples.__annotations__)) for a in Climate.__annotations__
        )
        return Climate(*parts)
    log.info("Simulating the model's climate for month %d, once", month)
    climate = _simulate(month)
    arrays: dict[str, Any] = {
        f"{a}_{b}": array for a, part in vars(climate).items() for b, array in vars(part).items()
    }
    with suppress(OSError), whole_file(path) as scratch, scratch.open("wb") as file:  # a cache is not needed
        np.savez(file, **arrays)
    return climate


def _simulate(month: int) -> Climate:
    model = speedy.Model(GRID.resolution)
    start = datetime(2001, month, 1) - timedelta(SPIN_UP_DAYS + PARTING_DAYS)
    trunk = model.run(model.rest(start), 24 * SPIN_UP_DAYS)
    fields = model.to_fields(trunk).repeat(BRANCHES, axis=0)
    rng = np.random.default_rng(month)
    fields[:, :24] += 5 * rng.standard_normal(fields[:, :24].shape)  # K and m/s
    fields[:, 24:26] = STRATOSPHERIC_HUMIDITY * (1 + rng.standard_normal(fields[:, 24:26].shape))
    state = model.from_fields(fields, trunk.time, memory={"slabs": trunk.slabs.repeat(BRANCHES, axis=0)})
    state = model.run(state, 24 * PARTING_DAYS)
    states = np.empty((SAMPLES // 2, *fields.shape), np.float32)
    changes = np.empty((SAMPLES, *fields.shape), np.float32)
    for sample in range(SAMPLES):
        states[sample // 2] = model.to_fields(state)
        state = model.run(state, CHANGE_HOURS)
        changes[sample] = model.to_fields(state) - states[sample // 2]
        state = model.run(state, SAMPLE_HOURS - CHANGE_HOURS)
    climate = Climate(*(Samples.of(stacks.reshape(-1, *fields.shape[1:])) for stacks in (states, changes)))
    for index, change in enumerate(climate.changes.codes):
        anomaly = np.roll(climate.states.codes[index // 2], rng.integers(GRID.nlon), axis=-1)
        change[:] = np.rint((1 - ANOMALY_SHARE) ** 0.5 * change + ANOMALY_SHARE**0.5 * anomaly).clip(
            -127, 127
        )
    return climate
