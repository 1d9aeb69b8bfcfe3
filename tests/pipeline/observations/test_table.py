from datetime import datetime

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from hypothesis import given
from hypothesis import strategies as st

from pipeline.errors import InputError
from pipeline.observations import table as module
from pipeline.observations.table import read_observation_table

CLEAN = """\
time,station,lat,lon,height,pressure,variable,value,error
2020-03-15T06:00,Zürich,47.5,8.5,,500,t,250.15,0.5
2020-03-15T06:00,Zürich,47.5,8.5,,850,q,4.5,0.25
2020-03-15T12:00,Zürich,47.5,8.5,430,,ps,965.5,1.5
2020-03-15T12:00,,-10.25,-20.5,,200,u,,2
"""
EXPECTED = {
    "time": np.array([datetime(2020, 3, 15, hour) for hour in (6, 6, 12, 12)], "datetime64[s]"),
    "station": ["Zürich"] * 3 + ["10.25S 339.5E"],
    "lat": [47.5] * 3 + [-10.25],
    "lon": [8.5] * 3 + [-20.5],
    "height": [np.nan, np.nan, 430, np.nan],
    "pressure": [500, 850, np.nan, 200],
    "variable": ["t", "q", "ps", "u"],
    "value": [250.15, 4.5, 965.5, np.nan],
    "error": [0.5, 0.25, 1.5, 2],
}
OTHER_UNITS = """\
Date,Hour,ID,Latitude,Longitude,Elevation (m),Pressure (Pa),Variable,Value,Error,Units,remark
15.3.2020,6,Zürich,47.5,8.5,-9999,50000,Temperature,-23,0.5,°C,
15.3.2020,6,Zürich,47.5,8.5,1500,85000,Q,0.0045,0.00025,kg kg-1,
15.3.2020,12,Zürich,47.5,8.5,430,96550,PS,96550,150,Pa,"a, b"
15.3.2020,12,,-10.25,-20.5,,20000,U,-9999,2,m s**-1,
"""


def read(tmp_path, content):
    (tmp_path / "table").write_bytes(content if isinstance(content, bytes) else content.encode())
    return read_observation_table(tmp_path / "table")


def assert_expected(table):
    pd.testing.assert_frame_equal(table, pd.DataFrame(EXPECTED), check_dtype=False)


@pytest.mark.parametrize(
    "content",
    [
        CLEAN,
        OTHER_UNITS,
        CLEAN.replace(",", ";").replace(".", ",").encode("cp1252"),
        ("My data\n\n" + CLEAN.replace(",", " \t") + "\t\t\n").encode("utf-16"),
        CLEAN.replace("0,t", "000,t").replace("0,q", "000,q").replace("0,u", "000,u"),
        CLEAN.replace("2020-03-15T", "03/15/2020 "),
    ],
    ids=range(6),
)
def test_every_form_of_a_csv_reads_the_same(tmp_path, content):
    assert_expected(read(tmp_path, content))


@pytest.mark.parametrize("file_format", ["NETCDF4", "NETCDF3_CLASSIC"])
@pytest.mark.parametrize("coded", [False, True])
def test_netcdf_reads_the_same(tmp_path, file_format, coded):
    dataset = xr.Dataset({name: ("obs", np.array(values)) for name, values in EXPECTED.items()})
    if coded:
        dataset["pressure"] = (100 * dataset["pressure"]).assign_attrs(units="Pa")
        dataset["variable"] = "obs", [1, 2, 3, 5], {"flag_values": [1, 2, 3, 5], "flag_meanings": "t q ps u"}
        dataset["time"] = "obs", [2020031506] * 2 + [2020031512] * 2
        dataset = dataset.rename(lat="Latitude")
    dataset.to_netcdf(tmp_path / "table", format=file_format)
    assert_expected(read_observation_table(tmp_path / "table"))
    with pytest.raises(InputError, match="cannot be read"):
        read(tmp_path, (tmp_path / "table").read_bytes()[:-40])


def test_a_gridded_netcdf_file_is_refused(tmp_path):
    columns = {name: ("obs", np.array(values)) for name, values in EXPECTED.items()}
    xr.Dataset(columns | {"value": (("obs", "x"), np.ones((4, 2)))}).to_netcdf(tmp_path / "grid.nc")
    with pytest.raises(InputError, match="one dimension"):
        read_observation_table(tmp_path / "grid.nc")


