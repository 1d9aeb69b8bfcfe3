import numpy as np
import pytest
import xarray as xr

from pipeline.errors import InputError
from pipeline.experiment import load_config, run_experiment
from pipeline.forecast import make_forecast, on_pressure_levels
from pipeline.forecast.points import Point
from pipeline.forecast.quantities import Threshold
from pipeline.forecast.verification import correlation
from speedy import Grid, dataset_to_fields

GRID = Grid("t21")
TWIN = {
    "truth.source": "twin",
    "ensemble.size": 5,
    "ensemble.keep": "2001-01-01T06",
    "observations.stride": 4,
    "cycle.count": 3,
    "cycle.spinup": 1,
    "method.fine_control": False,
}


@pytest.fixture(scope="module")
def run(tmp_path_factory):
    return run_experiment(load_config(None, TWIN), tmp_path_factory.mktemp("twin") / "run")


@pytest.fixture(scope="module")
def forecast(run):
    place = GRID.lat[16], GRID.lon[30]
    return make_forecast(run, 1, "2001-01-01T06", [place], ["rain24=2"], ["t850=0C"], members=True)


@pytest.fixture(scope="module")
def fields(forecast):
    return xr.load_dataset(forecast.fields_file)


def stored(run, estimate, stamp, terrain):
    state = dataset_to_fields(xr.load_dataset(run.path / estimate / f"{stamp}.nc"))
    return on_pressure_levels(state[None], terrain.orography)


def test_it_starts_at_the_analysis_and_passes_through_the_next_background(run, forecast, fields):
    for estimate, stamp, time in (("analysis", 2001010106, "06"), ("background", 2001010112, "12")):
        expected = stored(run, estimate, stamp, forecast.terrain)["ps"][0]
        np.testing.assert_allclose(fields["ps"].sel(time=f"2001-01-01T{time}"), expected, atol=0.1)
    assert fields["z"].attrs["standard_name"] == "geopotential_height"
    assert fields["below_ground"].sel(level=925, lat=32, lon=88, method="nearest").all()


def test_rain_adds_up_and_probabilities_count_members(fields):
    rain = fields["rain_members"].sum("time")
    np.testing.assert_allclose(fields["rain24_members"][:, -1], rain, atol=1e-4)
    assert 1 < GRID.weights @ rain.mean(["member", "lon"]).values / 2 < 5  # mm a day, as on the Earth
    wet = fields["probability_rain24_above_2"]
    np.testing.assert_allclose(wet[-1], (rain > 2).mean("member"))
    assert wet[:-1].isnull().all()
    cold = (fields["t_members"].sel(level=850) < 273.15).mean("member")
    np.testing.assert_allclose(fields["probability_t850_below_273p15"], cold)


def test_a_meteogram_at_a_grid_point_holds_that_points_members(forecast, fields):
    members = fields["mslp_members"][:, :, 16, 30] / 100
    rows = forecast.meteogram.query("quantity == 'mslp'")
    np.testing.assert_allclose(rows[["minimum", "median"]].T, members.quantile([0, 0.5], "member"), rtol=1e-6)
    chance = forecast.probabilities.query("quantity == 'rain24'")["probability"].item()
    assert chance == pytest.approx(float(fields["probability_rain24_above_2"][-1, 16, 30]))
    assert "very coarse" in (forecast.path / "forecast.html").read_text()


def test_the_scores_are_those_of_the_files(run, forecast, fields):
    first, truth = (
        stored(run, "truth", stamp, forecast.terrain)["z"][0, 4] for stamp in (2001010106, 2001010112)
    )
    members = fields["z_members"].sel(level=500, time="2001-01-01T12").values

    def mean(values):
        return GRID.weights @ values.mean(axis=-1) / 2

    crps = np.abs(members - truth).mean(axis=0) - np.abs(members - members[:, None]).mean(axis=(0, 1)) / 2
    expected = mean((members.mean(axis=0) - truth) ** 2) ** 0.5, mean((first - truth) ** 2) ** 0.5, mean(crps)
    row = forecast.scores.query("lead_hours == 6 and variable == 'z' and level == 500 and region == 'globe'")
    np.testing.assert_allclose(row[["rmse", "persistence_rmse", "crps"]].iloc[0], expected, rtol=1e-3)


def test_forecasts_from_every_cycle_include_the_kept_one(run, forecast):
    every = make_forecast(run, 0.25, "all").scores
    assert every["start"].nunique() == 2
    np.testing.assert_allclose(
        every[every["start"] == forecast.start]["rmse"], forecast.scores.query("lead_hours <= 6")["rmse"]
    )


def test_correlation_is_centred():
    a, b = np.random.default_rng(0).normal(3, 1, (2, 50))
    assert correlation(a, a + b, np.full((1, 50), 0.02)) == pytest.approx(np.corrcoef(a, a + b)[0, 1])


@pytest.mark.parametrize("text", ["4.6,-74.1", "4.6N, 74.1W", "4.6°N 74.1°W", "(4.6, 285.9)", "4.6;−74.1"])
def test_places_as_people_write_them(text):
    assert Point.read(text) == Point(4.6, -74.1)


@pytest.mark.parametrize("text", ["t850=-5C", "T850 = -5 °C", "t850=268.15", "t850=268.15K"])
def test_thresholds_as_people_write_them(text):
    assert Threshold.read(text, "below").value == pytest.approx(268.15)


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"days": 16}, "at most 15"),
        ({"days": float("nan")}, "at most 15"),
        ({"at": ["151.2,-33.9"]}, "not a place"),
        ({"at": ["4,6,74,1"]}, "not a place"),
        ({"above": ["rian=1"]}, "did you mean rain"),
        ({"above": ["rain"]}, "needs a number"),
        ({"above": ["t_surface=30"]}, "write 30C"),
        ({"start": "2001-01-01T00"}, "only of 2001010106, 2001010112"),
        ({"start": "all", "at": ["0,0"]}, "only scores"),
    ],
)
def test_bad_requests_are_named(run, options, words):
    with pytest.raises(InputError, match=words):
        make_forecast(run, **options)


def test_a_folder_of_other_files_is_left_alone(run):
    with pytest.raises(InputError, match="holds other files"):
        make_forecast(run, out=run.path)


def test_a_pressure_threshold_in_pascals_is_refused():
    with pytest.raises(InputError, match="for Pa write 1013"):
        Threshold.read("mslp=101300", "above")
