"""The model against the T30 reference numbers, each within the tolerance stated for its file."""

from dataclasses import replace
from datetime import timedelta
from functools import cache

import netCDF4
import numpy as np
import pytest

import speedy
from speedy.forcing import GRAVITY, Day
from speedy.harmonics import analyse
from speedy.sun import sunlight
from tests.speedy import probes
from tests.speedy.probes import NEW_YEAR, spectra

GRID = speedy.Grid("t30")
NAMES = (*probes.VARIABLES, "lnps")
STEP_HOURS = 2 / 3


@pytest.fixture(scope="module")
def reference(testdata):
    @cache
    def read(name):
        with netCDF4.Dataset(testdata(f"speedy/reference/{name}.nc")) as file:
            return {
                key: np.ma.filled(values[:].astype(float), np.nan) for key, values in file.variables.items()
            }

    return read


@pytest.fixture(scope="module")
def boundary(reference):
    names = {
        "orography": "orog", "land_fraction": "sftlf_raw", "albedo": "albedo_bare",
        "high_vegetation": "veg_high", "low_vegetation": "veg_low", "land_temperature": "t_land_raw",
        "snow": "snow_raw", "soil_water": "soil_water_1", "soil_water_deep": "soil_water_2",
        "sea_temperature": "t_sea_raw", "sea_ice": "ice_fraction_raw",
    }  # fmt: skip
    return speedy.Boundary.from_fields(
        GRID, {ours: reference("boundary_t30")[name] for ours, name in names.items()}
    )


@pytest.fixture(scope="module")
def start(reference, boundary):
    """A model with the given settings, and the reference initial state."""

    def make(precision="double", **settings):
        model = speedy.Model("t30", precision=precision, steps_per_day=36, boundary=boundary, **settings)
        initial, state = reference("initial_state"), model.rest(NEW_YEAR)
        for level in (0, 1):
            state = probes.with_spectra(state, level, {name: initial[f"{name}_spec"] for name in NAMES})
        state.slabs[0, :2] = initial["t_land"], initial["t_ice"]
        return model, state

    return make


def assert_close(ours, theirs, tolerance, name=""):
    error = np.abs(np.reshape(ours, theirs.shape) - theirs).max() / np.abs(theirs).max()
    assert error <= tolerance, f"{name}: relative error {error:.2g}"


def assert_spectra(state, level, theirs, pattern, index=...):
    for name, ours in spectra(state, level).items():
        assert_close(ours, theirs[pattern.format(name)][index], 1e-9, pattern.format(name))


def test_tables(reference):
    tables = reference("tables_t30")
    matrices = probes.matrices(30, 4800)
    ours = {
        "sin_lat": GRID.sin_lat, "gaussian_weight": GRID.weights, "lev": speedy.SIGMA,
        "matrix_G": matrices[0], "matrix_C": matrices[1], "matrix_M_inverse": matrices[2:],
    }  # fmt: skip
    year = [list(sunlight(GRID, NEW_YEAR + timedelta(day)).values()) for day in range(365)]
    solar = "insolation", "ozone_1", "ozone_2", "slant_factor", "polar_night"
    for name, values in (ours | dict(zip(solar, np.swapaxes(year, 0, 1), strict=False))).items():
        assert_close(values, tables[name], 1e-12, name)


@pytest.mark.parametrize("shipped", [False, True])
def test_boundary(reference, boundary, shipped):
    boundary = speedy.Boundary.load(GRID) if shipped else boundary
    ours = {
        "phis": GRAVITY * boundary.orography,
        "land_fraction": boundary.land_fraction,
        "sea_fraction": 1 - boundary.land_fraction,
        "drag_factor": Day(boundary, NEW_YEAR).ground(speedy.Surface())["drag_factor"],
        "t_land_clim": boundary.land_temperature,
        "snow_clim": boundary.snow,
        "soil_availability_clim": boundary.monthly_soil_availability,
        "t_sea_clim": boundary.sea_temperature,
        "ice_fraction_clim": boundary.sea_ice,
    }
    for name, values in ours.items():
        assert_close(values, reference("boundary_t30")[name], 1e-11, name)


def test_columns(reference):
    given = reference("columns")
    air = {name: given[name] for name in ("ta", "phi", "ua_bottom", "va_bottom", "p_norm")}
    drag = 1.5 - 0.5 * np.exp(-np.maximum(given["phis"], 0) / (GRAVITY * 2000))
    ground = [given["phis"], given["land_fraction"], drag]
    ground += [
        given[name]
        for name in ("soil_availability", "albedo_land", "albedo_sea", "albedo", "t_sea", "ice_fraction")
    ]
    sun = [given[name] for name in ("insolation", "ozone_1", "ozone_2", "slant_factor", "polar_night")]
    sun += 5 * [np.sqrt(np.cos(np.radians(given["lat"])))]
    ours = probes.column_physics(
        air | {"hus": given["hus_unclipped"]}, ground, sun, given["t_land"], given["t_sea"]
    )
    ours["rlns"] = ours["rlus"][:, 2] - ours["rlds"]
    ours["t_skin"] = given["t_sea"] + given["land_fraction"] * (ours["t_skin_land"] - given["t_sea"])
    ours["stability"] = np.diff(ours["dse"])[:, -1] / np.diff(ours["phi"])[:, -1]
    outputs = list(given)[list(given).index("dse") :]
    assert len(outputs) > 40
    for name in outputs:
        assert_close(ours[name], given[name], 0 if name.endswith("_top") else 1e-11, name)


