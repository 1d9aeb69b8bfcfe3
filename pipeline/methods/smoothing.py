"""Sums over a neighbourhood of every grid point, with Gaussian weights that are 1 at the centre."""

from functools import lru_cache

import numpy as np
from numpy.typing import NDArray
from scipy import fft

from pipeline.geometry import Array, Geometry


def neighbourhood_sums(states: Array, geometry: Geometry, length: float, zonal_stretch: float = 1.0) -> Array:
    """Field by field. `length` is a standard deviation, `zonal_stretch` times longer from west to east."""
    northward, eastward = _kernels(geometry, length, zonal_stretch)
    maps = northward @ states.reshape(-1, *geometry.shape[1:])
    return fft.irfft(eastward * fft.rfft(maps), geometry.lon.size).reshape(states.shape)


@lru_cache(maxsize=8)
def _kernels(geometry: Geometry, length: float, zonal_stretch: float) -> tuple[NDArray[np.float32], ...]:
    lat, lon = np.radians(geometry.lat), np.radians(geometry.lon - geometry.lon[0])
    angle = length / geometry.radius
    northward = np.exp(-0.5 * ((lat[:, None] - lat) / angle) ** 2)
    along_row = np.outer(np.cos(lat), np.minimum(lon, 2 * np.pi - lon))
    eastward = fft.rfft(np.exp(-0.5 * (along_row / (angle * zonal_stretch)) ** 2)).real
    return northward.astype(np.float32), eastward.astype(np.float32)
