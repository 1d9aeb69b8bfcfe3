import numpy as np
import xarray as xr

from pipeline.forecast import on_pressure_levels
from pipeline.ingest import Archive, ingest_files
from speedy import SIGMA, Boundary, Grid, dataset_to_fields

OROGRAPHY = np.array([[-50.0, 0.0, 1500.0, 4500.0]])


def test_the_standard_atmosphere_has_its_tabulated_heights_over_any_ground():
    state = np.zeros((1, 33, *OROGRAPHY.shape))
    state[0, -1] = 101_325 * (1 - 0.0065 * OROGRAPHY / 288.15) ** 5.25588
    pressure = np.multiply.outer(SIGMA, state[0, -1])
    state[0, :8] = 288.15 * (pressure / 101_325) ** (1 / 5.25588)
    state[0, 8:16] = np.log(pressure)
    weather = on_pressure_levels(state, OROGRAPHY, [1000, 850, 500, 300])
    np.testing.assert_allclose(weather["z"][0, :, 0].T, np.tile([111, 1457, 5574, 9164], (4, 1)), atol=5)
    np.testing.assert_allclose(
        weather["t"][0, :, 0].T, np.tile([287.4, 278.7, 251.9, 228.6], (4, 1)), atol=0.3
    )
    np.testing.assert_allclose(weather["u"][0, 3], np.log(30_000), rtol=1e-6)
    np.testing.assert_allclose(weather["mslp"], 101_325, atol=2)
    np.testing.assert_allclose(weather["t_surface"][0], 288.15 - 0.0065 * OROGRAPHY, atol=0.01)


def test_heights_agree_with_era5s_own_geopotential(testdata, tmp_path):
    source, grid = testdata("data/era5/levels_19590126_19590130.nc"), Grid("t21")
    ingest_files([source], tmp_path, start="1959-01-26T00", end="1959-01-26T00")
    fields = dataset_to_fields(Archive(tmp_path).read("1959-01-26T00"))
    ours = on_pressure_levels(fields[None], Boundary.load(grid).orography, [500])["z"][0, 0]
    with xr.open_dataset(source) as era5:
        theirs = era5["geopotential"].sel(level=500).isel(time=0).interp(latitude=grid.lat) / 9.80665
    error = ours - theirs.transpose("latitude", "longitude").values
    # Over mountains, a box's mean surface pressure does not belong to its mean height.
    lowland = np.abs(Boundary.load(grid).orography) < 100
    assert np.sqrt(np.mean(error[lowland] ** 2)) < 8
