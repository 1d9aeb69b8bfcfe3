"""The run folder, the schedule and the signs of divergence."""

import json
from datetime import datetime

import numpy as np
import pytest
import xarray as xr
from filelock import FileLock

from pipeline.errors import DivergenceError, InputError, SpeedyDAError
from pipeline.experiment import Experiment, Run, cycles, load_config, run_experiment
from pipeline.experiment.divergence import count_lost_cycles
from pipeline.geometry import Geometry
from pipeline.observations import Observations, grid_network
from tests.helpers import assert_same_results

pytestmark = pytest.mark.usefixtures("without_reports")


def test_the_tables_agree_with_the_stored_states(tmp_path, fill_archive, drift_config):
    archive = fill_archive(range(4))
    run = run_experiment(drift_config("cycle.spinup=2"), tmp_path / "run")
    header = (run.path / "errors.csv").read_text().partition("\n")[0]
    assert header == "cycle,time,estimate,variable,level,points,rmse,bias,spread,unit"
    assert list(run.summary) == header.split(",")[2:]

    weights = xr.DataArray(archive.grid.weights, dims="lat")
    scores = []
    for stamp in ("2024022812", "2024022818"):
        analysis = xr.load_dataset(run.path / "analysis" / f"{stamp}.nc")
        squares = [(analysis.q - archive.read(stamp).q) ** 2, analysis.q_spread**2]
        scores.append([1e3 * float(x.sel(level=850).weighted(weights).mean()) ** 0.5 for x in squares])
    row = run.summary.query("estimate == 'analysis' and variable == 'q' and level == 850 and points == 'all'")
    assert [row.rmse.item(), row.spread.item()] == pytest.approx(np.mean(scores, axis=0), rel=1e-5)
    assert row.unit.item() == "g/kg"

    # The truth grows by one unit a cycle, which the model knows nothing of.
    free = run.table("errors").query("estimate == 'free_run' and variable == 'ps' and points == 'all'")
    assert np.diff(free.bias) == pytest.approx([-1, -1, -1], abs=1e-4)
    assert free.level.isna().all()
    assert "only 4 of the 30" in run.notes[0]
    assert run.table("cycles").source[0] == "'=simulated0"


def test_the_stored_configuration_gives_the_same_run(tmp_path, lorenz_config):
    first = run_experiment(lorenz_config("method.name=lenkf", "seed=7"), tmp_path / "a")
    run_experiment(load_config(first.path / "config.toml"), tmp_path / "b")
    assert_same_results(tmp_path / "a", tmp_path / "b")


def test_methods_meet_the_same_truth_observations_and_first_ensemble(lorenz_config):
    one, other, reseeded = (
        list(cycles(Experiment(lorenz_config("cycle.count=3", setting))))
        for setting in ("method.name=letkf", "method.name=lenkf", "seed=1")
    )
    np.testing.assert_array_equal(one[0].background.members, other[0].background.members)
    np.testing.assert_array_equal(one[2].observations.values, other[2].observations.values)
    assert not np.allclose(one[2].observations.values, reseeded[2].observations.values)


def test_observations_have_the_configured_noise(fill_archive, drift_config):
    fill_archive([0])
    settings = "observations.variables=q,ps", "observations.errors={q=0.5,ps=2}", "observations.stride=1"
    (cycle,) = cycles(Experiment(drift_config(*settings)))
    network = cycle.observations.network
    noise = cycle.observations.values - network.observe(cycle.truth.state)
    assert network.size == 9 * 2048
    assert noise[network.field < 32].std() == pytest.approx(0.5e-3, rel=0.03)
    assert noise[network.field == 32].std() == pytest.approx(200, rel=0.05)


def test_a_climate_start_knows_nothing_of_the_truth(fill_archive, drift_config):
    fill_archive([0, 9])
    members = [
        next(
            cycles(Experiment(drift_config("ensemble.start=climate", f"truth.start={start}")))
        ).background.members
        for start in ("2024-02-28", "2024-03-01T06")
    ]
    np.testing.assert_array_equal(*members)


def test_the_default_window_ends_with_the_newest_analysis(fill_archive, drift_config):
    fill_archive(range(6))
    assert Experiment(drift_config("cycle.count=2")).config.truth.start == datetime(2024, 2, 29)
    assert Experiment(drift_config("cycle.count=all")).config.truth.start == datetime(2024, 2, 28)
    daily = Experiment(drift_config("cycle.hours=24"))
    assert (daily.config.truth.start, daily.schedule.count) == (datetime(2024, 2, 28, 6), 2)


