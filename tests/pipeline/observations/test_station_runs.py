import io
from datetime import datetime
from types import SimpleNamespace

import numpy as np
import pandas as pd
import pytest

from pipeline.errors import InputError
from pipeline.experiment import Experiment, load_config, run_experiment
from pipeline.observations import Fate, read_observations
from pipeline.observations.record import write_csv
from pipeline.observations.table import read_observation_table
from pipeline.report import error_table

LEAN = {"ensemble.size": 6, "cycle.count": 3, "cycle.spinup": 1, "method.fine_control": False}
HEADER = "time,station,lat,lon,pressure,variable,value,error\n"


@pytest.fixture(scope="module")
def sondes(tmp_path_factory):
    path = tmp_path_factory.mktemp("stations") / "stations.csv"
    rows = [f"S{lat}_{lon},{lat},{lon},10" for lat in range(-50, 51, 20) for lon in range(160, 240, 8)]
    path.write_text("\n".join(["station,lat,lon,height", *rows, "=Lhasa,30,91,3650", "Pole,-90,0,2835"]))
    return LEAN | {
        "truth.source": "twin",
        "observations.network": "radiosondes",
        "observations.stations": path,
    }


@pytest.fixture(scope="module")
def sonde_run(sondes, tmp_path_factory):
    config = load_config(None, sondes | {"observations.withheld": 0.2})
    return run_experiment(config, tmp_path_factory.mktemp("sondes") / "run")


def batch_of(settings, truth, background, cycle=0):
    truth = SimpleNamespace(state=truth.ravel(), valid=np.ones(33, bool))
    return Experiment(load_config(None, settings)).batch(truth, cycle, background.ravel())


