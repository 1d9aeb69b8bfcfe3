"""A simulated atmosphere in closed form, so that the right state is known everywhere."""

from datetime import datetime

import numpy as np
import xarray as xr

from speedy import Boundary, Grid

TIME = datetime(2024, 2, 29, 0)
LEVELS = (1000, 925, 850, 700, 500, 300, 200, 100, 30, 10)
GRAVITY, GAS_CONSTANT, LAPSE_RATE = 9.80665, 287.05, 0.0065


def _position(lat, lon, time):
    """Cartesian coordinates, which are smooth across the seam and the poles; the weather drifts east."""
    hours = (time - TIME).total_seconds() / 3600
    phi, lam = np.radians(lat)[:, None], np.radians(np.asarray(lon) - hours)[None, :]
    return np.cos(phi) * np.cos(lam), np.cos(phi) * np.sin(lam), np.sin(phi) + 0 * lam, lam


def aloft(name, hpa, lat, lon, time=TIME):
    """Linear in log pressure. The wind is a rotation about a tilted axis, so it blows across the poles."""
    x, y, z, lam = _position(lat, lon, time)
    height = np.log(1000 / hpa)
    return {
        "t": 285 - 17 * height + 6 * x + 4 * y * z + 3 * z,
        "u": (10 + 4 * height) * (np.hypot(x, y) + z * np.cos(lam)),
        "v": -(10 + 4 * height) * np.sin(lam) + 0 * z,
        "q": 1e-3 * (5 - height) * (1 + 0.4 * y + 0.2 * z),
        "r": 50 + 30 * y + 0 * height,
    }[name]


def ground(name, lat, lon, time=TIME):
    x, y, z, _ = _position(lat, lon, TIME)
    drifting = _position(lat, lon, time)[0]
    orography = 1500 * np.maximum(x + 0.3 * y + 0.2 * z, 0) ** 3
    land = x + 0.5 * y > 0.31
    return {
        "orog": orography,
        "sp": (101_000 + 800 * drifting) * np.exp(-orography / 8400),
        "lsm": land.astype(float),
        "skt": 300 - 25 * z**2 + drifting,
        "siconc": np.where((np.abs(z) > 0.95) & ~land, 0.8, 0.0),
        "sdwe": np.where(land, 20 * z**2, np.nan),
        "swvl1": np.where(land, 0.25 + 0.1 * y, np.nan),
        "swvl2": np.where(land, 0.3 + 0.1 * y, np.nan),
    }[name]


ALOFT_UNITS = {"t": "K", "u": "m s-1", "v": "m s-1", "q": "kg kg-1"}
GROUND_UNITS = {"sp": "Pa", "orog": "m", "lsm": "1", "skt": "K", "siconc": "1", "sdwe": "kg m-2"}
GROUND_UNITS |= {"swvl1": "m3 m-3", "swvl2": "m3 m-3"}


def regular_grid(step):
    """As NCEP has it: north to south with both poles, and east from Greenwich."""
    return np.linspace(90, -90, round(180 / step) + 1), np.arange(0, 360, step, dtype=float)


def dataset(times=(TIME,), grid=None, levels=LEVELS):
    """The clean CF file."""
    lat, lon = grid or regular_grid(7.5)
    variables = {
        name: (
            ("time", "level", "lat", "lon"),
            np.array([[aloft(name, level, lat, lon, time) for level in levels] for time in times]),
            {"units": unit},
        )
        for name, unit in ALOFT_UNITS.items()
    } | {
        name: (("time", "lat", "lon"), np.array([ground(name, lat, lon, t) for t in times]), {"units": unit})
        for name, unit in GROUND_UNITS.items()
    }
    coordinates = {
        "time": list(times),
        "level": ("level", np.array(levels, float), {"units": "hPa"}),
        "lat": ("lat", lat, {"units": "degrees_north"}),
        "lon": ("lon", lon, {"units": "degrees_east"}),
    }
    return xr.Dataset(variables, coordinates)


def save(data, path, **options):
    data.to_netcdf(path, **options)
    return path


def model_orography():
    return Boundary.load(Grid("t21")).orography


def assert_same_state(state, expected, fraction=1e-5):
    """Every variable agrees within this fraction of its range."""
    assert set(state.data_vars) == set(expected.data_vars)
    assert state["time"].values == expected["time"].values
    for name, variable in expected.data_vars.items():
        scale = max(np.nanmax(variable.values) - np.nanmin(variable.values), 1e-3)
        np.testing.assert_allclose(state[name].values, variable.values, 1e-6, fraction * scale, err_msg=name)


def contents(folder):
    """Every visible file below a folder, with its bytes and its time of change."""
    files = (path for path in sorted(folder.rglob("*")) if path.is_file() and not path.name.startswith("."))
    return {str(path.relative_to(folder)): (path.read_bytes(), path.stat().st_mtime_ns) for path in files}
