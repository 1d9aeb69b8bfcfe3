"""Transforms and dynamics against analytic results."""

from datetime import timedelta

import numpy as np
import pytest
from scipy.special import sph_harm_y

import speedy
from pipeline.ingest import sample_state
from speedy.grid import EARTH_RADIUS_M, SIGMA_INTERFACES
from speedy.state import coefficient_indices
from tests.speedy.probes import NEW_YEAR, spectra

GAS_CONSTANT, HEAT_CAPACITY, ROTATION = 1004 * 2 / 7, 1004, 7.292e-5
NO_DIFFUSION = speedy.Parameters(
    diffusion_hours=1e12,
    divergence_diffusion_hours=1e12,
    stratosphere_diffusion_hours=1e12,
    stratosphere_drag_hours=1e12,
)


def isothermal(grid):
    fields = np.zeros((33, *grid.shape))
    fields[:8], fields[32] = 220, 1e5
    return fields


def global_mean(values, grid):
    return values.mean(axis=-1) @ grid.weights / 2


@pytest.mark.parametrize("resolution", speedy.RESOLUTIONS)
def test_a_spherical_harmonic_is_one_coefficient(resolution):
    model = speedy.Model(resolution, precision="double")
    grid, fields = model.grid, isothermal(model.grid)
    degree, order = grid.truncation, grid.truncation // 2 + 1
    harmonic = sph_harm_y(degree, order, np.radians(90 - grid.lat)[:, None], np.radians(grid.lon))
    fields[2] += 2 * ((3 + 4j) * (-1) ** order * np.sqrt(2 * np.pi) * harmonic).real
    expected = np.zeros((degree + 1, degree + 1, 2))
    expected[0, 0, 0], expected[order, degree] = 220 * np.sqrt(2), (3, 4)
    assert np.abs(spectra(model.from_fields(fields, NEW_YEAR), 0)["ta"][2] - expected).max() < 1e-9


@pytest.mark.parametrize("precision", ["single", "double"])
@pytest.mark.parametrize("resolution", speedy.RESOLUTIONS)
def test_random_spectra_return_from_the_grid(resolution, precision):
    model = speedy.Model(resolution, precision=precision)
    state = model.from_fields(isothermal(model.grid), NEW_YEAR)
    order, degree = coefficient_indices(model.grid)
    noise = np.random.default_rng(0).standard_normal(state.air.shape[2:])
    noise[:, (degree > model.grid.truncation) | (degree == 0)] = 0
    noise[:, order == 0, 1] = 0
    sizes = np.array([1e-6, 1e-6, 0.1, 0.1])[:, None, None, None]
    state.air[0, 0] += sizes * noise
    again = model.from_fields(model.to_fields(state), NEW_YEAR)
    assert np.abs((again.air - state.air)[0, 0] / sizes).max() < (3e-3 if precision == "single" else 1e-8)


def test_a_tilted_solid_rotation_has_its_vorticity_and_no_divergence():
    model = speedy.Model(precision="double")
    lat, lon = np.radians(model.grid.lat)[:, None], np.radians(model.grid.lon)
    fields = isothermal(model.grid)
    fields[8:16], fields[16:24] = 10 * (np.cos(lat) - np.sin(lat) * np.cos(lon)), 10 * np.sin(lon)
    found = spectra(model.from_fields(fields, NEW_YEAR), 0)
    expected = np.zeros((22, 22, 2))  # ζ = 2U/a (sin φ + cos φ cos λ)
    expected[0, 1, 0], expected[1, 1, 0] = np.sqrt(2 / 3), np.sqrt(1 / 3)
    assert found["vor"][4] * EARTH_RADIUS_M / 20 == pytest.approx(expected, abs=1e-12)
    assert np.abs(found["div"]).max() < 1e-18