def test_a_filled_level_is_neither_observed_nor_scored(tmp_path, fill_archive, drift_config):
    fill_archive([0], filled_top=True)
    run = run_experiment(drift_config(), tmp_path / "run")
    for table in (run.summary, run.table("innovations")):
        assert set(table.query("level == 30").variable) == {"u", "v", "q"}


def test_leap_observes_one_step_ahead_except_in_the_last_cycle(fill_archive, drift_config):
    fill_archive(range(3))
    first, last = cycles(
        Experiment(drift_config("observations.leap=true", "cycle.count=2", "truth.start=2024-02-28"))
    )
    now, ahead = first.truth.state.reshape(2, -1)
    np.testing.assert_allclose(ahead, (5 * now + last.truth.state[: now.size]) / 6, atol=1e-4)
    used = [np.isfinite(cycle.observations.errors).sum() for cycle in (first, last)]
    assert used == [66 * 512, 33 * 512]


@pytest.mark.parametrize(
    ("stored", "setting", "message"),
    [
        ([], "seed=0", "speedy-da ingest"),
        ([2], "truth.start=2024-02-28", "no analysis at"),
        ([0, 1500], "cycle.count=all", "over a year"),
    ],
)
def test_a_run_never_falls_back(tmp_path, fill_archive, drift_config, stored, setting, message):
    fill_archive(stored)
    with pytest.raises(InputError, match=message):
        run_experiment(drift_config(setting), tmp_path / "run")
    assert not (tmp_path / "run").exists()


def test_a_changed_setting_is_a_new_default_folder(tmp_path, monkeypatch, lorenz_config):
    monkeypatch.chdir(tmp_path)
    paths = [run_experiment(lorenz_config(f"model.forcing={forcing}")).path for forcing in (8, 9, 8.0)]
    assert paths[0] == paths[2] != paths[1]


def test_a_short_run_shortens_the_spin_up(tmp_path, lorenz_config):
    run = run_experiment(lorenz_config("cycle.count=4"), tmp_path)
    assert run.notes == ["the spin-up was shortened from 4 to 2 cycles"]


def test_other_files_are_never_overwritten(tmp_path, lorenz_config):
    (tmp_path / "config.toml").write_text("mine")
    with pytest.raises(InputError, match="not a run folder"):
        run_experiment(lorenz_config(), tmp_path)
    assert [path.read_text() for path in tmp_path.iterdir()] == ["mine"]


def test_two_processes_cannot_share_a_folder(tmp_path, lorenz_config):
    with FileLock(tmp_path / ".lock"), pytest.raises(SpeedyDAError, match="another process"):
        run_experiment(lorenz_config(), tmp_path)


def test_a_later_format_is_refused(tmp_path):
    (tmp_path / "provenance.json").write_text(json.dumps({"format_version": 2}))
    with pytest.raises(InputError, match="upgrade"):
        Run(tmp_path).provenance  # noqa: B018


def test_what_cannot_fit_in_memory_is_refused_at_once(tmp_path, lorenz_config):
    with pytest.raises(InputError, match=r"needs about [\d,.]+ GB"):
        run_experiment(lorenz_config("model.size=1000000", "ensemble.size=100000"), tmp_path / "run")
    assert not (tmp_path / "run").exists()


def test_a_run_that_blows_up_is_recorded_as_diverged(tmp_path, lorenz_config):
    with pytest.raises(DivergenceError, match=r"diverged in cycle \d+"):
        run_experiment(lorenz_config("model.step=0.6"), tmp_path)
    run = Run(tmp_path)
    assert run.provenance["status"] == "diverged"
    assert run.table("errors").cycle.max() == run.provenance["cycles"] - 1
    with pytest.raises(InputError, match="diverged"):
        run.table("summary")


def test_a_filter_far_worse_than_the_free_run_is_lost_after_four_cycles_in_a_row():
    geometry = Geometry.ring(200)
    observations = Observations(grid_network(geometry), np.zeros(200), np.ones(200))
    streak = np.zeros(1, int)
    for misfit in (4, 4, 4, 2, 4, 4, 4):
        streak = count_lost_cycles(streak, np.full(200, misfit), np.ones(200), observations, geometry)
    with pytest.raises(DivergenceError, match=r"4\.0 times"):
        count_lost_cycles(streak, np.full(200, 4), np.ones(200), observations, geometry)


def test_an_archive_file_rewritten_by_another_program_gives_the_same_truth(fill_archive, drift_config):
    archive = fill_archive([0])
    before = next(Experiment(drift_config()).snapshots())
    (time,) = archive.times()
    archive.read(time).isel(lat=slice(None, None, -1)).to_netcdf(archive.file(time), engine="scipy")
    np.testing.assert_array_equal(next(Experiment(drift_config()).snapshots()).state, before.state)
