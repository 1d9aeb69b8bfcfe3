"""Standard normal numbers by the million."""

from functools import cache

import numpy as np

from pipeline.geometry import Array

__all__ = ["fill_with_normals"]

_LEVELS = 2**16
_PER_PASS = 2**15  # `take` widens its indices, which should stay in the cache


def fill_with_normals(numbers: Array, rng: np.random.Generator) -> None:
    """For a contiguous vector. Float32 numbers come from 65,536 quantiles, several times faster."""
    if numbers.dtype != np.float32:
        rng.standard_normal(out=numbers)
        return
    for first in range(0, numbers.size, _PER_PASS):
        part = numbers[first : first + _PER_PASS]
        bits = rng.integers(2**64, size=-(-part.size // 4), dtype=np.uint64)
        _quantiles().take(bits.view(np.uint16)[: part.size], out=part, mode="clip")


@cache
def _quantiles() -> Array:
    from scipy.special import ndtri

    quantiles = ndtri((np.arange(_LEVELS) + 0.5) / _LEVELS)
    return (quantiles / quantiles.std()).astype(np.float32)