def test_initial_state(reference, start):
    theirs, (model, state) = reference("initial_state"), start()
    t, u, v, q, ps = np.split(model.to_fields(state)[0], [8, 16, 24, 32])
    day = Day(model.boundary, NEW_YEAR)
    ground = day.ground(speedy.Surface())
    phis = analyse(ground["geopotential"], GRID)
    phis = np.stack([phis.real, phis.imag], axis=-1)
    ours = {
        "ta": t, "ua": u, "va": v, "hus": 1000 * q, "ps": ps,
        "t_land_clim": day.land_temperature, "t_water_clim": day.water_temperature,
        "t_ice_clim": day.ice_temperature,
        "ice_fraction": day.ice_fraction, "soil_availability": ground["soil_availability"],
        "albedo_land": ground["land_albedo"], "albedo_sea": ground["sea_albedo"], "albedo": ground["albedo"],
        "phis_spec": phis, "orog_term_t_spec": 0.006 / GRAVITY * phis,
        "orog_term_q_spec": spectra(probes.first_rates(model, state, 1), 0)["lnps"],
    }  # fmt: skip
    for name, values in ours.items():
        assert_close(values, theirs[name], 1e-11, name)
    assert_spectra(model.from_fields(model.to_fields(state), NEW_YEAR), 0, theirs, "{}_spec")


def test_first_step(reference, start):
    theirs, (model, state) = reference("first_step"), start()
    for stage, name in enumerate(("explicit", "implicit", "diffused"), 1):
        assert_spectra(probes.first_rates(model, state, stage), 1, theirs, "{}_tend_" + name)
    physics = probes.grid_physics(model, state, reference("initial_state")["phi"])
    for name, ours in (
        ("ta", "ta_tend"),
        ("hus", "hus_tend"),
        ("ua", "ua_tend_bottom"),
        ("va", "va_tend_bottom"),
    ):
        assert_close(physics[ours].T, theirs[f"{name}_tend_physics"], 1e-9, name)
    assert_spectra(probes.started(*start(physics=False)), 1, theirs, "{}_startup_adiabatic")
    assert_spectra(probes.started(model, state), 1, theirs, "{}_startup_full")


@pytest.mark.parametrize("kind", ["adiabatic", "full"])
def test_forecast(reference, start, kind):
    theirs, (model, state) = reference(f"forecast_{kind}"), start(physics=kind == "full")
    if kind == "adiabatic":  # that reference keeps the first day's surface, and so its humidity deficit
        model.run = lambda state, hours, run=model.run: _run_on_one_day(run, state, hours)
    for index, steps in enumerate(np.diff(theirs["step"], prepend=0)):
        state = model.run(state, steps * STEP_HOURS)
        assert_spectra(state, 0, theirs, "{}_spec", index)
        assert_spectra(state, 1, theirs, "{}_spec_next", index)
        assert np.abs(model.to_fields(state)[0, :8] - theirs["ta"][index]).max() < 1e-8


def _run_on_one_day(run, state, hours):
    for piece in np.diff([*np.arange(0, hours - 1e-9, 24), hours]):
        state = run(replace(state, time=NEW_YEAR), piece)
    return state


def test_slabs_and_fluxes(reference, start):
    theirs, (model, state) = reference("forecast_full"), start()
    for day in range(3):
        state = model.run(model.run(state, 35 * STEP_HOURS), STEP_HOURS, fluxes=True)
        assert np.abs(state.land_temperature[0] - theirs["t_land"][day]).max() < 1e-8
        assert np.abs(state.ice_temperature[0] - theirs["t_ice"][day]).max() < 1e-8
    theirs = {
        name: theirs[name][-1]
        for name in ("pr_conv", "pr_ls", "rsnt", "rlut", "rsns", "rlns", "hfss", "evap")
    }
    expected = theirs.pop("pr_conv") + theirs.pop("pr_ls"), *list(theirs.values())[:-1], 2501 * theirs["evap"]
    for name, values in zip(speedy.FLUXES, expected, strict=False):
        assert_close(state.fluxes[name], values, 2e-7, name)  # stored in single precision


def test_rest_start(reference, start):
    model, _ = start()
    state = model.rest(NEW_YEAR)
    theirs = reference("rest_start")
    for name, ours in spectra(state, 0).items():
        expected = theirs[f"{name}_spec"][0]
        assert np.abs(ours - expected).max() <= 1e-9 * np.abs(expected).max()
    assert_spectra(model.run(state, 24), 0, theirs, "{}_spec", 1)


def test_single_precision_over_three_days(reference, start):
    model, state = start("single")
    error = model.to_fields(model.run(state, 72))[0, :8] - reference("forecast_full")["ta"][-1]
    rms = np.sqrt(np.diff(speedy.grid.SIGMA_INTERFACES) @ (error**2).mean(axis=-1) @ GRID.weights / 2)
    print(f"single against double precision at 72 h: {rms:.3f} K RMS")
    assert rms < 0.15