def test_simulated_soundings_have_the_errors_of_their_levels(sondes, standard_state):
    batch = batch_of(sondes, standard_state, standard_state)
    used = batch.fates == Fate.USED
    noise = ((batch.values - batch.counterparts(standard_state.ravel())) / batch.errors)[used]
    assert (noise.mean(), noise.std()) == pytest.approx((0, 1), abs=0.06)
    assert set(batch.errors[used & (batch.pressure == 300) & (batch.network.field // 8 == 1)]) == {3.0}
    lhasa = batch.stations[batch.network.site] == "=Lhasa"
    assert set(batch.pressure[lhasa & (batch.fates == Fate.BELOW_GROUND)]) == {700, 850, 925}


def test_the_operator_comes_from_the_background_and_the_values_from_the_truth(sondes, standard_state):
    other = standard_state.copy()
    other[-1] *= 1.01
    plain = batch_of(sondes, standard_state, standard_state)
    new_truth, new_background = (
        batch_of(sondes, other, standard_state),
        batch_of(sondes, standard_state, other),
    )
    assert (new_truth.network.operator != plain.network.operator).nnz == 0
    assert (new_background.network.operator != plain.network.operator).nnz > 0
    np.testing.assert_array_equal(new_background.values, plain.values)
    assert np.nanmax(np.abs(new_truth.values - plain.values)) > 100


def test_launches_keep_to_their_hours(sondes, standard_state):
    settings = sondes | {"observations.hours": "0,12"}
    launched = [batch_of(settings, standard_state, standard_state, cycle) is not None for cycle in range(3)]
    assert launched == [True, False, True]


def test_every_observation_leaves_with_its_values_and_fate(sonde_run):
    table = read_observations(sonde_run.path)
    assert len(table) == 3 * 62 * 30
    counts = sonde_run.table("fates").sum(numeric_only=True)
    assert all(
        counts[words.replace(" ", "_")] == count for words, count in table["fate"].value_counts().items()
    )
    used = table[table["fate"] == "used"]
    before, after = (
        ((used[key] - used["value"]) / used["error"]).std() for key in ("background", "analysis")
    )
    assert after < before
    assert set(used["station"]).isdisjoint(table.loc[table["fate"] == "withheld", "station"])

    write_csv(text := io.StringIO(), sonde_run.path, ["2001-01-01T06"], ["Below-Ground"])
    shown = pd.read_csv(io.StringIO(text.getvalue()))
    assert set(shown["station"]) == {"'=Lhasa", "Pole"}
    assert shown["background"].isna().any()


def test_a_runs_own_files_can_be_assimilated_without_a_truth(sonde_run, tmp_path):
    with (tmp_path / "mine.csv").open("w") as file:
        write_csv(file, sonde_run.path, ["2001-01-01T00"])
    own_file = sonde_run.path / "observations" / "2001010100.nc"
    from_csv, from_netcdf = (read_observation_table(path) for path in (tmp_path / "mine.csv", own_file))
    pd.testing.assert_frame_equal(from_csv.iloc[:, 2:], from_netcdf.iloc[:, 2:], rtol=1e-5)

    alone = {"truth.source": "none", "truth.archive": tmp_path, "observations.network": "file"}
    config = load_config(None, LEAN | alone | {"observations.files": own_file.parent, "cycle.count": "all"})
    run = run_experiment(config, tmp_path / "run")
    assert (run.provenance["first_time"], run.provenance["cycles"]) == ("2001-01-01T00:00:00", 3)
    assert set(run.summary["points"]) == {"withheld"}
    assert "against the withheld observations" in error_table(run)
    assert (run.path / "report.html").exists()
    assert not (run.path / "truth").exists()


def table_settings(tmp_path, rows):
    (tmp_path / "table.csv").write_text(HEADER + rows)
    return {"truth.source": "none", "observations.network": "file", "observations.withheld": 0} | {
        "observations.files": tmp_path / "*.csv",
        "truth.archive": tmp_path,
    }


def test_a_report_goes_to_the_nearest_analysis_and_the_nearest_repeat_wins(tmp_path, standard_state):
    times = ["00:00", "02:59", "03:00", "05:30", "08:59", "18:00"]
    rows = "".join(f"2020-03-01T{time},A,0,200,500,t,{250 + n},1\n" for n, time in enumerate(times))
    experiment = Experiment(load_config(None, table_settings(tmp_path, rows)))
    assert (experiment.schedule.date(0), experiment.schedule.count) == (datetime(2020, 3, 1), 4)
    batches = [experiment.batch(None, cycle, standard_state.ravel()) for cycle in range(4)]
    assert [batch and batch.offered.values.tolist() for batch in batches] == [[250], [253], None, [255]]
    assert batches[1].fates.tolist() == [Fate.USED, Fate.DUPLICATE, Fate.DUPLICATE]


@pytest.mark.parametrize(
    ("settings", "words"),
    [
        ({"truth.source": "twin"}, "but run from 2020-03-01T00"),
        ({"truth.start": "2021-01-01"}, "end at 2020-03-01"),
        ({"ensemble.start": "truth"}, "no state to start from"),
        ({"observations.withheld": ["B"]}, "no station 'B'"),
        ({"observations.files": "nowhere.csv"}, "there is no file"),
        ({"observations.files": [], "observations.network": "igra"}, "ingest --soundings"),
        ({"observations.files": [], "observations.network": "grid"}, "needs real observations"),
    ],
)
def test_a_run_that_could_see_nothing_is_refused_before_it_begins(tmp_path, settings, words):
    good = table_settings(tmp_path, "2020-03-01T00,A,0,200,500,t,250,1\n")
    with pytest.raises(InputError, match=words):
        run_experiment(load_config(None, good | settings), tmp_path / "run")
    assert not (tmp_path / "run").exists()


def test_a_run_ends_well_when_everything_is_set_aside_and_an_edit_makes_a_new_one(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    notes = []
    for row in ("0,200,5,t,230,1", "32,88,925,t,280,1"):
        settings = LEAN | table_settings(tmp_path, f"2020-03-01T00,A,{row}\n")
        notes.append(error_table(run_experiment(load_config(None, settings))))
    assert "1 above the top" in notes[0]
    assert "1 below ground" in notes[1]


def test_real_soundings_draw_the_analysis_to_them(testdata, tmp_path):
    settings = {"truth.source": "none", "truth.start": "2016-01-01", "truth.archive": tmp_path}
    settings |= {"observations.network": "igra", "observations.files": testdata("data/igra2")}
    run = run_experiment(load_config(None, LEAN | settings | {"observations.withheld": 0}), tmp_path / "run")
    assert run.table("cycles")["status"].tolist() == ["analysed", "missing", "analysed"]
    assert "nothing withheld" in error_table(run)
    table = read_observations(run.path, ["2016-01-01"]).query("fate == 'used'")
    assert table.query("variable == 't' and pressure == 850")["value"].item() == pytest.approx(273.45)
    before, after = (
        ((table[key] - table["value"]) / table["error"]).abs().mean() for key in ("background", "analysis")
    )
    assert after < 0.7 * before
