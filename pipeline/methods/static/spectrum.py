"""Isotropic random fields on the sphere, seen as means over the cells of a grid.

Such a field's covariance does not depend on longitude, so it is one latitude × latitude matrix for each
zonal wavenumber m: Σₙ aₙ Pₙᵐ(φ) Pₙᵐ(φ′). Winds derive from a stream function and a velocity potential.
"""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from pipeline.geometry import Geometry

__all__ = ["Spectrum"]

_GAUSS_OFFSET = 0.5 / 3**0.5  # in cell heights: the two-point rule for a cell's mean


@dataclass(frozen=True)
class Spectrum:
    """Variance by total wavenumber n: `below` × (n/peak)^`rise` up to `peak`, and (n/peak)^−`fall` beyond."""

    peak: float
    fall: float = 3.0
    rise: float = 1.0
    below: float = 1.0

    def variances(self, count: int) -> NDArray[np.float64]:
        """For n from 0 to count − 1."""
        relative = np.maximum(np.arange(count), 0.5) / self.peak
        return np.where(relative > 1, relative**-self.fall, self.below * relative**self.rise)


def zonal_blocks(
    geometry: Geometry, scalar: Spectrum, wind: Spectrum, divergent_share: float
) -> tuple[NDArray[np.float32], NDArray[np.float32]]:
    """Correlations by zonal wavenumber: of a scalar on (m, lat, lat), and of (u, v/i) on (m, 2 lat, 2 lat).

    Waves up to twice the grid's shortest are counted, each at the wavenumber that it is aliased to.
    """
    nlat, nlon = geometry.lat.size, geometry.lon.size
    values, slopes = _cell_legendre(geometry.lat, nlon)
    degree = np.arange(nlon)
    scalar_power = scalar.variances(nlon) / (2 * degree + 1)
    wind_power = wind.variances(nlon) / ((2 * degree + 1) * np.maximum(degree * (degree + 1), 1))
    secant = 1 / np.cos(np.radians(geometry.lat))
    scalars, winds = np.zeros((nlon, nlat, nlat)), np.zeros((nlon, 2 * nlat, 2 * nlat), np.float32)
    for m in range(1 - nlon, nlon):
        if m % nlon > nlon // 2:
            continue
        value, northward = (table[abs(m)] * np.sinc(m / nlon) for table in (values, slopes))
        eastward = m * secant * value
        scalars[m % nlon] += (value.T * scalar_power) @ value
        for share, u, v in (
            (1 - divergent_share, -northward, eastward),
            (divergent_share, eastward, -northward),
        ):
            pattern = np.hstack([u, v])
            winds[m % nlon] += share * (pattern.T * wind_power) @ pattern
    return _normalised(scalars[: nlon // 2 + 1], nlon), _normalised(winds[: nlon // 2 + 1], nlon)


def _cell_legendre(lat: NDArray[np.float64], count: int) -> NDArray[np.float32]:
    """Means of Pₙᵐ and of its northward slope over each row, on (2, m, n, lat)."""
    from scipy.special import sph_legendre_p_all

    table = np.empty((2, count, count, lat.size), np.float32)
    offsets = np.pi / lat.size * np.array([-_GAUSS_OFFSET, _GAUSS_OFFSET])
    for row, colatitude in enumerate(np.radians(90 - lat)):
        both = sph_legendre_p_all(count - 1, count - 1, colatitude + offsets, diff_n=1)
        table[..., row] = both[:, :, :count].mean(axis=-1).swapaxes(1, 2)
    table[1] *= -1
    return table


def _normalised(blocks: NDArray[np.floating], nlon: int) -> NDArray[np.float32]:
    """Scaled to unit variance at every point."""
    deviation = np.sqrt(np.fft.irfft(np.einsum("mii->mi", blocks), nlon, axis=0)[0])
    return (blocks / np.outer(deviation, deviation)).astype(np.float32)
