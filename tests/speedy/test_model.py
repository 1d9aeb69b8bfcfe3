"""Restarts, threads, files and mistakes."""

import os
import subprocess
import sys
import time
from concurrent.futures import ThreadPoolExecutor
from datetime import datetime

import numpy as np
import pytest
import xarray as xr

import speedy
from tests.helpers import speedy_da


@pytest.mark.parametrize("sppt", [False, True])
def test_a_restart_through_a_file_is_exact_at_any_hour(sample, tmp_path, sppt):
    model = speedy.Model(diurnal_cycle=True, sppt=sppt)
    state = start = model.from_fields(speedy.dataset_to_fields(sample), datetime(2023, 12, 31, 7))
    for hours in (0, 1, 4, 12, 2, 11):
        model.to_xarray(model.run(state, hours), restart=True).to_netcdf(tmp_path / "state.nc")
        state = model.from_xarray(xr.load_dataset(tmp_path / "state.nc"))
    whole = model.run(start, 30)
    assert state.time == whole.time == datetime(2024, 1, 1, 13)
    assert all(np.array_equal(array, state.arrays()[name]) for name, array in whole.arrays().items())


def test_the_smallest_edit_is_kept_and_a_chosen_member_stays_exact(sample):
    model = speedy.Model(precision="double")
    state = model.run(model.from_fields([speedy.dataset_to_fields(sample)] * 2, datetime(2001, 1, 1)), 2)
    dataset = model.to_xarray(state, restart=True).isel(member=1)
    assert np.array_equal(model.from_xarray(dataset).air[0], state.air[1])
    dataset["t"] += 1e-6
    assert (model.to_fields(model.from_xarray(dataset)) - model.to_fields(state))[1, :8] == pytest.approx(
        1e-6, rel=0.01
    )


def test_a_run_leaves_the_callers_arithmetic_as_it_was():
    model = speedy.Model()
    model.run(model.rest(), 1)
    assert np.float32(1e-30) * np.float32(1e-10) > 0  # a subnormal number


def test_threads_never_read_boundary_files_at_once(monkeypatch):
    readers, seen = [], []

    def read(grid, *file):
        readers.append(grid)
        time.sleep(0.02)
        seen.append(len(readers))
        readers.remove(grid)

    monkeypatch.setattr("speedy.boundary._load", read)
    with ThreadPoolExecutor(2) as pool:
        list(pool.map(speedy.Boundary.load, map(speedy.Grid, ("t21", "t47"))))
    assert seen == [1, 1]


def test_edited_fields_win_over_the_stored_restart(sample):
    model = speedy.Model()
    dataset = model.to_xarray(model.run(model.from_xarray(sample), 2), restart=True)
    dataset["t"] += 0.05
    assert model.to_fields(model.from_xarray(dataset))[0, :8] == pytest.approx(dataset["t"].values, abs=1e-3)


def test_a_start_from_both_levels_continues_the_run(sample):
    model = speedy.Model(precision="double", steps_per_day=24)
    state = model.run(model.from_xarray(sample), 6)
    expected = model.to_fields(model.run(state, 6))
    both = model.from_fields(model.to_fields(state), state.time, model.to_fields(state, 1), state.memory)
    one = model.from_fields(model.to_fields(state), state.time, memory=state.memory)
    errors = [np.abs(model.to_fields(model.run(start, 6)) - expected)[0, :8].max() for start in (both, one)]
    assert errors[0] < 1e-8 < errors[1] < 3


def test_threads_change_nothing():
    script = (
        "import speedy, zlib; m = speedy.Model(sppt=True); s = m.run(m.rest(members=5), 5);"
        "print(speedy.build_info()['threads'], zlib.crc32(m.to_fields(s)))"
    )
    one, three = (
        subprocess.check_output(
            [sys.executable, "-c", script], env=os.environ | {"OMP_NUM_THREADS": count}
        ).split()
        for count in "13"
    )
    assert (one, three[0]) == ([b"1", three[1]], b"3")


@pytest.mark.parametrize(
    ("field", "factor", "message"),
    [
        (0, 0.1, "t of member 0"),
        (31, 1000, "in kg/kg"),
        (32, 0.01, "in Pa"),
        (12, np.nan, "winds of member 0"),
    ],
)
def test_wrong_units_and_holes_are_named(sample, field, factor, message):
    fields = speedy.dataset_to_fields(sample)
    fields[field] *= factor
    with pytest.raises(speedy.ImplausibleStateError, match=message):
        speedy.Model().from_fields(fields, datetime(2001, 1, 1))


def test_simulate_continues_its_own_files(sample, tmp_path):
    sample.to_netcdf(tmp_path / "0.nc")
    for start, hours, end in (("0", 7, "7"), ("7", 5, "12"), ("0", 12, "whole")):
        arguments = "--start", tmp_path / f"{start}.nc", "--hours", hours, "--out", tmp_path / f"{end}.nc"
        sunlight = ["--diurnal-cycle"] if start == "0" else []
        assert speedy_da("simulate", "--members", 2, *arguments, *sunlight).status == 0
    pieces, whole = (xr.load_dataset(tmp_path / f"{name}.nc") for name in ("12", "whole"))
    xr.testing.assert_identical(pieces.drop_vars("rain"), whole.drop_vars("rain"))
    assert whole["t"].dims == ("member", "level", "lat", "lon")
    assert whole["t"].std("member").max() > 0.1


@pytest.mark.parametrize("year", [1677, 2262])
def test_a_year_that_a_dataset_cannot_hold_is_refused(year):
    model = speedy.Model()
    with pytest.raises(ValueError, match="between 1678 and 2261"):
        model.to_xarray(model.rest(datetime(year, 6, 1)))


def test_simulate_reads_the_surface_in_any_order(sample, tmp_path):
    plain = sample.assign(sst=sample["t"].isel(level=-1, drop=True).clip(272, 303))
    turned = plain.assign_coords(lon=(plain["lon"] + 180) % 360 - 180).sortby("lon").expand_dims("time")
    results = []
    for dataset in (plain, turned.sortby("lat", ascending=False)):
        dataset.to_netcdf(tmp_path / "start.nc")
        results.append(speedy.simulate(tmp_path / "end.nc", start=tmp_path / "start.nc", hours=2))
    xr.testing.assert_identical(*results)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["--resolution", "t42"], "choose from t21"),
        (["--hours", "0.5"], "not a whole number of steps"),
        (["--hours", "-1"], "hours must be"),
        (["--members", "0"], "1 or more"),
        (["--members", "1000000000"], "GB of memory"),
        (["--start", "missing.nc"], "no file missing.nc"),
        (["--start", __file__], "not a whole NetCDF file"),
        (["--out", f"{__file__}/out.nc"], "not a folder that you can write in"),
    ],
)
def test_simulate_names_mistakes(tmp_path, arguments, message):
    outcome = speedy_da("simulate", "--out", tmp_path / "out.nc", *arguments)
    assert (outcome.status, list(tmp_path.iterdir())) == (2, [])
    assert message in outcome.err
