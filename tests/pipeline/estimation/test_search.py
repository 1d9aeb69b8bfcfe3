"""The optimisers on known functions, and standard errors against known scatter."""

import numpy as np
import pytest

from pipeline.estimation.eppes import EPPES, EvolvingEPPES
from pipeline.estimation.evolution import NoisyEvolution, first_population
from pipeline.estimation.search import differential_evolution, grid_search, nelder_mead
from pipeline.estimation.uncertainty import error_of_mean, jackknife_covariance, stencil

START = np.array([0.1, 0.1])
SEARCHES = {
    "grid": lambda costs, rng: grid_search(costs, 2, 9, 20, 1e-4),
    "nelder-mead": lambda costs, rng: nelder_mead(costs, START, 500, 1e-4)[0],
    "de": lambda costs, rng: differential_evolution(costs, first_population(START, 16, rng), 200, 1e-4, rng)[
        0
    ],
}


@pytest.mark.parametrize("search", SEARCHES)
@pytest.mark.parametrize("centre", [(0.71, 0.43), (0.62, 1.3)])
def test_searches_find_a_minimum_inside_or_at_a_wall_from_a_start_that_diverges(search, centre):
    def costs(points):
        assert points.min() >= 0 and points.max() <= 1
        return np.where(points[:, 0] < 0.4, np.inf, ((points - centre) ** 2).sum(axis=1))

    np.testing.assert_allclose(
        SEARCHES[search](costs, np.random.default_rng(0)), np.minimum(centre, 1), atol=2e-3
    )


@pytest.mark.parametrize("kind", [EPPES, EvolvingEPPES, NoisyEvolution])
def test_learners_follow_a_noisy_optimum_that_moves(kind):
    rng = np.random.default_rng(0)
    learner = kind(START, 30, rng) if kind is NoisyEvolution else kind(START, 0.15, 30, rng)
    for centre in ((0.7, 0.4), (0.5, 0.6)):
        means = []
        for _ in range(150):
            points = learner.propose()
            costs = ((points - rng.normal(centre, 0.1)) ** 2).sum(axis=1)
            learner.learn(points, np.where(points[:, 1] > 0.9, np.inf, costs))
            means.append(learner.mean)
        np.testing.assert_allclose(np.mean(means[75:], axis=0), centre, atol=0.04)


def test_the_jackknife_gives_the_scatter_of_a_least_squares_fit_with_dependent_cycles():
    rng, points = np.random.default_rng(0), stencil(np.array([0.5, 0.5]), 0.03)
    mixing, found = np.array([[1.0, 0.5], [0.0, 2.0]]), []
    for _ in range(60):
        noise = np.repeat(rng.normal(size=(100, 2)), 4, axis=0)  # 400 cycles, of which 100 are independent
        records = [(((point - 0.5) @ mixing - noise) ** 2).sum(axis=1, keepdims=True) for point in points]
        found.append(jackknife_covariance(points, records, lambda totals: totals[0]))
    np.testing.assert_allclose(np.mean(found, axis=0), np.linalg.inv(mixing @ mixing.T) / 100, atol=1e-3)
    assert jackknife_covariance(points, records, lambda totals: -totals[0]) is None


def test_the_error_of_a_mean_allows_for_memory():
    from scipy.signal import lfilter

    series = lfilter([1], [1, -0.8], np.random.default_rng(0).normal(size=(500, 400)), axis=0)
    assert error_of_mean(series).mean() == pytest.approx(series.mean(axis=0).std(), rel=0.15)
