"""EnKF-MC as a method: whole runs, large smooth ensembles, and its memory."""

import tracemalloc
from dataclasses import replace

import numpy as np
import pytest
from scipy.ndimage import gaussian_filter
from scipy.sparse.linalg import spsolve_triangular
from threadpoolctl import threadpool_limits

from pipeline.experiment import Experiment, cycles, load_config
from pipeline.geometry import Field, Geometry
from pipeline.methods.localization import Localization
from pipeline.methods.modified_cholesky import Regression, enkf_mc_update, precision_factors
from pipeline.methods.modified_cholesky.memory import bytes_needed
from pipeline.methods.modified_cholesky.native import threads_for
from pipeline.methods.modified_cholesky.update import analyse
from pipeline.observations import Observations, grid_network

FIELDS = tuple(Field(name, log_pressure=height) for name in "tuvq" for height in (-0.3, -0.1))
BOX = Localization("box", 1, 0.2, "apart")
TAPER = Localization("gaspari-cohn", 900.0, 0.2)


def globe(fields=FIELDS):
    return Geometry(fields, np.linspace(-85, 85, 24), np.arange(48) * 7.5, np.ones(24), 6371.0)


def smooth_case(geometry, size, stride=2):
    """A truth and members that are drawn alike, with three times the error of the observations."""
    rng = np.random.default_rng(0)
    noise = rng.standard_normal((size + 1, *geometry.shape), dtype=np.float32)
    states = gaussian_filter(noise, (0, 0.5, 1.5, 1.5), mode="wrap").reshape(size + 1, -1)
    states *= 3 / states.std()
    network = grid_network(geometry, stride)
    values = network.observe(states[0]) + rng.standard_normal(network.size)
    return states[0], states[1:], Observations(network, values, np.ones(network.size))


def rms(values):
    return np.sqrt(np.mean(values**2))


@pytest.fixture(scope="module")
def speedy_method():
    return load_config(None, {"method.name": "enkf-mc"}).method


@pytest.mark.parametrize(
    ("settings", "worst"),
    [
        ({"model.name": "lorenz96"}, 0.22),
        ({"model.name": "lorenz96", "method.update": "perturbed", "method.inflation": 1.05}, 0.25),
        ({"model.name": "lorenz96", "method.radius": 2, "method.inflation": 1.04}, 0.265),
        ({"model.name": "lorenz63"}, 0.7),
    ],
)
def test_lorenz_scores_and_spreads(settings, worst):
    config = load_config(None, {"method.name": "enkf-mc", "cycle.count": 600} | settings)
    scores = [
        (rms(cycle.analysis.mean - cycle.truth.state), np.sqrt(cycle.analysis.variance.mean()))
        for cycle in cycles(Experiment(config))
    ]
    error, spread = np.mean(scores[300:], axis=0)
    assert error < worst
    assert 0.7 < spread / error < 1.4


def test_errors_do_not_grow_along_the_chains_of_a_box(speedy_method):
    geometry = globe()
    _, members, _ = smooth_case(geometry, 40)
    factors = precision_factors(members, geometry, BOX, speedy_method.regression)
    order = factors.order
    residuals = np.random.default_rng(1).standard_normal((geometry.size, 100))
    residuals *= np.sqrt(factors.variances[order, None])
    draws = spsolve_triangular(factors.lower[order][:, order], residuals, unit_diagonal=True)
    ratio = draws.var(axis=1) / members.var(axis=0, ddof=1)[order]
    assert 0.9 < ratio.mean() < 1.4
    assert ratio.max() < 3


@pytest.mark.parametrize("localization", [BOX, TAPER])
def test_the_default_tolerance_costs_no_accuracy(localization, speedy_method):
    geometry = globe()
    truth, members, observations = smooth_case(geometry, 20)
    arguments = members, observations, geometry, localization, None, speedy_method.regression, True
    (quick, iterations), (exact, _) = (analyse(*arguments, t) for t in (speedy_method.tolerance, 1e-4))
    assert iterations <= 10
    assert rms(quick - exact) < speedy_method.tolerance * rms(exact - truth)
    assert rms(quick.mean(axis=0) - truth) < 1.01 * rms(exact.mean(axis=0) - truth)


def test_predecessors_may_outnumber_the_members(speedy_method):
    geometry = globe()
    truth, members, observations = smooth_case(geometry, 6)
    regression = replace(speedy_method.regression, predecessors=60)
    analysis = enkf_mc_update(members, observations, geometry, TAPER, None, regression, deterministic=True)
    assert rms(analysis.mean(axis=0) - truth) < 0.5 * rms(members.mean(axis=0) - truth)


@pytest.mark.parametrize("variables", ["together", "apart"])
def test_the_second_time_level_follows_the_first_unless_variables_are_apart(variables, speedy_method):
    _, first, observations = smooth_case(globe(FIELDS[:2]), 20)
    geometry = globe(FIELDS[:2] + tuple(replace(field, time_level=1) for field in FIELDS[:2]))
    observations = replace(observations, network=grid_network(geometry, 2, [0, 1]))
    members = np.hstack([first, first])
    localization = replace(TAPER, variables=variables)
    analysis = speedy_method.analyse(members, observations, geometry, localization, None)
    observed, following = np.hsplit((analysis - members).mean(axis=0), 2)
    assert rms(observed) > 2
    if variables == "apart":
        assert not following.any()
    else:
        assert rms(following - observed) < 0.2 * rms(observed)


@pytest.mark.parametrize("localization", [BOX, TAPER, Localization("box", 3, 0.2)])
def test_the_memory_estimate_is_close_above_the_peak(localization):
    geometry = globe()
    _, members, observations = smooth_case(geometry, 40, stride=1)
    arguments = members, observations, geometry, localization, None, Regression(0.1, 0.4)
    enkf_mc_update(*arguments[:3], replace(TAPER, length=10.0), *arguments[4:], deterministic=True)  # imports
    tracemalloc.start()
    try:
        enkf_mc_update(*arguments, deterministic=True)
        peak = tracemalloc.get_traced_memory()[1] - members.nbytes
    finally:
        tracemalloc.stop()
    assert peak < bytes_needed(geometry, localization, None, 40, 4) < 3 * peak


@pytest.mark.parametrize("localization", [BOX, TAPER])
def test_the_thread_count_changes_no_bit(localization, speedy_method):
    geometry = globe()
    _, members, observations = smooth_case(geometry, 50)
    threads_for(geometry.size, 1)  # loads OpenMP, so that it can be limited
    analyses = []
    for threads in (1, 3):
        with threadpool_limits(threads, user_api="openmp"):
            assert threads_for(geometry.size, 8) == threads
            analyses.append(speedy_method.analyse(members, observations, geometry, localization, None))
    np.testing.assert_array_equal(*analyses)


def test_a_larger_box_needs_more_memory():
    configs = (load_config(None, {"method.name": "enkf-mc", "method.radius": radius}) for radius in (1, 5))
    small, large = (config.method.bytes_needed(config.model, 80) for config in configs)
    assert 100e6 < small < 400e6 < large
