"""The factors of A⁻¹ = Lᵀ D⁻¹ L + Σ z zᵀ, from those of B⁻¹ by one rank-one update for each observation."""

from ctypes import c_int, c_void_p
from dataclasses import dataclass
from functools import lru_cache

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from pipeline.geometry import Array
from pipeline.kernels import kernel
from pipeline.methods.modified_cholesky import PrecisionFactors

__all__ = ["PosteriorFactors", "posterior_factors"]

Indices = NDArray[np.int64]
SMALLEST_VARIANCE = 1e-100  # stands for none, and has an inverse


@dataclass(frozen=True)
class PosteriorFactors:
    """L without its unit diagonal, by rows, and D⁻¹; all in the order of the factorisation."""

    order: NDArray[np.intp]
    first: Indices
    column: Indices
    lower: Array
    precisions: Array

    def covariance_times(self, columns: Array) -> Array:
        """A v for each column, as rows."""
        return self._coloured(self._solve(columns[self.order], transposed=True) / self.precisions[:, None])

    def sample(self, count: int, rng: np.random.Generator) -> Array:
        """Rows with the covariance A."""
        return self._coloured(
            rng.standard_normal((self.order.size, count)) / np.sqrt(self.precisions)[:, None]
        )

    def _coloured(self, columns: Array) -> Array:
        rows = np.empty(columns.shape[::-1])
        rows[:, self.order] = self._solve(columns, transposed=False).T
        return rows

    def _solve(self, columns: Array, transposed: bool) -> Array:
        columns = np.array(columns, np.float64, order="C")
        matrix = (array.ctypes.data for array in (self.first, self.column, self.lower))
        call = kernel("rank_one_solve", c_int, *[c_void_p] * 3, c_int, c_int, c_void_p)
        call(len(columns), *matrix, transposed, columns.shape[1], columns.ctypes.data)
        return columns


def posterior_factors(prior: PrecisionFactors, operator: sparse.csr_array, errors: Array) -> PosteriorFactors:
    """The z are the rows of H over their errors. L gets room for what fills in, so the result is exact."""
    size, rank = prior.order.size, np.argsort(prior.order)
    rows, columns = np.repeat(rank, np.diff(prior.lower.indptr)), rank[prior.lower.indices]
    below = columns < rows
    keys = rows[below] * size + columns[below]
    z_first, z_column = operator.indptr.astype(np.int64), rank[operator.indices].astype(np.int64)
    counts = np.diff(z_first)
    z_value = operator.data / np.repeat(errors, counts)
    lasts = np.repeat(np.maximum.reduceat(z_column, z_first[:-1][counts > 0]), counts[counts > 0])
    needed = np.append(keys, (lasts * size + z_column)[z_column < lasts])
    filled = _with_fill(needed.astype(np.int64).tobytes(), size)

    lower = np.zeros(filled.size)
    lower[np.searchsorted(filled, keys)] = prior.lower.data[below]
    first, column = np.searchsorted(filled, np.arange(size + 1) * size).astype(np.int64), filled % size
    precisions = 1 / np.maximum(prior.variances[prior.order], SMALLEST_VARIANCE)
    call = kernel("rank_one_updates", c_int, *[c_void_p] * 4, c_int, *[c_void_p] * 3)
    factors = (array.ctypes.data for array in (first, column, lower, precisions))
    if call(size, *factors, counts.size, *(array.ctypes.data for array in (z_first, z_column, z_value))):
        raise MemoryError
    return PosteriorFactors(prior.order, first, column, lower, precisions)


@lru_cache(maxsize=1)
def _with_fill(keys: bytes, size: int) -> Indices:
    """Entries as row × size + column, sorted: those given, and what elimination from the last row adds."""
    pattern: list[set[int]] = [set() for _ in range(size)]
    for key in np.frombuffer(keys, np.int64).tolist():
        pattern[key // size].add(key % size)
    for columns in reversed(pattern):
        if columns:
            last = max(columns)
            pattern[last] |= columns - {last}
    return np.array([row * size + column for row in range(size) for column in sorted(pattern[row])], np.int64)
