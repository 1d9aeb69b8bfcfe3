"""The parts that ensemble filters share, each against a case with a known answer."""

from dataclasses import replace
from itertools import islice

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from pydantic import Field

from pipeline.experiment import Experiment, cycles, load_config
from pipeline.experiment.checkpoint import Checkpoint
from pipeline.geometry import Geometry
from pipeline.methods import Belief, Window
from pipeline.methods.deviations import reshaped
from pipeline.methods.hybrid import correlation, fit_residuals
from pipeline.methods.inflation import random_rotation
from pipeline.methods.lengths import fitted_length
from pipeline.methods.letkf import LETKF
from pipeline.methods.static import Correlation, Spectrum, StaticCovariance, static_increment
from pipeline.models import Leg, Model
from pipeline.models.speedy_adapter import Speedy
from pipeline.observations import Observations, grid_network
from pipeline.observations.network import point_network


class Damping(Model):
    """x ← 0.5 x + drift, at each of many independent points."""

    name: str = "damping"
    drift: float = Field(0.0)

    @property
    def geometry(self):
        return RING

    def forecast(self, members, leg, memory):
        return 0.5 * members + self.drift

    def climate(self, count, time, rng):
        return rng.standard_normal((count, RING.size))

    def perturb(self, state, count, time, rng):
        return state + self.climate(count, time, rng)


RING = Geometry.ring(400)
EVERYWHERE = grid_network(RING)


def cycle(method, count, model=None, truth_noise=0.0, network=EVERYWHERE):
    """Backgrounds, analyses and truths, for a truth that has no drift but may have noise."""
    model, rng = model or Damping(), np.random.default_rng(1)
    truth, analysis = rng.standard_normal(RING.size), None
    for time in range(count):
        window = Window(model, Leg(max(time - 1, 0), time), rng)
        background = (
            method.forecast(analysis, window) if analysis else method.begin(model.climate(40, 0, rng), window)
        )
        seen = network.observe(truth) + rng.standard_normal(network.size)
        analysis = method.assimilate(background, Observations(network, seen, np.ones(network.size)), window)
        yield background, analysis, truth
        truth = 0.5 * truth + truth_noise * rng.standard_normal(RING.size)


def first_analysis(network=EVERYWHERE, **settings):
    return next(cycle(LETKF(**{"radius": 0, "inflation": 1.0} | settings), 1, network=network))[:2]


@given(st.integers(0, 99), st.integers(2, 9), st.sampled_from([1, 7, 513, 60_000]), st.sampled_from("fd"))
def test_reshaping_meets_its_formula(seed, size, elements, dtype):
    rng = np.random.default_rng(seed)
    members, noise = rng.standard_normal((2, size, elements)).astype(dtype)
    factor, mean, amplitude = rng.random((3, elements))
    total = members + amplitude * noise
    expected = mean + factor * (total - total.mean(axis=0))
    assert np.abs(reshaped(members, factor, mean, None, noise, amplitude) - expected).max() < 1e-5


def test_bounds_hold_and_add_no_water():
    members = np.random.default_rng(0).standard_normal((20, 300)) + np.linspace(-1, 6, 300)
    bounded = reshaped(members.copy(), bounds=np.zeros(300))
    assert bounded.min() == 0
    assert bounded.mean(axis=0) == pytest.approx(np.maximum(members.mean(axis=0), 0))
    clear = members.min(axis=0) > 0
    assert bounded[:, clear] == pytest.approx(members[:, clear])


def test_a_rotation_keeps_mean_and_covariance():
    rotation = random_rotation(7, np.random.default_rng(0))
    assert rotation @ rotation.T == pytest.approx(np.eye(7))
    assert rotation.sum(axis=0) == pytest.approx(np.ones(7))
    assert np.abs(rotation - np.eye(7)).max() > 0.5


def test_relaxation_meets_its_definitions():
    background, plain = first_analysis()
    before, after = np.sqrt(background.variance), np.sqrt(plain.variance)
    assert np.sqrt(first_analysis(relax_spread=0.3)[1].variance) == pytest.approx(0.3 * before + 0.7 * after)
    expected = plain.mean + 0.3 * (background.members - background.mean) + 0.7 * (plain.members - plain.mean)
    assert first_analysis(relax_perturbations=0.3)[1].members == pytest.approx(expected)


