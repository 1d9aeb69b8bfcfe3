import numpy as np
import pytest
from scipy import stats

from pipeline.methods.normals import fill_with_normals


@pytest.mark.parametrize("dtype", [np.float32, np.float64])
def test_numbers_are_normal_and_independent(dtype):
    numbers = np.full(200_003, np.nan, dtype)
    fill_with_normals(numbers, np.random.default_rng(0))
    assert stats.kstest(numbers, "norm").pvalue > 0.01
    assert numbers.var() == pytest.approx(1, abs=0.01) and np.abs(numbers).max() > 4
    correlations = np.fft.irfft(np.abs(np.fft.rfft(numbers[:200_000])) ** 2) / 200_000
    assert np.abs(correlations[1:]).max() < 5.5 / np.sqrt(200_000)
