"""AMLCS's files in and out."""

import shutil
from dataclasses import replace
from datetime import datetime
from pathlib import Path

import netCDF4
import numpy as np
import pandas as pd
import pytest
import xarray as xr

from pipeline.errors import InputError
from pipeline.experiment import cycles
from pipeline.experiment.amlcs import assimilate, export_archive, prepare
from pipeline.experiment.amlcs.assimilation import error_norms
from pipeline.experiment.amlcs.files import SLICES, read_state, read_surface, write_state, write_surface
from pipeline.experiment.amlcs.prepared import PreparedExperiment
from pipeline.experiment.amlcs.settings import NAMES, Assimilation, Preparation
from pipeline.ingest import Archive, sample_state
from pipeline.ingest.archive import encode, store, store_hour_01
from speedy import Grid
from tests.helpers import speedy_da, stamps

GRID = Grid("t21")
PRE = {"Nens": 6, "M": 2, "res_name": "t21", "per": 0.01, "obs_steps": 1, "ini_steps": 0, "ini_times": 1}
PRE |= {"syn_tests": True, "folder_prep": "prepared", "code": "", "par": False}
DA = {"r": 1, "s": 2, "method": "LETKF", "exp_settings": "prepared/t21_6_0.01_2/", "infla": 1.15}
DA |= {"err_obs": "1,1,1,0.001,0.1,1,1,1,1e-3,0.1", "obs_plc": "1,1,1,1,1,1,1,1,1,1"}
DA |= {"list_snapshots": "1", "code": "runs", "option_mask": 2}


def csv(columns, **changes):
    path = Path("pre.csv" if columns is PRE else "da.csv")
    pd.DataFrame([columns | changes]).to_csv(path, index=False)
    return path


@pytest.fixture(autouse=True)
def _in_an_empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


@pytest.fixture(scope="module")
def prepared_once(tmp_path_factory):
    with pytest.MonkeyPatch.context() as patch:
        patch.chdir(tmp_path_factory.mktemp("amlcs"))
        return prepare(csv(PRE)).absolute()


@pytest.fixture
def prepared(prepared_once):
    return Path(shutil.copytree(prepared_once, DA["exp_settings"]))


def load(path):
    return xr.load_dataset(path)


def test_the_prepared_folder(prepared):
    expected = {"config.csv", "initial_condition/initial_condition.nc", "initial_condition/fort.3"}
    expected |= {"snapshots/reference_solution.nc", "snapshots/fort.3"}
    for folder, name, count in (
        ("snapshots", "reference_solution", 3),
        ("free_run", "free_run", 3),
        ("ensemble_0", "ensemble_member", 6),
    ):
        expected |= {f"{folder}/{file}" for k in range(count) for file in (f"{name}_{k}.nc", f"fort_{k}.3")}
    assert {path.relative_to(prepared).as_posix() for path in prepared.rglob("[!.]*.*")} == expected
    config = pd.read_csv(prepared / "config.csv").iloc[0]
    assert (config.Nens, config.path, config.code_path) == (6, "prepared/t21_6_0.01_2/", "t21_6_0.01_2")
    members = np.array([load(prepared / f"ensemble_0/ensemble_member_{e}.nc").TG1 for e in range(6)])
    np.testing.assert_allclose(load(prepared / "free_run/free_run_0.nc").TG1, members.mean(axis=0), atol=1e-2)
    # Of white noise, T21 keeps 22² of the grid's 2048 degrees of freedom.
    relative_spread = np.sqrt((members.var(axis=0, ddof=1) / members.mean(axis=0) ** 2).mean())
    assert relative_spread == pytest.approx(0.01 * 22 / 2048**0.5, rel=0.15)


def test_preparing_again_changes_nothing_and_other_settings_are_refused(prepared):
    before = stamps(prepared)
    prepare(csv(PRE))
    with pytest.raises(InputError, match="obs_steps = 1, not 2"):
        prepare(csv(PRE, obs_steps=2))
    assert stamps(prepared) == before