def test_a_capped_factor_acts_only_where_spread_was_lost():
    half = grid_network(RING, 2)
    background, plain = first_analysis(half)
    _, inflated = first_analysis(half, inflation=1.08, cap_inflation=True)
    assert inflated.variance[::2] == pytest.approx(1.08**2 * plain.variance[::2])
    assert inflated.variance[1::2] == pytest.approx(background.variance[1::2])


def test_representativeness_is_added_to_the_observation_error():
    background, analysis = first_analysis(representativeness=2.0)
    variance = background.ensemble_variance
    assert analysis.ensemble_variance == pytest.approx(1 / (1 / variance + 1 / 5))
    assert background.variance == pytest.approx(variance + 4)


@pytest.mark.parametrize("noise", [0.7, 2.0])
def test_the_additive_amplitude_finds_the_missing_noise(noise):
    *_, (background, analysis, truth) = cycle(
        LETKF(radius=0, inflation=1.0, additive="adaptive"), 30, truth_noise=noise
    )
    assert np.sqrt(background.variance.mean()) == pytest.approx((background.mean - truth).std(), rel=0.15)
    assert analysis.estimates["additive"].mean() == pytest.approx(noise, rel=0.25)


def test_adaptive_inflation_grows_only_where_observations_ask_for_it():
    method = LETKF(length=3.0, inflation="adaptive", additive=0.5)
    *_, (_, analysis, _) = cycle(method, 60, truth_noise=2.0, network=point_network(RING, np.arange(200)))
    factors = analysis.estimates["inflation"]
    assert factors[20:180].min() > 1.05
    assert factors[240:360] == pytest.approx(1, abs=1e-4)


def test_adaptive_inflation_does_not_compound_over_missing_times():
    method, model, rng = LETKF(inflation="adaptive"), Damping(), np.random.default_rng(0)
    first = belief = Belief(model.climate(10, 0, rng), {"inflation": np.full(RING.size, 2.0)})
    for time in range(3):
        belief = method.forecast(belief, Window(model, Leg(time, time + 1), rng))
    assert belief.variance == pytest.approx(2 * 0.25**3 * first.variance)


def test_the_bias_is_found_and_removed():
    def last(gain):
        *_, final = cycle(
            LETKF(radius=0, inflation=1.0, additive=1.0, bias_gain=gain), 40, Damping(drift=1.0), 1.0
        )
        return final

    (background, analysis, truth), (uncorrected, _, same_truth) = last(0.2), last(0.0)
    assert analysis.estimates["bias"].mean() == pytest.approx(1, abs=0.25)
    assert abs((background.mean - truth).mean()) < 0.25 < 1 < (uncorrected.mean - same_truth).mean()


@pytest.mark.parametrize("offset", [0, 40])
def test_gross_errors_are_rejected_but_a_cold_start_is_not(offset):
    rng = np.random.default_rng(0)
    values = (1 + offset) * rng.standard_normal(RING.size)
    values[[3, 77]] = 1000
    background = Belief(rng.standard_normal((40, RING.size)))
    analysis = LETKF(radius=0, gross_error=5).assimilate(
        background, Observations(EVERYWHERE, values, np.ones(RING.size)), Window(Damping(), Leg(0, 0), rng)
    )
    assert np.flatnonzero(np.isinf(analysis.assimilated.errors)).tolist() == [3, 77]
    assert analysis.mean[[3, 77]] == pytest.approx(background.mean[[3, 77]])


def test_lengths_grow_with_the_gaps_and_with_the_ensemble():
    geometry = Speedy().geometry
    lengths = [
        [fitted_length(geometry, grid_network(geometry, s), n) for s in (1, 2, 4, 16)] for n in (20, 80)
    ]
    assert (np.diff(lengths, axis=0) > 0).all()
    assert (np.diff(lengths, axis=1) > 0).all()


