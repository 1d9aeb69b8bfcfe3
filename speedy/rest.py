"""The state of rest: a standard lapse rate under an isothermal stratosphere."""

import numpy as np
from numpy.typing import NDArray

from speedy.boundary import Boundary
from speedy.forcing import GRAVITY
from speedy.grid import SIGMA

LAPSE_RATE = 0.006  # K/m
LAPSE_EXPONENT = 1004 * 2 / 7 * LAPSE_RATE / GRAVITY
SEA_LEVEL_K, STRATOSPHERE_K = 288.0, 216.0
SEA_LEVEL_PA, REFERENCE_PA = 101300.0, 1e5
REFERENCE_HUMIDITY = 0.7 * 0.622 * 0.017  # kg/kg at the reference pressure
HUMIDITY_EXPONENT = 3


def fields_at_rest(boundary: Boundary) -> NDArray[np.float64]:
    sigma = np.array(SIGMA)[:, None, None]
    ground_t = SEA_LEVEL_K - LAPSE_RATE * boundary.orography
    ps = SEA_LEVEL_PA * (ground_t / SEA_LEVEL_K) ** (1 / LAPSE_EXPONENT)
    t = ground_t * sigma**LAPSE_EXPONENT
    q = REFERENCE_HUMIDITY * (sigma * ps / REFERENCE_PA) ** HUMIDITY_EXPONENT
    t[:2], q[:2] = STRATOSPHERE_K, 0
    return np.concatenate([t, np.zeros_like(t), np.zeros_like(t), q, ps[None]])
