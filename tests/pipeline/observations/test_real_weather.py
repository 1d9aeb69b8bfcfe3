"""The skill of station networks, surface pressure alone, forecasts and impacts, on ERA5 of January 1959."""

import numpy as np
import pytest
import xarray as xr

from pipeline.experiment import Experiment, cycles, load_config, run_experiment
from pipeline.forecast import make_forecast, observation_impact
from pipeline.ingest import ingest_files
from pipeline.observations.station_observers import SimulatedRadiosondes
from pipeline.scores.summary import skill_ratios
from speedy import FIELDS

pytestmark = pytest.mark.validate
BIASED_STATION, FALSE_WIND = "EIM00003953", 10.0  # Valentia; m/s


@pytest.fixture(scope="module")
def era5(testdata, tmp_path_factory):
    archive = tmp_path_factory.mktemp("era5")
    ingest_files([testdata("data/era5/levels_19590126_19590130.nc")], archive)
    ingest_files([testdata("data/era5/surface_19590101_19590130.nc")], archive, surface_only=True)
    return {"truth.archive": archive, "cycle.count": 20, "ensemble.size": 40}


@pytest.fixture(scope="module")
def sondes(era5, testdata):
    stations = testdata("data/igra2/igra2-station-list.txt")
    return era5 | {"observations.network": "radiosondes", "observations.stations": stations}


@pytest.mark.parametrize("method", ["letkf", "lenkf", "enkf-mc"])
def test_radiosonde_stations_beat_the_free_run_and_the_interpolation(sondes, tmp_path, method):
    summary = run_experiment(load_config(None, sondes | {"method.name": method}), tmp_path / "run").summary
    for yardstick in ("free_run", "interpolation"):
        ratios = skill_ratios(summary, yardstick)
        print(f"\n{method} over {yardstick}:", {name: round(ratio, 2) for name, ratio in ratios.items()})
        assert len(ratios) == 5
        assert max(ratios.values()) < 1


def test_a_month_on_surface_pressure_alone_finds_the_upper_air(era5):
    settings = era5 | {"cycle.count": 120, "ensemble.start": "climate", "observations.variables": "ps"}
    experiment = Experiment(load_config(None, settings))
    geometry, fields = experiment.geometry, [FIELDS.index((name, 500)) for name in "tuv"]
    north = geometry.area_weights * (geometry.points[:, 0] > 20)
    memory, errors = {}, []
    for cycle in cycles(experiment):
        if cycle.number == 0:
            free = experiment.first_members(cycle.truth)
        else:
            free = experiment.model.forecast(free, cycle.leg, memory)
        if cycle.number >= 100:
            misses = (np.array([cycle.analysis.mean, free.mean(axis=0)]) - cycle.truth.state).reshape(
                2, 33, -1
            )
            errors.append(np.sqrt(misses[:, fields] ** 2 @ north / north.sum()))
    ours, without = np.mean(errors, axis=0)
    print(f"\nT, u and v at 500 hPa: {ours.round(2)} over {without.round(2)} = {(ours / without).round(2)}")
    assert len(errors) == 20
    assert (ours / without).max() <= 0.8


def test_forecasts_beat_persistence_from_every_spun_up_cycle(era5, tmp_path):
    scores = make_forecast(run_experiment(load_config(None, era5), tmp_path / "run"), 2, "all").scores
    scores = scores.query("region == 'globe' and level == 500 and lead_hours in (24, 48)")
    scores = scores[scores["variable"].isin(["t", "u", "v"])]
    columns = ["rmse", "persistence_rmse", "spread", "correlation", "crps"]
    print("\n", scores.groupby(["lead_hours", "variable"])[columns].mean().round(2))
    print("worst ratio:", (scores["rmse"] / scores["persistence_rmse"]).max())
    assert scores.groupby("lead_hours")["start"].nunique().tolist() == [8, 4]
    assert (scores["rmse"] < scores["persistence_rmse"]).all()


def test_a_forecast_of_fifteen_days_stays_physical(era5, tmp_path):
    run = run_experiment(load_config(None, era5 | {"ensemble.size": 10, "cycle.count": 12}), tmp_path / "run")
    last = xr.load_dataset(make_forecast(run, 15).fields_file).isel(time=-1)
    assert abs(last["u"]).max() < 120
    assert 93_000 < last["mslp"].min() < last["mslp"].max() < 108_000


def test_the_impact_adds_up_and_finds_a_biased_station(sondes, tmp_path, monkeypatch):
    honest = SimulatedRadiosondes.reports

    def biased(*arguments):
        reports = honest(*arguments)
        wrong = (reports["station"] == BIASED_STATION) & (reports["variable"] == "u")
        return reports.assign(value=reports["value"] + FALSE_WIND * wrong)

    monkeypatch.setattr(SimulatedRadiosondes, "reports", biased)
    impact = observation_impact(run_experiment(load_config(None, sondes), tmp_path / "run"))
    estimated, actual = impact.cycles[["estimated", "actual"]].mean()
    ranked = (
        impact.stations.groupby("station")[["impact", "bias_impact"]]
        .sum()
        .sum(axis=1)
        .sort_values(ascending=False)
    )
    print(f"\nestimated {estimated:.3f}, actual {actual:.3f} J/kg; most harmful:\n{ranked.head(3)}")
    assert actual < 0
    assert 0.5 < estimated / actual < 2
    assert ranked[BIASED_STATION] > 0
    assert BIASED_STATION in ranked.index[:3]