@pytest.mark.parametrize(
    ("old", "new", "words"),
    [
        ("250.15", "-23", "values of t.* cannot be in K"),
        ("4.5,", "0.0045,", "cannot be in g/kg"),
        ("965.5", "96550", "cannot be in hPa"),
        ("-10.25", "-100", "line 5: lat.*swapped"),
        (",q,", ",rh,", "line 3: variable 'rh'"),
        ("250.15", "warm", "line 2: value 'warm'"),
        ("2020-03-15T", "03/04/2020 ", "day or the month"),
        ("pressure", "p2", "no column pressure"),
        ("value", "v", "no column value"),
    ],
)
def test_what_could_be_misread_is_refused(tmp_path, old, new, words):
    with pytest.raises(InputError, match=words):
        read(tmp_path, CLEAN.replace(old, new))


def test_the_limit_on_rows(tmp_path, monkeypatch):
    monkeypatch.setattr(module, "MAX_ROWS", 3)
    with pytest.raises(InputError, match="limit of 3 rows"):
        read(tmp_path, CLEAN)


@given(st.integers(0, len(CLEAN)), st.integers(0, 9), st.text('0123456789,.-e\n" tq', max_size=4))
def test_any_edit_is_read_or_refused(tmp_path_factory, at, cut, text):
    try:
        table = read(tmp_path_factory.getbasetemp(), CLEAN[:at] + text + CLEAN[at + cut :])
    except InputError as error:
        assert "table" in str(error)
    else:
        assert not (table["lat"].abs() > 90).any()
        assert set(table["variable"]) <= {"t", "u", "v", "q", "ps"}


@pytest.mark.parametrize(
    ("header", "cells"),
    [
        ("date,time", "2020-03-15,6:30"),
        ("Date (UTC),Time (UTC)", "15.3.2020,630"),
        ("date,time", "2020-03-15,2020-03-15T06:30Z"),
        ("date,hour (UTC),minute", "20200315,6,30"),
        ("year,month,day,hh,minute", "2020,3,15,6,30"),
        ("year,month,day,time", "2020,3,15,0630Z"),
    ],
)
def test_a_time_may_be_spread_over_columns(tmp_path, header, cells):
    table = read(
        tmp_path,
        f"{header},Station name,lat,lng,pres,variable,value,obs_err,value_unit\n"
        f"{cells},Wien,48,16,500,u,36,3.6,km/h",
    )
    assert table["time"].tolist() == [datetime(2020, 3, 15, 6, 30)]
    assert table["station"].tolist() == ["Wien"]
    assert table.loc[0, ["pressure", "value", "error"]].tolist() == pytest.approx([500, 10, 1])


@pytest.mark.parametrize(("name", "cell"), [("pressure_unit", "kPa"), ("timezone", "EST"), ("utc", "12")])
def test_a_column_that_qualifies_the_others_is_not_passed_over(tmp_path, name, cell):
    with pytest.raises(InputError, match=f"'{name}' is not understood"):
        read(tmp_path, f"date,lat,lon,pressure,variable,value,{name}\n2020-03-15,48,16,50,u,9,{cell}")


def test_humidity_aloft_in_kg_per_kg_is_refused(tmp_path):
    with pytest.raises(InputError, match="cannot be in g/kg"):
        read(tmp_path, CLEAN.replace("850,q,4.5", "300,q,0.0002"))


def test_the_units_of_netcdf_columns_are_read(tmp_path):
    def read_with(**changes):
        columns = {name: ("obs", np.array(values)) for name, values in EXPECTED.items()}
        for name, (factor, unit) in changes.items():
            columns[name] = "obs", factor * columns[name][1], {"units": unit}
        xr.Dataset(columns).to_netcdf(tmp_path / "table.nc")
        return read_observation_table(tmp_path / "table.nc")

    assert_expected(read_with(pressure=(0.1, "kPa"), height=(1e-3, "km"), lat=(1, "degrees_north")))
    with pytest.raises(InputError, match="lon has the unit 'degrees_west'"):
        read_with(lon=(-1, "degrees_west"))
    with pytest.raises(InputError, match="different units"):
        read_with(error=(100, "Pa"))


def test_midnight_that_is_written_out_needs_no_hour(tmp_path):
    text = "time,lat,lon,pressure,variable,value,time_level\n2020-03-15T00:00,48,16,50,u,9,0"
    assert read(tmp_path, text)["time"].tolist() == [datetime(2020, 3, 15)]