def test_without_a_twin_there_are_only_folders():
    folder = prepare(csv(PRE, syn_tests=False, code="mine"))
    assert [path.as_posix() for path in folder.rglob("[!.]*.*")] == ["prepared/mine/config.csv"]
    with pytest.raises(InputError, match=r"reference_solution_0\.nc is missing"):
        assimilate(csv(DA, exp_settings=folder))


@pytest.mark.parametrize("method", ["EnKF_MC_obs", "LETKF", "LEnKF"])
def test_the_error_files_follow_from_the_snapshots(prepared, method):
    outcome = speedy_da("amlcs", "da", csv(DA, method=method))
    assert outcome.status == 0, outcome.err
    folder = Path(f"runs/t21_6_0.01_2_{method}_1_2_114_mask_2")
    assert len(list((folder / "results").iterdir())) == 22
    assert {path.name for path in (folder / "time_snapshots").iterdir()} == {"xa1.nc", "xb1.nc"}
    reference = load(folder / "snapshots/reference_solution_1.nc")
    for snapshot, ending in (("xb1", "bck"), ("xa1", "ana")):
        mean = load(folder / f"time_snapshots/{snapshot}.nc")
        for name in NAMES:
            norms = np.linalg.norm((mean[name].values - reference[name].values).reshape(-1, 2048), axis=1)
            table = pd.read_csv(folder / f"results/{name}_{ending}.csv", index_col=0)
            np.testing.assert_allclose(table.loc[1], norms, atol=1e-4)
    assert pd.read_csv(folder / "results/time_ana.csv", index_col=0).time.gt(0).tolist() == [True, True]


def first_cycle(**changes):
    experiment = PreparedExperiment(Assimilation.read(csv(DA, **changes)), seed=0)
    return experiment, next(cycles(experiment))


@pytest.mark.parametrize(
    ("mask", "observed", "changed"),
    [
        (2, "TG1", {"TG1"}),
        (3, "TG1", {"TG0", "TG1"}),
        (1, "TG1", set(NAMES)),
        (1, "PSG0", set(NAMES) - {"TRG0", "TRG1"}),  # the top level has no humidity
    ],
)
def test_the_mask_says_which_fields_an_observation_corrects(prepared, mask, observed, changed):
    flags = ",".join(str(int(name == observed)) for name in NAMES)
    experiment, cycle = first_cycle(option_mask=mask, obs_plc=flags, infla=1, err_obs=",".join(["1e-3"] * 10))
    fields = experiment.geometry.fields
    increments, spreads = (
        np.abs(values).reshape(len(fields), -1).max(axis=1)
        for values in (cycle.analysis.mean - cycle.background.mean, cycle.background.variance**0.5)
    )
    moved = [field for field, size in zip(fields, increments / spreads, strict=True) if size > 1e-3]
    assert {field.variable for field in moved} == changed
    assert observed != "PSG0" or {field.level for field in moved} == {30, None}


def test_stride_errors_radius_and_inflation_are_honoured(prepared):
    (experiment, plain), (_, inflated) = (first_cycle(s=5, infla=infla) for infla in (1, 1.5))
    network = plain.observations.network
    assert network.size == 62 * 91
    names = [experiment.geometry.fields[index].variable for index in network.field]
    assert dict(zip(names, plain.observations.errors, strict=True)) == dict(
        zip(NAMES, [1, 1, 1, 1e-3, 0.1] * 2, strict=True)
    )
    moved = np.abs(plain.analysis.mean - plain.background.mean).reshape(62, 32, 64)[20, 15, :8] > 1e-4
    assert moved.tolist() == [True, True, False, False, True, True, True, False]
    assert inflated.analysis.variance.sum() == pytest.approx(1.5**2 * plain.analysis.variance.sum(), rel=1e-3)


