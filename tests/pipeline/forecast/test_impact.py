from dataclasses import replace
from datetime import datetime
from types import SimpleNamespace

import numpy as np
import pytest

from pipeline.errors import InputError
from pipeline.experiment import Experiment, load_config, run_experiment
from pipeline.forecast import observation_impact
from pipeline.forecast.launch import require_whole_record
from pipeline.forecast.sensitivity import bias_impacts, carried, impacts
from pipeline.geometry import Geometry
from pipeline.ingest import Archive, sample_state
from pipeline.ingest.archive import encode, store
from pipeline.methods.localization import Localization
from pipeline.models.speedy_adapter import Speedy
from pipeline.observations import grid_network

LORENZ = {"model.name": "lorenz96", "cycle.count": 160, "cycle.spinup": 60}


def test_each_term_is_exact_for_a_linear_model_and_the_kalman_gain():
    rng, geometry = np.random.default_rng(0), Geometry.ring(6)
    network, model = grid_network(geometry, 2), rng.normal(size=(6, 6))
    operator, variances, innovations = network.operator.toarray(), np.array([0.5, 1, 2]), rng.normal(size=3)
    prior = np.cov(rng.normal(size=(6, 20)))
    gain = prior @ operator.T @ np.linalg.inv(operator @ prior @ operator.T + np.diag(variances))
    white = rng.normal(size=(12, 6))
    white = np.sqrt(11) * np.linalg.qr(white - white.mean(axis=0))[0]
    analysis = 5 + white @ np.linalg.cholesky(prior - gain @ operator @ prior).T
    old = rng.normal(size=6)
    new = old + model @ gain @ innovations

    ensembles = network.observe(analysis), analysis @ model.T
    terms = impacts(
        network, innovations / variances, *ensembles, new + old, geometry, Localization(), network.sites
    )
    np.testing.assert_allclose(terms, (new + old) @ model @ gain * innovations)
    assert terms.sum() == pytest.approx(new @ new - old @ old)


def test_a_learnt_bias_is_charged_to_the_site_that_taught_it():
    geometry = Geometry.ring(12)
    network, correction, error = grid_network(geometry, 4), np.zeros(12), np.zeros(12)
    correction[[3, 4, 5, 8]] = 1, 3, 1, 2
    error[3:6] = correction[3:6]  # a false one; that at point 8 removed an error of −2
    terms = bias_impacts(
        network, np.ones(3), correction, error, np.ones(12), geometry, Localization("box", 2)
    )
    np.testing.assert_allclose(terms, [0, 11, -4])


def test_a_solid_rotation_carries_places_along_their_latitudes():
    geometry = Speedy().geometry
    state = np.zeros(geometry.shape)
    state[8:16] = 20 * np.cos(np.radians(geometry.lat))[:, None]
    sites = np.array([[2.8, 350], [47.1, 0], [-58.1, 100]])
    turn = np.degrees(20 * 86_400 / 6.371e6)
    expected = np.column_stack([sites[:, 0], (sites[:, 1] + turn) % 360])
    np.testing.assert_allclose(carried(sites, state.ravel(), geometry, 24), expected, atol=0.4)


@pytest.mark.parametrize("against", ["truth", "analysis"])
def test_the_total_matches_the_actual_change_on_lorenz96(tmp_path, against):
    impact = observation_impact(run_experiment(load_config(None, LORENZ), tmp_path / "run"), against=against)
    cycles = impact.cycles
    assert len(cycles) == 96
    assert cycles["actual"].mean() < 0
    assert cycles["estimated"].mean() == pytest.approx(cycles["actual"].mean(), rel=0.3)
    assert cycles["estimated"].corr(cycles["actual"]) > 0.9
    for table in (impact.stations, impact.variables):
        assert table["impact"].sum() == pytest.approx(cycles["estimated"].mean())
    assert {path.name for path in impact.path.glob("[!.]*")} == {
        "impact.html", "stations.csv", "variables.csv", "cycles.csv"
    }  # fmt: skip


def test_a_biased_site_is_the_most_harmful(tmp_path, monkeypatch):
    honest = Experiment.batch

    def biased(*arguments):
        batch = honest(*arguments)
        return replace(batch, offered=replace(batch.offered, values=batch.values + 2 * (np.arange(40) == 11)))

    monkeypatch.setattr(Experiment, "batch", biased)
    stations = observation_impact(run_experiment(load_config(None, LORENZ), tmp_path / "run")).stations
    worst = stations.loc[stations["impact"].idxmax()]
    assert worst["lon"] == 11 * 9
    assert worst["impact"] > 0


@pytest.mark.parametrize(
    ("settings", "options", "words"),
    [
        ({}, {"hours": 7}, "multiple"),
        ({}, {"against": "moon"}, "analysis or truth"),
        ({}, {"hours": 120}, "make the run longer"),
        ({"method.name": "oi"}, {}, "needs an ensemble Kalman filter"),
    ],
)
def test_what_cannot_be_measured_is_named(tmp_path, settings, options, words):
    run = run_experiment(load_config(None, LORENZ | {"cycle.count": 8} | settings), tmp_path / "run")
    with pytest.raises(InputError, match=words):
        observation_impact(run, **options)


def test_a_pruned_archive_is_named_as_the_cause(tmp_path):
    time = datetime(2011, 10, 1, 6)
    store(Archive(tmp_path), time, encode(sample_state().assign_coords(time=time)))
    config = load_config(None, {"truth.archive": str(tmp_path), "truth.start": "2011-10-01T00"})
    with pytest.raises(InputError, match=r"cycled again from 2011-10-01T00.* no longer holds"):
        require_whole_record(SimpleNamespace(path="run"), Experiment(config))
