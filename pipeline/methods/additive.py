"""Q, the covariance of the error that a method expects the model to add in one cycle."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from pipeline.geometry import Array
from pipeline.methods.subspace import add_to_diagonal, solve
from pipeline.models import Model


@dataclass(frozen=True)
class AdditiveError:
    values: Array  # the variances, or a full matrix

    @classmethod
    def of(cls, model: Model, extra: float = 0.0) -> Self:
        """The model's own noise, plus an `extra` variance on every element."""
        root = model.noise_root
        if root is None:
            return cls(np.full(model.geometry.size, extra))
        return cls(root**2 + extra if root.ndim == 1 else add_to_diagonal(root @ root, extra))

    @property
    def variance(self) -> Array:
        return self.values if self.values.ndim == 1 else self.values.diagonal()

    def times(self, rows: Array) -> Array:
        return rows * self.values if self.values.ndim == 1 else rows @ self.values

    def solve(self, rows: Array) -> Array:
        return rows / self.values if self.values.ndim == 1 else solve(self.values, rows.T).T

    def added_to(self, matrix: Array) -> Array:
        """The sum; `matrix` may be overwritten."""
        return add_to_diagonal(matrix, self.values) if self.values.ndim == 1 else matrix + self.values
