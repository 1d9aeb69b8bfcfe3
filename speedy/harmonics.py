"""Spherical harmonics in NumPy, for set-up work; the time steps use the compiled transforms.

Coefficients are complex, on (..., m, l), with ∫ P² dμ = 1 and no (−1)^m factor.
"""

from functools import cache

import numpy as np
from numpy.typing import NDArray

from speedy.grid import Grid

__all__ = ["analyse", "synthesise"]


@cache
def _legendre(grid: Grid) -> NDArray[np.float64]:
    """The associated Legendre functions on (m, l, lat)."""
    size, mu = grid.truncation + 1, grid.sin_lat
    table = np.zeros((size, size, grid.nlat))
    diagonal = np.full(grid.nlat, np.sqrt(0.5))
    for m in range(size):
        degrees = np.arange(m, size)
        epsilon = np.sqrt((degrees**2 - m**2) / (4.0 * degrees**2 - 1))
        below, here = np.zeros(grid.nlat), diagonal
        table[m, m] = here
        for n in range(1, size - m):
            below, here = here, (mu * here - epsilon[n - 1] * below) / epsilon[n]
            table[m, m + n] = here
        diagonal = diagonal * np.sqrt((2 * m + 3) / (2 * m + 2) * (1 - mu**2))
    return table


def analyse(values: NDArray[np.floating], grid: Grid) -> NDArray[np.complex128]:
    """The coefficients, up to the grid's truncation, of fields on (..., lat, lon)."""
    waves = np.fft.rfft(np.asarray(values, np.float64), norm="forward")[..., : grid.truncation + 1]
    return np.einsum("...jm,mlj->...ml", waves * grid.weights[:, None], _legendre(grid))


def synthesise(coefficients: NDArray[np.complexfloating], grid: Grid) -> NDArray[np.float64]:
    """The fields on (..., lat, lon) that have these coefficients."""
    waves = np.einsum("...ml,mlj->...jm", coefficients, _legendre(grid))
    return np.fft.irfft(waves, grid.nlon, norm="forward")
