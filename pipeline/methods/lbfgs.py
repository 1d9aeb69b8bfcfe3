"""Limited-memory BFGS on a quadratic ½ xᵀ A x − bᵀ x, and the approximations of A and A⁻¹ that it leaves.

With exact line searches the steps s are conjugate. Scaled to sᵀ A s = 1, and with y = A s as the rows of Y,
the BFGS recursion from a multiple of I then sums to

    A⁻¹ ≈ c (I − Sᵀ Y)(I − Yᵀ S) + Sᵀ S,        A ≈ c (I − Sᵀ (S Sᵀ)⁻¹ S) + Yᵀ Y.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Self

import numpy as np

from pipeline.geometry import Array
from pipeline.models import Memory

__all__ = ["LowMemoryMatrix", "Minimum", "minimise"]

CONVERGED = 1e-20  # squared gradient, relative to the first


@dataclass(frozen=True)
class LowMemoryMatrix:
    """c (I − Uᵀ V)(I − Vᵀ U) + Fᵀ F, which cannot have a negative eigenvalue."""

    remainder: Array  # c, for the directions that were not explored: one value, or one for each element
    u: Array
    v: Array
    f: Array

    def times(self, rows: Array) -> Array:
        projected = self.remainder * (rows - rows @ self.u.T @ self.v)
        return projected - projected @ self.v.T @ self.u + rows @ self.f.T @ self.f

    def sample(self, count: int, rng: np.random.Generator) -> Array:
        """Rows with this covariance."""
        noise = np.sqrt(self.remainder) * rng.standard_normal((count, self.u.shape[1]))
        return noise - noise @ self.v.T @ self.u + rng.standard_normal((count, len(self.f))) @ self.f

    @property
    def diagonal(self) -> Array:
        scaled = self.remainder * self.v
        return self.remainder + (self.u * (scaled @ self.v.T @ self.u - 2 * scaled) + self.f**2).sum(axis=0)

    def stored(self) -> Memory:
        return {"lbfgs/remainder": self.remainder, "lbfgs/vectors": np.array([self.u, self.v, self.f])}

    @classmethod
    def recalled(cls, memory: Memory) -> Self:
        return cls(memory["lbfgs/remainder"], *memory["lbfgs/vectors"])


@dataclass(frozen=True)
class Minimum:
    x: Array
    steps: Array  # S
    products: Array  # Y

    def inverse_hessian(self, remainder: float) -> LowMemoryMatrix:
        return LowMemoryMatrix(np.array(remainder), self.steps, self.products, self.steps)

    def hessian(self, remainder: float) -> LowMemoryMatrix:
        basis = np.linalg.qr(self.steps.T)[0].T
        return LowMemoryMatrix(np.array(remainder), basis, basis, self.products)


def minimise(
    product: Callable[[Array], Array], right: Array, iterations: int, rng: np.random.Generator
) -> Minimum:
    """From x = 0. Steps that the minimum does not need go in random directions, to learn more of A."""
    count = min(iterations, right.size)
    steps, products = np.zeros((2, count, right.size))
    residual, enough = right, CONVERGED * (right @ right)
    for k in range(count):
        step = residual if residual @ residual > enough else rng.standard_normal(right.size)
        for _ in range(2):  # the second pass removes the rounding errors of the first
            step = step - products[:k] @ step @ steps[:k]
        image = product(step)
        curvature = step @ image
        if not curvature > 0:  # A is singular, as the covariance of identical first members is
            steps, products = steps[:k], products[:k]
            break
        scale = curvature**-0.5
        steps[k], products[k] = scale * step, scale * image
        residual = residual - (steps[k] @ residual) * products[k]
    return Minimum(steps @ right @ steps, steps, products)