@pytest.mark.parametrize("resolution", ["t21", "t47"])
def test_a_balanced_zonal_flow_stays_as_it_is(resolution, flat_earth):
    model = speedy.Model(
        resolution,
        precision="double",
        physics=False,
        boundary=flat_earth(resolution),
        parameters=NO_DIFFUSION,
    )
    mu, fields = model.grid.sin_lat[:, None], isothermal(model.grid)
    fields[8:16] = 30 * np.sqrt(1 - mu**2)
    fields[32] *= np.exp(-(EARTH_RADIUS_M * ROTATION * 30 + 30**2 / 2) * mu**2 / (GAS_CONSTANT * 220))
    later = model.to_fields(model.run(model.from_fields(fields, NEW_YEAR), 24))[0]
    assert np.abs(later - fields)[:32].max() < 1e-7
    assert np.abs(later - fields)[32].max() < 1e-5


def test_without_physics_mean_log_pressure_energy_and_water_are_kept(sample):
    model = speedy.Model(precision="double", physics=False, parameters=NO_DIFFUSION, steps_per_day=96)

    def totals(state):
        t, u, v, q, (ps,) = np.split(model.to_fields(state)[0], [8, 16, 24, 32])
        energy = HEAT_CAPACITY * t + (u**2 + v**2) / 2 + 9.81 * model.boundary.orography
        columns = np.einsum("k,vkij->vij", np.diff(SIGMA_INTERFACES), [np.ones_like(t), energy, q])
        mass, *others = global_mean(ps * columns, model.grid)
        return np.array([global_mean(np.log(ps), model.grid), *(others / mass)])

    start = model.from_xarray(sample)
    end = model.run(start, 24)
    assert np.abs(model.to_fields(end) - model.to_fields(start))[0, 12].std() > 2  # m/s: the weather moved
    assert (np.abs(totals(end) / totals(start) - 1) < [1e-12, 2e-5, 2e-3]).all()


@pytest.mark.parametrize(
    "resolution",
    ["t21", "t30", *(pytest.param(name, marks=pytest.mark.validate) for name in ("t47", "t63", "t106"))],
)
def test_ten_days_from_a_real_state(resolution):
    model = speedy.Model(resolution, diurnal_cycle=True)
    start = model.from_xarray(sample_state(resolution))
    end = model.run(start, 240)
    assert end.time - start.time == timedelta(days=10)
    t, u = (model.to_fields(state)[0, [4, 10]] for state in (start, end))
    assert global_mean(u[0], model.grid) == pytest.approx(
        global_mean(t[0], model.grid), abs=3
    )  # K at 500 hPa
    assert 30 < u[1].max() < 110  # m/s at 200 hPa
    assert 2 < global_mean(end.rain[0], model.grid) / 10 < 4  # mm a day


def with_polar_night_jet(sample, speed):
    """The sample with a stronger southern jet in the top layer, in thermal-wind balance."""
    fields, lat = speedy.dataset_to_fields(sample), np.radians(sample["lat"].values)[:, None]
    jet = speed * np.exp(-(((np.degrees(lat) + 58) / 14) ** 2))
    geopotential = (
        -np.cumsum((2 * ROTATION * EARTH_RADIUS_M * np.sin(lat) + jet * np.tan(lat)) * jet, 0) * np.pi / 32
    )
    fields[8] += jet
    fields[0] += (geopotential - geopotential.mean()) / (GAS_CONSTANT * np.log(2))
    return fields


def test_the_step_shortens_for_the_member_whose_winds_need_it(sample):
    fields = np.array([with_polar_night_jet(sample, speed) for speed in (-20, 50)])
    time = speedy.dataset_time(sample)
    fixed, model = speedy.Model(steps_per_day=24), speedy.Model()
    with pytest.raises(
        speedy.BlowUpError, match=r"member 1 blew up at 2011-10-1.T..:00: its .* at 30 hPa"
    ) as failure:
        fixed.run(fixed.from_fields(fields, time), 96)
    assert failure.value.member == 1
    assert time < failure.value.time < time + timedelta(hours=96)

    ours = model.to_fields(model.run(model.from_fields(fields, time), 96))
    short = speedy.Model(steps_per_day=48)
    assert (ours[1, 8] - short.to_fields(short.run(short.from_fields(fields[1], time), 96))[0, 8]).std() < 1
    calm = [one.to_fields(one.run(one.from_fields(fields[0], time), 6)) for one in (model, fixed)]
    assert np.array_equal(*calm)
