import numpy as np
import pytest

from pipeline.errors import InputError
from pipeline.methods.moments import moments


@pytest.mark.parametrize(("dtype", "precision"), [(np.float32, 1e-4), (np.float64, 1e-10)])
@pytest.mark.parametrize("shape", [(2, 1), (7, 40), (80, 6001), (3000, 3)])
def test_a_small_spread_about_a_large_mean(dtype, precision, shape):
    members = np.random.default_rng(0).normal(1e5, 10, shape).astype(dtype)
    mean, variance = moments(members)
    assert mean.dtype == variance.dtype == dtype
    np.testing.assert_allclose(mean, members.mean(axis=0, dtype=np.float64), rtol=20 * np.finfo(dtype).eps)
    np.testing.assert_allclose(variance, members.var(axis=0, ddof=1, dtype=np.float64), rtol=precision)


@pytest.mark.parametrize("size", [1, 9])
def test_equal_members_have_no_variance(size):
    mean, variance = moments(np.tile([0.1, 273.15], (size, 1)))
    assert mean.tolist() == [0.1, 273.15] and variance.tolist() == [0, 0]


def test_any_layout_and_type():
    mean, variance = moments(np.array([[1, 2, 6], [0, 0, 3]]).T)
    assert mean.tolist() == [3, 1] and variance.tolist() == [7, 3]


@pytest.mark.parametrize("bad", [np.nan, np.inf])
@pytest.mark.parametrize("member", [0, 2])
def test_a_value_that_is_not_finite_shows_in_both(bad, member):
    members = np.ones((3, 2))
    members[member, 1] = bad
    assert np.isfinite(moments(members)).tolist() == [[True, False]] * 2


def test_an_empty_ensemble_is_refused():
    with pytest.raises(InputError, match="shape"):
        moments(np.zeros((0, 3)))
