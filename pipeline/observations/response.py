"""The nonlinear observation operator of Nino-Ruiz et al. (2018)."""

from dataclasses import dataclass

import numpy as np

from pipeline.geometry import Array

__all__ = ["PowerResponse"]

NEWTON_STEPS = 10  # from a start within a factor of two, enough for rounding


@dataclass(frozen=True)
class PowerResponse:
    """h(x) = x/2 · (|x/2|^(γ−1) + 1), element by element. It rises everywhere."""

    gamma: float

    def __call__(self, x: Array) -> Array:
        return x / 2 * (np.abs(x / 2) ** (self.gamma - 1) + 1)

    def slope(self, x: Array) -> Array:
        return (self.gamma * np.abs(x / 2) ** (self.gamma - 1) + 1) / 2

    def inverse(self, y: Array) -> Array:
        x = 2 * np.sign(y) * np.minimum(np.abs(y), np.abs(y) ** (1 / self.gamma))
        for _ in range(NEWTON_STEPS):
            x = x - (self(x) - y) / self.slope(x)
        return x