def test_other_results_are_not_overwritten(prepared):
    before = stamps(assimilate(csv(DA)).path)
    with pytest.raises(InputError, match="other err_obs"):
        assimilate(csv(DA, err_obs=",".join("2" * 10)))
    assert {path: path.stat().st_mtime_ns for path in before} == before


def test_undated_references_are_forecast_in_january(prepared):
    for number, path in enumerate(sorted(prepared.glob("snapshots/*_?.nc"))):
        if number == 1:
            with pytest.raises(InputError, match="undated"):
                first_cycle()
        with netCDF4.Dataset(path, "a") as file:
            file.delncattr("valid_time")
    experiment, _ = first_cycle()
    assert experiment.model.perpetual_january


@pytest.mark.parametrize("damage", ["cut", "kelvin", "surface"])
def test_a_damaged_input_is_named(prepared, damage):
    path = prepared / ("ensemble_0/fort_3.3" if damage == "surface" else "snapshots/reference_solution_1.nc")
    if damage == "kelvin":
        with netCDF4.Dataset(path, "a") as file:
            file["TG0"][:] -= 273.15
    else:
        path.write_bytes(path.read_bytes()[:-1000])
    with pytest.raises(InputError, match=path.name):
        assimilate(csv(DA))
    assert not Path("runs").exists()


def test_export_writes_hours_00_and_01_in_amlcs_units():
    archive, state = Archive("archive"), sample_state()
    for day in (1, 2, 3, 5):
        for hour in (0, 6):
            time = datetime(2011, 10, day, hour)
            store(archive, time, encode(state.assign(t=state.t + day + hour).assign_coords(time=time)))
        store_hour_01(archive, time.replace(hour=1))
    with pytest.raises(InputError, match="2011-10-04"):
        export_archive("archive", "out")
    assert speedy_da("amlcs", "export", "archive", "out", "--days", 2).status == 0
    assert len(list(Path("out").iterdir())) == 4
    assert load("out/initial_condition.nc").equals(load("out/reference_solution_0.nc"))
    last = load("out/reference_solution_2.nc")
    for name, expected in {
        "TG0": state.t + 5, "TG1": state.t + 6, "UG0": state.u, "VG1": state.v,
        "TRG0": 1e3 * state.q.values[None], "PSG1": np.log(state.ps / 1e5),
    }.items():  # fmt: skip
        np.testing.assert_allclose(last[name], expected, atol=1e-4)


@pytest.mark.parametrize(
    "row",
    [
        "1;2;LETKF;prepared\\t21_6_0.01_2\\;1,15;1,1,1,0.001,0.1,1,1,1,1e-3,0.1;1,1,1,1,1,1,1,1,1,1;1;runs;2",
        "1;2;letkf ;prepared/t21_6_0.01_2;1,150;"
        '"1;1;1;0,001;0,1;1;1;1;0,001;0,1";1,1,1,1,1,1,1,1,1,1;1;runs;2,0',
        "1;2;LETKF;prepared/t21_6_0.01_2;1,15;1,1,1,0,001,0,1, 1, 1, 1, 1E-3, 0,1;"
        "1,1,1,1,1,1,1,1,1,1;1;runs;2",
    ],
)
def test_a_spreadsheets_file_reads_like_the_clean_one(row):
    Path("saved.csv").write_text(";".join(DA).upper() + "\r\n" + row, encoding="utf-16")
    assert Assimilation.read("saved.csv") == Assimilation.read(csv(DA))


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"method": "EnKF_Sh_Binv_MSE"}, "not supported"),
        ({"method": "LETFK"}, "did you mean LETKF"),
        ({"err_obs": "1,1"}, "ten values"),
        ({"obs_plc": "0,0,0,0,0,0,0,0,0,0"}, "observes nothing"),
        ({"s": 0}, "line 2: s '0'"),
        ({"option_mask": 4}, "from 1 to 3"),
        ({"list_snapshots": "0.5"}, "cycle numbers"),
        ({}, "amlcs pre"),
    ],
)
def test_a_bad_file_ends_with_status_2(change, message):
    outcome = speedy_da("amlcs", "da", csv(DA, **change))
    assert outcome.status == 2
    assert message in outcome.err