def test_the_static_analysis_is_the_exact_update():
    rng = np.random.default_rng(0)
    geometry = Geometry.ring(24)
    covariance = StaticCovariance(geometry, Correlation(Spectrum(4), Spectrum(4)), 1 + rng.random(24))
    matrix = np.array([covariance.times(unit) for unit in np.eye(24)])
    assert matrix.diagonal() == pytest.approx(covariance.deviations**2, rel=1e-5)
    network, departures = grid_network(geometry, 3), rng.standard_normal(8)
    expected = matrix[:, ::3] @ np.linalg.solve(matrix[::3, ::3] + 0.25 * np.eye(8), departures)
    found = static_increment(covariance, Observations(network, departures, np.full(8, 0.5)), departures, 1e-9)
    assert found == pytest.approx(expected, abs=1e-5)


def test_the_static_covariance_on_the_sphere_is_symmetric_and_holds_scales_beyond_the_truncation():
    geometry, rng = Speedy().geometry, np.random.default_rng(0)
    covariance = StaticCovariance(geometry, correlation(geometry), np.ones(geometry.size))
    x, y = rng.standard_normal((2, geometry.size))
    assert x @ covariance.times(y) == pytest.approx(y @ covariance.times(x), abs=1e-4 * geometry.size)
    for field in (4, 12, 20):
        unit = np.zeros(geometry.shape)
        unit[field, 20, 5] = 1
        assert covariance.times(unit.ravel()) @ unit.ravel() == pytest.approx(1, abs=1e-4)
    wave = np.zeros(geometry.shape)
    wave[:8] = np.cos(26 * np.radians(geometry.lon)) * np.cos(np.radians(geometry.lat))[:, None] ** 26
    network = grid_network(geometry)
    seen = Observations(network, wave.ravel()[network.elements], np.full(network.size, 0.2))
    fitted, variance = fit_residuals(np.zeros(geometry.size), np.ones(geometry.size), seen, geometry)
    assert fitted.reshape(geometry.shape)[4, 16] == pytest.approx(wave[4, 16], abs=0.2)
    assert variance == pytest.approx(1 / 26)


@pytest.fixture(scope="module")
def simulated_truth():
    return list(islice(Experiment(load_config(settings={"truth.source": "sample"})).snapshots(), 3))


@pytest.mark.parametrize("method", ["letkf", "lenkf", "enkf-mc"])
def test_unobserved_values_of_the_truth_change_no_analysis(method, simulated_truth):
    def analyses(spoilt):
        settings = {"truth.source": "sample", "ensemble.start": "climate", "method.name": method}
        experiment = Experiment(
            load_config(settings=settings | {"ensemble.size": 6, "cycle.count": 3, "observations.stride": 4})
        )
        unobserved = np.ones(experiment.geometry.size, bool)
        unobserved[grid_network(experiment.geometry, 4).elements] = False
        factors = np.where(unobserved & spoilt, 1.1, 1.0)
        experiment.snapshots = lambda first: (
            replace(one, state=one.state * factors) for one in simulated_truth
        )
        return [cycle.analysis.members for cycle in cycles(experiment)]

    clean = analyses(False)
    assert np.array_equal(clean, analyses(True))
    assert clean[-1].reshape(6, 33, -1)[:, 24:32].min() >= 0


def test_a_resumed_run_in_double_precision_has_the_same_bits(simulated_truth, tmp_path):
    settings = {"truth.source": "sample", "model.precision": "double", "ensemble.size": 4, "cycle.count": 3}
    experiment = Experiment(load_config(settings=settings))
    experiment.snapshots = lambda first: iter(simulated_truth[first:])
    _, stopped, whole = cycles(experiment)
    Checkpoint(stopped.restart, {}).write(tmp_path / "checkpoint.npz")
    (resumed,) = cycles(experiment, Checkpoint.read(tmp_path / "checkpoint.npz").restart)
    assert np.array_equal(resumed.analysis.members, whole.analysis.members)


@pytest.mark.parametrize("error", [0.1, 1e-4])
def test_accurate_observations_that_the_static_covariance_cannot_fit_do_no_harm(error):
    geometry = Speedy().geometry
    wave = np.zeros(geometry.shape, np.float32)
    wave[4] = np.cos(26 * np.radians(geometry.lon))  # up to the poles, where no such wave can be
    network = grid_network(geometry)
    seen = Observations(network, wave.ravel()[network.elements], np.full(network.size, error))
    fitted, _ = fit_residuals(np.zeros_like(wave.ravel()), np.ones_like(wave.ravel()), seen, geometry)
    assert np.linalg.norm(fitted - wave.ravel()) < np.linalg.norm(wave)
