"""Paired block-bootstrap intervals: is a difference between two error series more than noise?"""

import math
from dataclasses import dataclass

import numpy as np

from pipeline.geometry import Array

__all__ = ["Ratio", "Resampling", "block_length"]

REPLICATES = 1000
LEAST_CYCLES = 6  # fewer do not make three blocks of two
LEAST_BLOCKS = 3
CONFIDENCE = 0.95


@dataclass(frozen=True)
class Ratio:
    """One error over another, with its 95 % interval. The bounds are NaN if there were too few cycles."""

    value: float
    low: float = math.nan
    high: float = math.nan

    @property
    def is_clear(self) -> bool:
        """Whether the interval leaves out 1."""
        return self.high < 1 or self.low > 1

    @property
    def inverse(self) -> "Ratio":
        return Ratio(1 / self.value, 1 / self.high, 1 / self.low)


def block_length(series: Array) -> int:
    """For rows of differences: √n, or more where their lag-one correlation ρ asks for it.

    The length that is best for an AR(1) series is (2ρ / (1 − ρ²))^⅔ (3n/2)^⅓.
    """
    count = series.shape[-1]
    deviations = np.nan_to_num(series - np.nanmean(series, axis=-1, keepdims=True))
    power = (deviations**2).sum(axis=-1)
    lagged = (deviations[..., 1:] * deviations[..., :-1]).sum(axis=-1)
    rho = float(np.clip(np.median(lagged[power > 0] / power[power > 0]), 0, 0.999)) if power.any() else 0.0
    fitted = (2 * rho / (1 - rho**2)) ** (2 / 3) * (1.5 * count) ** (1 / 3)
    return max(min(round(max(math.sqrt(count), 2 * fitted)), count // LEAST_BLOCKS), 1)


class Resampling:
    """Draws of cycles, in circular blocks, and of seeds. Every run meets the same draws, which pairs them.

    Row 0 of the weights is the sample itself.
    """

    def __init__(self, cycles: int, length: int, seeds: int = 1) -> None:
        rng = np.random.default_rng(0)
        starts = rng.integers(cycles, size=(REPLICATES, math.ceil(cycles / length)))
        drawn = ((starts[..., None] + np.arange(length)) % cycles).reshape(REPLICATES, -1)[:, :cycles]
        self.cycle_weights = _counts(drawn)
        self.seed_weights = _counts(rng.integers(seeds, size=(REPLICATES, seeds)))
        self.length, self._blocks, self._enough = length, cycles / length, cycles >= LEAST_CYCLES

    def means(self, sums: Array, counts: Array) -> Array:
        """(draw, field) from (seed, cycle, field). A draw that misses all of a field's values gives NaN."""
        total, count = (
            np.einsum("ds,sdf->df", self.seed_weights, self.cycle_weights @ part) for part in (sums, counts)
        )
        return np.divide(total, count, out=np.full_like(total, np.nan), where=count > 0)

    def ratio(self, logs: Array) -> Ratio:
        """From the logarithm of a ratio in each draw.

        A short run holds few blocks, so the interval is Student's, with blocks − 1 degrees of freedom.
        """
        from scipy.special import stdtrit

        draws = logs[1:][np.isfinite(logs[1:])]
        if not (self._enough and np.isfinite(logs[0]) and draws.size > 1):
            return Ratio(float(np.exp(logs[0])))
        error = draws.std() * math.sqrt(self._blocks / (self._blocks - 1))
        reach = stdtrit(self._blocks - 1, (1 + CONFIDENCE) / 2) * error
        return Ratio(*np.exp(logs[0] + np.array([0, -reach, reach])).tolist())


def _counts(drawn: np.ndarray) -> Array:
    rows, size = drawn.shape
    counts = np.bincount((drawn + size * np.arange(rows)[:, None]).ravel(), minlength=drawn.size)
    return np.vstack([np.ones(size), counts.reshape(rows, size)])
