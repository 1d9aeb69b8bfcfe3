import numpy as np
import pytest

from pipeline.geometry import Field, Geometry
from pipeline.observations.operator import Terrain
from speedy import FIELDS, SIGMA, Boundary, Grid


@pytest.fixture(scope="session")
def terrain():
    return Terrain(Grid("t21"), Boundary.load(Grid("t21")).orography)


@pytest.fixture(scope="session")
def geometry(terrain):
    grid = terrain.grid
    return Geometry(tuple(Field(*field) for field in FIELDS), grid.lat, grid.lon, grid.weights, 6371.0)


@pytest.fixture
def standard_state(terrain):
    """A dry atmosphere at rest, with 6.5 K/km all the way up, on (33, lat, lon)."""
    state = np.zeros((33, *terrain.grid.shape))
    state[-1] = 101_325 * (1 - 0.0065 * terrain.orography / 288.15) ** 5.25588
    state[:8] = 288.15 * (np.multiply.outer(SIGMA, state[-1]) / 101_325) ** (1 / 5.25588)
    return state
