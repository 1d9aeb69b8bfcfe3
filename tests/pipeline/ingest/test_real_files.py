from datetime import datetime

import numpy as np
import pytest
import xarray as xr

from pipeline.errors import InputError
from pipeline.ingest import Archive, grib, ingest_files, read_states, sample_state
from pipeline.ingest.index import read_index
from speedy import Grid

LEVELS, SURFACE = "data/era5/levels_19590126_19590130.nc", "data/era5/surface_19590101_19590130.nc"


def global_mean(field):
    return np.polynomial.legendre.leggauss(Grid("t21").nlat)[1] @ field.values.mean(axis=-1) / 2


def assert_is_the_earth(state):
    assert 98_300 < global_mean(state["ps"]) < 98_700
    assert 255 < global_mean(state["t"].sel(level=500)) < 260
    assert 10 < global_mean(state["u"].sel(level=200)) < 20
    assert 7e-3 < global_mean(state["q"].sel(level=925)) < 10e-3
    assert state["sst"].min() > 271 and 301 < state["sst"].max() < 307
    assert state["soil_water"].max() < 0.6


def test_the_bundled_sample():
    assert_is_the_earth(sample_state())


@pytest.mark.parametrize(
    ("name", "time", "kind", "filled"),
    [
        ("gfs_20170322_00_f000_2p5.grib2", "2017-03-22T00", "analysis", 0),
        ("gfs_20110110_12_f120_2p5.grib2", "2011-01-15T12", "forecast", 0),
        ("gfs_20041209_12_f072_2p5.grib2", "2004-12-12T12", "forecast", 1),
    ],
)
def test_complete_ncep_files(name, time, kind, filled, testdata):
    (state,) = read_states(testdata(f"data/grib/{name}"))
    assert (state["time"].values, state.attrs["kind"]) == (np.datetime64(time), kind)
    assert list(state["q_filled"].values) == [filled] + 7 * [0]
    assert not state["t_filled"].any()
    assert_is_the_earth(state)


@pytest.mark.parametrize(
    ("name", "missing"),
    [
        ("gfs_20220315_12_f000_1p0_tuv.grib2", "humidity.*surface pressure.*orography"),
        ("flxf2006040100_t62.grib1", "temperature on pressure levels.*eastward wind"),
    ],
)
def test_incomplete_ncep_files(name, missing, testdata):
    with pytest.raises(InputError, match=f"missing from .*{name}.*{missing}"):
        read_states(testdata(f"data/grib/{name}"))


def test_headers_are_read_as_eccodes_reads_them(testdata, monkeypatch):
    def listing():
        records = grib.grib_records(testdata("data/grib/gfs_20170322_00_f000_2p5.grib2"), "")
        return [(r.quantity, r.time, r.pressure, r.is_forecast) for r in records]

    ours = listing()
    monkeypatch.setattr(grib, "_plain_header", lambda *_: None)
    assert len(ours) > 4 * 31 and ours == listing()


def test_a_real_index(testdata):
    content = testdata("data/idx/gfs.20231104.t00z.pgrb2.0p25.f000.idx").read_bytes()
    subset = read_index(content, datetime(2023, 11, 4))
    assert len(subset.fields) == 4 * 28 + 8
    assert (410_168_843, 412_074_071) in subset.ranges  # PRES, HGT and TMP at the surface
    assert subset.ranges[-1] == (501_882_020, 502_042_425)  # LAND and ICEC, without ICETMP


def test_era5_has_no_top_level(testdata):
    (state,) = read_states([testdata(LEVELS), testdata(SURFACE)], start="1959-01-30T18")
    assert all(list(state[f"{name}_filled"].values) == [1] + 7 * [0] for name in "tuvq")
    assert_is_the_earth(state)


@pytest.mark.parametrize(("dropped", "limit_pa"), [([], 30), (["2m_temperature"], 40)])
def test_surface_pressure_is_moved_nearly_as_well_without_upper_air(dropped, limit_pa, testdata, tmp_path):
    with xr.open_dataset(testdata(SURFACE)) as surface:
        surface.drop_vars(dropped).isel(time=-1).to_netcdf(tmp_path / "surface.nc")
    ingest_files(tmp_path / "surface.nc", tmp_path, surface_only=True)
    (full,) = read_states(testdata(LEVELS), start="1959-01-30T18")
    assert global_mean((Archive(tmp_path).read("1959-01-30T18")["ps"] - full["ps"]) ** 2) < limit_pa**2
