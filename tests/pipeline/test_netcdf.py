"""Our own writer and reader, against xarray's."""

from datetime import datetime

import numpy as np
import pytest
import xarray as xr

from pipeline.netcdf import read_netcdf, write_netcdf
from speedy import Grid, fields_to_dataset
from speedy.datasets import state_layout

STATE = np.random.default_rng(0).random((33, 32, 64), np.float32), Grid("t21"), datetime(1859, 9, 1, 7)


def test_xarray_reads_what_we_write(tmp_path):
    variables, coordinates, attributes = state_layout(*STATE)
    names = ("site", np.array(["Zürich", "", "Oslo"]), {})
    write_netcdf(tmp_path / "a.nc", variables | {"name": names}, coordinates, attributes | {"source": "São"})
    expected = fields_to_dataset(*STATE).assign(name=names).assign_attrs(source="São")
    xr.testing.assert_identical(xr.load_dataset(tmp_path / "a.nc", engine="netcdf4"), expected)
    arrays, attributes = read_netcdf(tmp_path / "a.nc")
    assert (arrays["time"], attributes["source"]) == (np.datetime64(STATE[2]), "São")
    np.testing.assert_array_equal(arrays["q"], expected.q)


@pytest.mark.parametrize("form", ["hdf5", "packed", "cut"])
def test_other_files_are_left_to_xarray(tmp_path, form):
    path = tmp_path / "a.nc"
    encoding = {"t": {"dtype": "i2", "scale_factor": 0.01, "_FillValue": -1}} if form == "packed" else {}
    fields_to_dataset(*STATE).to_netcdf(
        path, engine="netcdf4" if form == "hdf5" else "scipy", encoding=encoding
    )
    if form == "cut":
        path.write_bytes(path.read_bytes()[:-9])
    assert read_netcdf(path) is None