def test_every_file_that_amlcs_ships(testdata):
    refused = []
    for path in sorted(testdata("amlcs/samples/config").glob("amlcs_[dp][ar]*.csv")):
        kind = Preparation if "_pre_" in path.name else Assimilation
        pd.read_csv(path).to_csv("saved.csv", sep=";", decimal=",", index=False, encoding="utf-8-sig")
        try:
            assert kind.read("saved.csv") == kind.read(path)
        except InputError as error:
            refused.append((path.name, "not supported" in str(error)))
    assert refused == [(f"amlcs_da_t21_{number}.csv", True) for number in (3, 4, 5)]
    settings = Assimilation.read(testdata("amlcs/samples/config/amlcs_da_t21_1.csv"))
    assert settings.folder == Path("../runs/t21_80_0.05_30_LETKF_1_2_102_mask_2")
    assert replace(settings, mask=None).folder.name == "t21_80_0.05_30_LETKF_1_2_102"


def test_the_sample_errors_follow_from_the_sample_states(testdata):
    folder = testdata("amlcs/samples/output")
    norms = error_norms(
        *(read_state(folder / name, GRID)[0] for name in ("xa0.nc", "reference_solution_0.nc"))
    )
    for name in ("TG", "TRG"):
        expected = pd.read_csv(folder / f"{name}1_ana.csv", index_col=0).loc[0]
        np.testing.assert_allclose(norms[1, SLICES[name]], expected, rtol=1e-12)


def test_our_files_have_the_layout_of_the_samples(testdata):
    folder = testdata("amlcs/samples/output")
    for name, by_model in (("xa0.nc", False), ("reference_solution_0.nc", True)):
        write_state(Path(name), read_state(folder / name, GRID)[0], GRID, None, by_model)
        with netCDF4.Dataset(name) as ours, netCDF4.Dataset(folder / name) as theirs:
            assert (ours.data_model, set(ours.variables)) == (theirs.data_model, set(theirs.variables))
            for key in NAMES:
                assert (ours[key].dimensions, ours[key].dtype) == (theirs[key].dimensions, theirs[key].dtype)
                np.testing.assert_array_equal(ours[key][:], theirs[key][:])
    write_surface(Path("fort.3"), read_surface(folder / "fort_0.3", GRID))
    assert Path("fort.3").read_bytes() == (folder / "fort_0.3").read_bytes()


@pytest.mark.validate
def test_the_shipped_t21_pair_runs_to_the_end(testdata, tmp_path, monkeypatch):
    (tmp_path / "amlcs").mkdir()
    monkeypatch.chdir(tmp_path / "amlcs")
    prepare(testdata("amlcs/samples/config/amlcs_pre_t21.csv"))
    result = assimilate(testdata("amlcs/samples/config/amlcs_da_t21_s2r1.csv"))
    print(result.table())
    assert result.rmse[1, 15:, 1, : SLICES["VG"].stop].mean(axis=0).max() < 1  # the observation error


def test_export_does_not_pass_filled_levels_off_as_true(caplog):
    def archive_with(name, flags):
        archive, time = Archive(name), datetime(2011, 10, 1)
        state = sample_state().assign({f"{v}_filled": ("level", np.array(flags, "i1")) for v in "tuvq"})
        for hour in (0, 6):
            store(archive, time.replace(hour=hour), encode(state.assign_coords(time=time.replace(hour=hour))))
        store_hour_01(archive, time.replace(hour=1))
        return name

    export_archive(archive_with("low", [1] + [0] * 7), "out")
    assert "values at 30 hPa are filled in" in caplog.text
    with pytest.raises(InputError, match="no upper air on 2011-10-01"):
        export_archive(archive_with("surface", [1] * 8), "other")
