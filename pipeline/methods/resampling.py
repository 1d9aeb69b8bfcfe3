"""Drawing equally weighted members from weighted ones."""

import numpy as np
from numpy.typing import NDArray

from pipeline.geometry import Array


def systematic_resample(
    weights: Array, rng: np.random.Generator, count: int | None = None
) -> NDArray[np.intp]:
    """Indices in rising order, each within one of `count` × its weight times."""
    count = count or weights.size
    return np.searchsorted(np.cumsum(weights[:-1]), (np.arange(count) + rng.random()) / count, side="right")


def normalised(log_weights: Array) -> Array:
    weights = np.exp(log_weights - log_weights.max())
    return weights / weights.sum()
