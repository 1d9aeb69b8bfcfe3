import numpy as np
import pytest

from pipeline.methods.lengths import fitted_vertical_length
from pipeline.models.speedy_adapter import Speedy
from pipeline.observations import Observations, grid_network


@pytest.mark.parametrize(
    ("fields", "expected"),
    [
        (range(33), 0.38),
        (range(9, 16), 0.38),
        ([32], -np.log(0.2)),
        ([4], np.log(0.51 / 0.2)),
    ],
)
def test_it_reaches_the_whole_troposphere_from_what_is_observed(fields, expected):
    geometry = Speedy().geometry
    network = grid_network(geometry, 4)
    errors = np.where(np.isin(network.field, fields), 1.0, np.inf)
    length = fitted_vertical_length(geometry, Observations(network, np.zeros(network.size), errors), 80)
    assert length == pytest.approx(expected, abs=0.05)
