"""B = Σ (vertical ⊗ horizontal correlation) Σ, applied through zonal Fourier transforms."""

from dataclasses import dataclass
from functools import lru_cache

import numpy as np
from numpy.typing import NDArray
from scipy import fft

from pipeline.geometry import Array, Geometry
from pipeline.methods.static.spectrum import Spectrum, zonal_blocks

__all__ = ["Correlation", "StaticCovariance"]


@dataclass(frozen=True)
class Correlation:
    """The shape of static errors. Variables are independent, except that u and v form one vector."""

    scalar: Spectrum
    wind: Spectrum
    divergent_share: float = 0.2  # of the winds' variance
    depth: float = 0.3  # in p / surface pressure: levels this far apart correlate by 1/e


@dataclass(frozen=True)
class _Operator:
    vertical: NDArray[np.float32]  # (field, field)
    scalar_fields: list[int]
    wind_fields: tuple[list[int], list[int]]  # u and v, level by level
    scalar_blocks: NDArray[np.float32]
    wind_blocks: NDArray[np.float32]


@lru_cache(maxsize=4)
def _operator(geometry: Geometry, correlation: Correlation) -> _Operator:
    names = np.array([field.variable for field in geometry.fields])
    pressure = np.exp([field.log_pressure for field in geometry.fields])
    vertical = np.exp(-np.abs(pressure[:, None] - pressure) / correlation.depth) * (names[:, None] == names)
    u, v = (np.flatnonzero(names == name).tolist() for name in "uv")
    if geometry.lat.size == 1 or len(u) != len(v):
        u = v = []
    if geometry.lat.size == 1:
        variances = correlation.scalar.variances(geometry.lon.size // 2 + 1)
        ring = (variances / np.fft.irfft(variances, geometry.lon.size)[0]).astype(np.float32)[:, None, None]
        blocks = ring, ring
    else:
        blocks = zonal_blocks(geometry, correlation.scalar, correlation.wind, correlation.divergent_share)
    scalars = [index for index in range(names.size) if index not in u + v]
    return _Operator(vertical.astype(np.float32), scalars, (u, v), *blocks)


@dataclass(frozen=True, eq=False)
class StaticCovariance:
    geometry: Geometry
    correlation: Correlation
    deviations: Array  # standard deviation of each state element; the products are made in its precision

    @property
    def vertical(self) -> NDArray[np.float32]:
        """The correlation of the fields at one point."""
        return _operator(self.geometry, self.correlation).vertical

    @property
    def variance(self) -> Array:
        return self.deviations**2

    def times(self, state: Array) -> Array:
        """B × state."""
        operator, (fields, nlat, nlon) = _operator(self.geometry, self.correlation), self.geometry.shape
        mixed = operator.vertical @ (self.deviations * state).reshape(fields, -1)
        waves = fft.rfft(mixed.reshape(fields, nlat, nlon)).T  # (m, lat, field)
        waves[..., operator.scalar_fields] = _real_product(
            operator.scalar_blocks, waves[..., operator.scalar_fields]
        )
        u, v = operator.wind_fields
        if u:
            winds = _real_product(
                operator.wind_blocks, np.concatenate([waves[..., u], -1j * waves[..., v]], axis=1)
            )
            waves[..., u], waves[..., v] = winds[:, :nlat], 1j * winds[:, nlat:]
        return self.deviations * fft.irfft(waves.T, nlon).ravel()


def _real_product(
    blocks: NDArray[np.float32], waves: NDArray[np.complexfloating]
) -> NDArray[np.complexfloating]:
    return (blocks @ np.ascontiguousarray(waves).view(waves.real.dtype)).view(waves.dtype)
