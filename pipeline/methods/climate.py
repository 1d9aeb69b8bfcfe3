"""The mean and covariance of a long run of the forecast model: the static B of the variational methods."""

from dataclasses import dataclass
from typing import Protocol

import numpy as np

from pipeline.geometry import Array
from pipeline.models import Leg, Memory, Model

LARGEST_FULL_MATRIX = 500  # state values; a larger ring is taken to be the same all the way round
CHAINS, SAMPLES_PER_CHAIN, STEPS_BETWEEN_SAMPLES = 100, 100, 20
RING_VALUES = 250_000  # sampled values behind the spectrum of a large ring
LONGEST_CORRELATION = 50  # points; beyond, the estimate would be sampling noise


class Covariance(Protocol):
    @property
    def variance(self) -> Array: ...

    def times(self, state: Array) -> Array: ...


@dataclass(frozen=True)
class FullCovariance:
    matrix: Array

    @property
    def variance(self) -> Array:
        return self.matrix.diagonal()

    def times(self, state: Array) -> Array:
        return self.matrix.dot(state)


@dataclass(frozen=True)
class RingCovariance:
    """Each field's covariance depends on distance alone, and the fields are independent."""

    spectra: Array  # (field, wavenumber)
    variance: Array

    def times(self, state: Array) -> Array:
        fields = state.reshape(len(self.spectra), -1)
        return np.fft.irfft(self.spectra * np.fft.rfft(fields), fields.shape[1]).ravel()


def sample_climate(model: Model, scale: float, time: float, rng: np.random.Generator) -> Memory:
    """The climate's mean, and `scale` times its covariance in the form that `stored_covariance` reads."""
    geometry = model.geometry
    if geometry.size > LARGEST_FULL_MATRIX:
        states = model.climate(max(RING_VALUES // geometry.size, 2), time, rng)
        fields, points = states.reshape(len(states), len(geometry.fields), -1), geometry.point_count
        mean = fields.mean(axis=(0, 2), keepdims=True)
        by_distance = np.fft.irfft((np.abs(np.fft.rfft(fields - mean)) ** 2).mean(axis=0), points) / points
        distance = np.minimum(np.arange(points), points - np.arange(points))
        taper = np.exp(-0.5 * (3 * distance / LONGEST_CORRELATION) ** 2)
        return {
            "climate/mean": np.repeat(mean.ravel(), points),
            "climate/spectra": scale * np.maximum(np.fft.rfft(by_distance * taper).real, 0),
            "climate/variance": scale * np.repeat(by_distance[:, 0], points),
        }
    states = _samples(model, time, rng)
    return {"climate/mean": states.mean(axis=0), "climate/matrix": scale * np.atleast_2d(np.cov(states.T))}


def _samples(model: Model, time: float, rng: np.random.Generator) -> Array:
    if model.is_linear:  # it is noise, not chaos, that keeps such a model's climate alive
        return model.climate(CHAINS * SAMPLES_PER_CHAIN, time, rng)
    runs, memory = [model.climate(CHAINS, time, rng)], Memory()
    leg = Leg(time, time + STEPS_BETWEEN_SAMPLES * model.step_length)
    for _ in range(SAMPLES_PER_CHAIN - 1):
        runs.append(model.forecast(runs[-1], leg, memory))
    return np.concatenate(runs)


def stored_covariance(memory: Memory) -> Covariance:
    if "climate/matrix" in memory:
        return FullCovariance(memory["climate/matrix"])
    return RingCovariance(memory["climate/spectra"], memory["climate/variance"])
