import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

from pipeline.observations import Fate, Observations
from pipeline.observations.operator import place
from pipeline.observations.reports import make_batch, withholding
from pipeline.observations.scores import fate_rows
from pipeline.observations.station_interpolation import interpolate_stations
from speedy import LEVELS_HPA, SIGMA


def seen(terrain, state, *where, **more):
    return place(terrain, state, *where, **more).operator @ state.ravel()


@pytest.mark.parametrize(("variable", "first"), [("t", 0), ("u", 8), ("v", 16), ("q", 24)])
def test_it_is_exact_for_a_field_linear_in_all_three_directions(terrain, standard_state, variable, first):
    def field(lat, lon, pascals):
        return 3 + 0.7 * lon - 1.9 * lat + 11 * np.log(pascals)

    grid, rng = terrain.grid, np.random.default_rng(0)
    pascals = np.multiply.outer(SIGMA, standard_state[-1])
    standard_state[first : first + 8] = field(grid.lat[:, None], grid.lon, pascals)
    lat, lon, hpa = rng.uniform(-85, 85, 999), rng.uniform(0, 354, 999), rng.uniform(27, 480, 999)
    lat[:99], lon[:99], hpa[:99] = (
        rng.uniform(-20, 20, 99),
        rng.uniform(180, 240, 99),
        rng.uniform(480, 940, 99),
    )
    found = seen(terrain, standard_state, variable, lat, lon, hpa)
    np.testing.assert_allclose(found, field(lat, lon, 100 * hpa), atol=1e-10)


def test_longitudes_wrap_and_the_seam_is_interpolated(terrain, standard_state):
    standard_state[8:16] = (terrain.grid.lon + 180) % 360 - 180
    lon = [-10, 350, 710, 357, -3, 360, -1e-20]
    np.testing.assert_allclose(
        seen(terrain, standard_state, "u", 5, lon, 500), [-10] * 3 + [-3, -3, 0, 0], atol=1e-12
    )


@pytest.mark.parametrize("pole", [90, -90])
def test_at_a_pole_a_scalar_has_one_value_and_a_wind_turns_with_the_meridian(terrain, standard_state, pole):
    lat, lon = np.radians(terrain.grid.lat)[:, None], np.radians(terrain.grid.lon)
    standard_state[:8] = 250 + 30 * np.cos(lat) * np.cos(lon) + np.sign(lat)
    standard_state[8:16] = 10 * np.sin(lon)
    meridians = np.array([0, 45, 90, 200, 270])
    np.testing.assert_allclose(seen(terrain, standard_state, "t", pole, meridians, 300), 250 + np.sign(pole))
    winds = seen(terrain, standard_state, "u", pole, meridians, 300)
    np.testing.assert_allclose(winds, 10 * np.sin(np.radians(meridians)), atol=0.02)


def test_surface_pressure_is_moved_to_the_station_height(terrain, standard_state):
    lat, lon, height = [0, 47, 32, 39.7], [200, 11, 91, 255], np.array([10, 580, 4500, 1611])
    expected = 101_325 * (1 - 0.0065 * height / 288.15) ** 5.25588
    np.testing.assert_allclose(
        seen(terrain, standard_state, "ps", lat, lon, height=height), expected, atol=10
    )
    assert place(terrain, standard_state, "ps", 32, 88, height=0).fates == Fate.BELOW_GROUND


def test_temperature_under_the_lowest_level_follows_the_lapse_rate(terrain, standard_state):
    assert seen(terrain, standard_state, "t", 0, 200, 1000) == pytest.approx(287.43, abs=0.01)


@given(st.floats(), st.floats(), st.floats(), st.sampled_from(["t", "u", "q", "ps"]))
def test_any_numbers_give_shares_or_a_fate(terrain, lat, lon, pressure, variable):
    state = np.concatenate([np.full((8, 32, 64), 250.0), np.zeros((24, 32, 64)), np.full((1, 32, 64), 1e5)])
    placed = place(terrain, state, variable, lat, lon, pressure)
    assert (placed.operator.data > 0).all()
    assert placed.operator.sum() == pytest.approx(float(placed.fates[0] == Fate.USED), abs=0.01)


def table(rows):
    columns = ["station", "lat", "lon", "pressure", "variable", "value", "error"]
    return pd.DataFrame(rows, columns=columns).assign(height=np.nan)


def test_each_fault_is_set_aside_and_counted(terrain, geometry, standard_state):
    rows = {
        "used": ("a", 10, -10, 500, "t", 260, 1),
        "above the top": ("b", 10, 20, 5, "t", 230, 1),
        "below ground": ("c", 32, 88, 925, "t", 280, 1),
        "missing": ("d", 10, 30, 500, "t", np.nan, 1),
        "missing ": ("e", 10, 40, 500, "t", 260, 0),
        "missing  ": ("f", np.nan, 40, 500, "t", 260, 1),
        "duplicate": ("A0", 10, 350, 500, "t", 261, 1),
        "gross error": ("g", 10, 50, 500, "t", 2600, 1),
        "withheld": ("h", 10, 60, 500, "t", 255, 1),
    }
    batch = make_batch(table(rows.values()), terrain, standard_state.ravel(), withholding(("H",), 0))
    fates = {name: Fate(fate).words for name, fate in zip(batch.stations, batch.fates, strict=True)}
    assert fates == {row[0]: words.strip() for words, row in rows.items()}
    assert list(fate_rows(batch, batch.fates, geometry)) == [("t", 1, 1, 1, 1, 1, 1, 3)]
    assert batch.offered.values.tolist() == [260]
    assert np.isnan(batch.counterparts(standard_state.ravel())).sum() == 3

    rejected = Observations(batch.offered.network, batch.offered.values, np.array([np.inf]))
    assert batch.final_fates(rejected)[batch.stations == "a"] == Fate.GROSS_ERROR


def test_the_share_of_withheld_stations_is_met_and_follows_the_seed():
    drawn = [[withholding(0.2, salt)(f"S{n}") for n in range(4000)] for salt in (1, 2)]
    assert np.mean(drawn, axis=1) == pytest.approx([0.2, 0.2], abs=0.02)
    assert np.mean(np.logical_and(*drawn)) == pytest.approx(0.04, abs=0.01)


def test_the_yardstick_recovers_the_standard_atmosphere_over_the_mountains(terrain, geometry, standard_state):
    places = [(str(lat + lon), lat, lon) for lat in (-30, 0, 30) for lon in (180, 220, 330)]
    rows = [(*at, hpa, "t", 288.15 * (hpa / 1013.25) ** 0.190263, 1) for at in places for hpa in LEVELS_HPA]
    reports = table([*rows, *((*at, np.nan, "ps", 1013.25, 1) for at in places)]).assign(height=0.0)
    batch = make_batch(reports, terrain, standard_state.ravel(), lambda station: False)
    made = interpolate_stations(batch, geometry, terrain.orography).reshape(standard_state.shape)
    np.testing.assert_allclose(made[-1], standard_state[-1], rtol=1e-4)
    np.testing.assert_allclose(made[2:8], standard_state[2:8], atol=0.5)
    assert np.isnan(made[8:32]).all()
