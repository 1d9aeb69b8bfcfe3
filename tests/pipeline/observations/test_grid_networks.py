import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from pipeline.errors import InputError
from pipeline.experiment import Experiment, cycles, load_config, run_experiment
from pipeline.geometry import unit_vectors
from pipeline.observations import read_observations
from pipeline.observations.triangles import triangle_weights

LORENZ = {"model.name": "lorenz96", "cycle.count": 12, "cycle.spinup": 2}
RANDOM = LORENZ | {"observations.network": "random", "observations.share": 0.5}


def observed(settings):
    return [tuple(c.observations.network.elements) for c in cycles(Experiment(load_config(None, settings)))]


def test_a_random_network_follows_the_seed_and_not_the_method():
    networks = observed(RANDOM)
    assert len(set(networks)) == 1
    assert len(set(networks[0])) == 20
    assert observed(RANDOM | {"method.name": "lenkf"}) == networks
    assert observed(RANDOM | {"seed": 1}) != networks
    assert len(set(observed(RANDOM | {"observations.redraw": True}))) == 12


def test_withheld_sites_never_reach_the_method_and_are_scored(tmp_path):
    settings = LORENZ | {"observations.withheld": 0.25}
    run = run_experiment(load_config(None, settings), tmp_path / "run")
    table = read_observations(run.path)
    assert table["fate"].value_counts()[["used", "withheld"]].tolist() == [12 * 30, 12 * 10]
    withheld = table[table["fate"] == "withheld"]
    assert set(withheld["lon"] / 9).isdisjoint(observed(settings)[0])
    expected = ((withheld["analysis"] - withheld["value"]) ** 2).groupby(withheld["cycle"]).mean() ** 0.5
    scored = run.table("errors").query("points == 'withheld' and estimate == 'analysis'")
    np.testing.assert_allclose(scored["rmse"], expected, rtol=1e-4)
    assert run.table("fates")["withheld"].sum() == 120


def test_the_yardstick_on_a_ring_is_linear_between_the_sites():
    experiment = Experiment(load_config(None, RANDOM))
    batch = experiment.batch(next(experiment.snapshots()), 0)
    expected = np.interp(np.arange(40), batch.network.elements, batch.values, period=40)
    np.testing.assert_allclose(experiment.observer.interpolate(batch), expected)


@pytest.mark.parametrize(
    ("settings", "words"),
    [
        ({"observations.network": "radiosondes"}, "not on the Earth"),
        ({"observations.withheld": 0.999}, "leaves none"),
        ({"observations.withheld": ["A"]}, "must be a share"),
        ({"observations.files": "a.csv"}, "read only by"),
        ({"observations.network": "file"}, "needs observations.files"),
    ],
)
def test_settings_that_do_not_fit_are_named(settings, words):
    with pytest.raises(InputError, match=words):
        Experiment(load_config(None, LORENZ | settings))


def places(rng, count):
    return np.column_stack([np.degrees(np.arcsin(rng.uniform(-1, 1, count))), rng.uniform(0, 360, count)])


@given(st.integers(0, 1000), st.integers(1, 300), st.sampled_from([1, 0.05]))
def test_triangle_weights_are_shares_that_return_the_sites_own_values(seed, count, extent):
    rng = np.random.default_rng(seed)
    sites = extent * places(rng, count)
    weights = triangle_weights(sites, np.vstack([sites, places(rng, 50)])).toarray()
    assert weights.min() >= 0
    np.testing.assert_allclose(weights.sum(axis=1), 1)
    np.testing.assert_allclose(weights[:count], np.eye(count), atol=1e-6)


@pytest.mark.parametrize("regular", [False, True])
def test_the_weighted_corners_point_at_the_target(regular):
    rng = np.random.default_rng(0)
    sites, targets = places(rng, 400), np.vstack([places(rng, 500), [[90, 0], [-90, 7]]])
    if regular:
        sites = np.array([(lat, lon) for lat in range(-85, 90, 10) for lon in range(0, 360, 10)], float)
    blend = triangle_weights(sites, targets) @ unit_vectors(sites)
    lengths = np.linalg.norm(blend, axis=1, keepdims=True)
    np.testing.assert_allclose(blend / lengths, unit_vectors(targets), atol=1e-8)
    assert lengths.min() > 0.9
