from dataclasses import replace

import numpy as np
import pytest

import speedy
from pipeline.ingest import sample_state


@pytest.fixture(scope="session")
def sample():
    """The bundled real state at T21."""
    return sample_state("t21")


@pytest.fixture
def flat_earth():
    def boundary(resolution):
        shipped = speedy.Boundary.load(speedy.Grid(resolution))
        return replace(shipped, orography=np.zeros_like(shipped.orography))

    return boundary
