from datetime import timedelta

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from pipeline.ingest import Archive, change_resolution, ingest_files, read_states
from pipeline.ingest.horizontal import METHODS, regrid
from pipeline.ingest.records import global_map
from pipeline.ingest.vertical import specific_humidity
from speedy import SIGMA, Grid
from tests.pipeline.ingest import weather

T21 = Grid("t21")
seeds = st.integers(0, 2**32 - 1)


def area_mean(values, sine_edges):
    return np.diff(sine_edges) @ values.mean(axis=1) / 2


@pytest.mark.parametrize("resolution", ["t21", "t106"])
@pytest.mark.parametrize("name", ["t", "u", "v"])
@pytest.mark.parametrize(("method", "tolerance"), [("conservative", 0.01), ("cubic", 1e-6)])
def test_an_analytic_field_is_recovered_at_every_point(method, tolerance, name, resolution):
    """The source's rows and columns stop short of the poles and of the seam."""
    grid, lat, lon = Grid(resolution), np.arange(-89.5, 90), np.arange(-179.5, 180)
    field = global_map("analytic", weather.aloft(name, 500, lat, lon), lat, lon)
    exact = weather.aloft(name, 500, grid.lat, grid.lon)
    (result,) = regrid([field], grid, method, is_wind=name != "t")
    assert np.abs(result - exact).max() < tolerance * np.ptp(exact)


@given(seeds, st.integers(13, 90), st.integers(24, 150), st.floats(-360, 360))
def test_conservative_regridding_keeps_the_global_mean_and_the_range(seed, rows, columns, origin):
    lat, lon = np.linspace(-90, 90, rows), origin + np.arange(columns) * 360 / columns
    values = np.random.default_rng(seed).normal(size=(rows, columns))
    (result,) = regrid([global_map("noise", values, lat, lon)], T21, "conservative")
    edges = np.sin(np.radians([-90, *(lat[1:] + lat[:-1]) / 2, 90]))
    gaussian_edges = np.cumsum([-1, *np.polynomial.legendre.leggauss(T21.nlat)[1]])
    assert area_mean(result, gaussian_edges) == pytest.approx(area_mean(values, edges), abs=1e-12)
    assert np.abs(result - result.clip(values.min(), values.max())).max() < 1e-14


@settings(max_examples=10)
@given(seeds, st.sampled_from(METHODS), st.integers(-64, 64))
def test_regridding_ignores_the_order_of_points_and_commutes_with_turning(seed, method, turn):
    rng, (lat, lon) = np.random.default_rng(seed), weather.regular_grid(360 / 128)
    values = rng.normal(size=(lat.size, lon.size))
    rows, columns = rng.permutation(lat.size), rng.permutation(lon.size)
    plain = global_map("noise", values, lat, lon)
    turned = global_map("noise", values[np.ix_(rows, columns)], lat[rows], lon[columns] + turn * 360 / 64)
    before, after = regrid([plain, turned], T21, method)
    np.testing.assert_allclose(after, np.roll(before, turn, axis=1), atol=1e-5)


@pytest.mark.parametrize("method", METHODS)
def test_a_constant_stays_constant(method):
    lat, lon = weather.regular_grid(10)
    np.testing.assert_allclose(regrid([global_map("", np.full((19, 36), 7.0), lat, lon)], T21, method), 7)


def test_the_state_lies_on_sigma_levels_over_the_models_ground(tmp_path):
    """In an isothermal dry atmosphere the surface pressure is known at any height."""
    data = weather.dataset(grid=(T21.lat, T21.lon))
    scale_height = weather.GAS_CONSTANT * 260 / weather.GRAVITY
    data["sp"].values[:] = 1e5 * np.exp(-data["orog"].values / scale_height)
    data["t"].values[:], data["q"].values[:] = 260, 1.1e-4
    (state,) = read_states(weather.save(data, tmp_path / "isothermal.nc"))
    ps = 1e5 * np.exp(-weather.model_orography() / scale_height)
    np.testing.assert_allclose(state["ps"], ps, rtol=2e-4)
    at_1000 = weather.aloft("v", 1000, T21.lat, T21.lon)
    for level, sigma in enumerate(SIGMA):
        exact = at_1000 * (1 + 0.4 * np.log(1e5 / (sigma * ps)))
        np.testing.assert_allclose(state["v"][level], exact, atol=2e-3)


@pytest.mark.parametrize(
    ("kelvin", "q"), [(300, 2.25199e-2), (263.16, 1.70259e-3), (233.16, 7.97586e-5), (213.16, 6.66409e-6)]
)
def test_relative_humidity_follows_ncep_over_water_and_ice(kelvin, q):
    assert specific_humidity(np.array(0.5), np.array(kelvin), 50_000) == pytest.approx(q, rel=1e-5)


def test_hour_01_is_five_sixths_of_hour_00_and_one_sixth_of_hour_06(tmp_path):
    times = [weather.TIME, weather.TIME + timedelta(hours=6)]
    archive = Archive(tmp_path / "archive")
    for count, time in enumerate(reversed(times)):
        report = ingest_files(weather.save(weather.dataset([time]), tmp_path / f"{count}.nc"), archive)
        assert len(report.interpolated) == count
    first, second, between = map(archive.read, [*times, weather.TIME.replace(hour=1)])
    for name in ("t", "u", "v", "q", "ps", "sst"):
        assert not first[name].equals(second[name])
        np.testing.assert_allclose(
            between[name], 5 / 6 * first[name] + second[name].values / 6, 1e-6, 1e-5 * (name in "uv")
        )
    assert between.attrs["kind"] == "interpolated"
    assert archive.times() == times


def test_a_changed_resolution_matches_a_direct_ingest(clean_state, tmp_path):
    (fine,) = read_states(weather.save(weather.dataset(), tmp_path / "clean.nc"), "t47")
    coarse = change_resolution(fine, "t21")
    assert np.abs(coarse["ps"] - clean_state["ps"]).mean() < 10
    assert np.abs(coarse["t"] - clean_state["t"])[1:].mean() < 0.05
