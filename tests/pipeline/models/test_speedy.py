"""SPEEDY as the cycle sees it."""

from datetime import datetime

import numpy as np
import pytest

import speedy
from pipeline.errors import DivergenceError, InputError
from pipeline.experiment import load_config
from pipeline.models import Leg, speedy_climate
from pipeline.models.base import date_to_hours
from pipeline.models.speedy_adapter import Speedy
from pipeline.models.speedy_refinement import coarsen, refine

TIME = date_to_hours(datetime(2011, 10, 11))
LEG = Leg(TIME, TIME + 6)


@pytest.fixture(scope="module")
def members():
    return Speedy().climate(6, TIME, np.random.default_rng(0))


def test_a_refined_map_is_smooth_and_has_the_same_cell_means():
    coarse, fine = speedy.Grid("t21"), speedy.Grid("t47")
    rough = np.random.default_rng(0).standard_normal(coarse.shape)
    assert coarsen(refine(rough, coarse, fine), coarse, fine) == pytest.approx(rough, abs=1e-4)
    smooth = np.cos(np.radians(fine.lat))[:, None] ** 3 * np.sin(3 * np.radians(fine.lon))
    assert refine(coarsen(smooth, coarse, fine), coarse, fine) == pytest.approx(smooth, abs=0.005)


def test_climate_members_differ_as_weather_does_and_owe_nothing_to_a_twin_truth():
    model, rng = Speedy(), np.random.default_rng(0)
    wind = slice(12 * 2048, 13 * 2048)  # u at 500 hPa
    members, truth = model.climate(200, TIME, rng), model.first_truth(TIME, rng)
    assert 4 < members[:, wind].std(axis=0).mean() < 10
    assert (members[:, wind] - truth[wind]).std(axis=1).min() > 4
    assert members.std(axis=0).reshape(33, -1).mean(axis=1).min() > 0
    assert np.linalg.matrix_rank(members[:, wind]) == 200


def test_a_damaged_or_unwritable_cache_gives_the_same_climate(tmp_path, monkeypatch):
    expected = speedy_climate.month_climate(10)
    monkeypatch.setattr(speedy_climate, "_simulate", lambda month: expected)
    make = speedy_climate.month_climate.__wrapped__
    (tmp_path / "file").touch()
    monkeypatch.setenv("SPEEDY_DA_CACHE", str(tmp_path / "file"))
    assert make(10) is expected
    monkeypatch.setenv("SPEEDY_DA_CACHE", str(tmp_path))
    make(10)
    (stored,) = tmp_path.glob("climate*")
    assert make(10) is not expected
    assert np.array_equal(make(10).changes.codes, expected.changes.codes)
    stored.write_bytes(stored.read_bytes()[:1000])
    assert make(10) is expected


@pytest.mark.parametrize("resolution", ["t30", "t47"])
def test_finer_grids_start_from_the_same_climate(resolution):
    model = Speedy(resolution=resolution)
    first = model.climate(2, TIME, np.random.default_rng(0))
    change = (model.forecast(first, LEG, {}) - first).reshape(2, 33, -1)
    assert 50 < change[:, 32].std() < 600  # Pa: no shock from the other orography


def test_the_refined_forecast_resembles_the_plain_one_but_keeps_small_scales(members):
    model, state = Speedy(), members[0].copy()
    ripple = np.cos(28 * np.radians(model.grid.lon)) * (np.abs(model.grid.lat[:, None]) < 10)
    state.reshape(33, 32, 64)[0] += ripple
    plain, refined = model.forecast(state[None], LEG, {})[0], model.refined_forecast(state, LEG, {})
    winds = slice(8 * 2048, 24 * 2048)
    assert np.corrcoef((plain - state)[winds], (refined - state)[winds])[0, 1] > 0.7
    waves = (np.abs(np.fft.rfft(x.reshape(33, 32, 64)[0, 16]))[28] for x in (plain, refined))
    assert next(waves) < 0.01 < 1 < next(waves)


def test_a_member_that_blows_up_is_named(members):
    wild = members.copy()
    wild[4, 8 * 2048 : 24 * 2048] *= 8
    with pytest.raises(DivergenceError, match=r"member 4 blew up at 2011-10-11T0.:00: its .* wind at"):
        Speedy().forecast(wild, LEG, {})


def test_a_twin_truth_shares_its_stochastic_physics_with_no_member(members):
    truth, ensemble, again = {}, {}, {}
    for states, memory in ((members[:1], truth), (members[1:3], ensemble), (members[1:3], again)):
        Speedy(sppt=True).forecast(states, LEG, memory)
    patterns = np.vstack([truth["speedy/pattern"], ensemble["speedy/pattern"]]).reshape(3, -1)
    assert np.abs(np.corrcoef(patterns) - np.eye(3)).max() < 0.2
    assert np.array_equal(ensemble["speedy/pattern"], again["speedy/pattern"])


def test_parameters_by_member_and_by_configuration_agree(members):
    by_member = Speedy().forecast(members[:2], LEG, {"parameter/sea_drag": np.array([1e-3, 3e-3])})
    configured = load_config(settings={"model.parameters.sea_drag": 3e-3}).model
    assert np.array_equal(by_member[1], configured.forecast(members[1:2], LEG, {})[0])
    assert np.array_equal(by_member[0], Speedy().forecast(members[:1], LEG, {})[0])
    with pytest.raises(InputError, match="did you mean sea_drag"):
        load_config(settings={"model.parameters.seadrag": 1})
