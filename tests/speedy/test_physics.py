"""Budgets of the physics, the diurnal cycle, SPPT, the surface and the parameters."""

from dataclasses import fields as dataclass_fields
from datetime import date, datetime

import numpy as np
import pytest

import speedy
from speedy.forcing import Day
from speedy.grid import SIGMA_INTERFACES
from speedy.sun import sunlight
from tests.speedy import probes

HEAT_CAPACITY, LATENT_HEAT = 1004, 2501


@pytest.fixture(scope="module")
def columns(sample):
    model = speedy.Model(precision="double")
    state = model.run(model.from_xarray(sample), 12)
    t, sigma, half = model.to_fields(state)[0, :8], np.array(speedy.SIGMA), np.array(SIGMA_INTERFACES[1:])
    rises = np.triu(np.ones((8, 8)), 1) * np.log(half / np.roll(half, 1)) + np.diag(np.log(half / sigma))
    geopotential = 9.81 * model.boundary.orography + HEAT_CAPACITY * 2 / 7 * np.tensordot(rises, t, 1)
    results = probes.grid_physics(model, state, geopotential)
    mass = results["p_norm"][:, None] * 1e5 * np.diff(SIGMA_INTERFACES) / 9.81
    return results | {
        f"total_{name}": (mass * x).sum(axis=1)
        for name, x in results.items()
        if "_tend" in name and x.ndim == 2
    }


def test_rain_is_the_water_lost_and_the_heat_gained(columns):
    for scheme in ("conv", "ls"):
        rain = columns[f"pr_{scheme}"]
        assert (rain > 0).sum() > 20
        assert columns[f"total_hus_tend_{scheme}"] == pytest.approx(-rain, abs=1e-12)
        assert HEAT_CAPACITY * columns[f"total_ta_tend_{scheme}"] == pytest.approx(
            LATENT_HEAT * rain, abs=1e-8
        )


def test_radiation_heats_by_what_does_not_leave(columns):
    absorbed = columns["rlus"][:, 2] - columns["rlds"] - columns["rlut"]
    assert HEAT_CAPACITY * columns["total_ta_tend_lw"] == pytest.approx(absorbed, abs=1e-9)
    sound = columns["cloud_top"] != 2
    absorbed = (columns["rsnt"] - columns["rsns"])[sound]
    assert HEAT_CAPACITY * columns["total_ta_tend_sw"][sound] == pytest.approx(absorbed, abs=1e-9)


def test_vertical_mixing_only_moves_heat_and_water(columns):
    for name in ("ta_tend_vdiff", "hus_tend_vdiff"):
        assert np.abs(columns[name]).max() > 1e-5
        assert np.abs(columns[f"total_{name}"]).max() < 1e-12


@pytest.mark.parametrize("hour", [0, 5, 13, 20])
def test_sunlight_follows_the_zenith_angle(sample, hour):
    time, fields = datetime(2020, 6, 21, hour), speedy.dataset_to_fields(sample)
    lit, mean = (
        model.run(model.from_fields(fields, time), 1, fluxes=True).fluxes["surface_net_shortwave"][0]
        for model in (speedy.Model(steps_per_day=24, diurnal_cycle=diurnal) for diurnal in (True, False))
    )
    lat, lon = np.radians(sample["lat"].values)[:, None], np.radians(sample["lon"].values)
    declination = np.radians(23.45)

    def height(first, last):
        angle = 2 * np.pi * np.linspace(first, last, 1001)[1:, None, None] / 24 + lon - np.pi
        cosine = np.sin(lat) * np.sin(declination) + np.cos(lat) * np.cos(declination) * np.cos(angle)
        return np.maximum(cosine, 0).mean(axis=0)

    day = mean > 20
    assert (lit[day] / mean[day]) == pytest.approx(
        height(hour + 0.5, hour + 3.5)[day] / height(0, 24)[day], abs=0.02
    )
    assert np.abs(lit[0]).max() < 1  # polar night


def test_the_leap_day_lies_between_its_neighbours():
    grid = speedy.Grid()
    days = date(2024, 2, 28), date(2024, 2, 29), date(2024, 3, 1)
    before, leap, after = (sunlight(grid, day)["insolation"] for day in days)
    assert leap[4:-4] == pytest.approx((before + after)[4:-4] / 2, abs=0.1)
    model = speedy.Model()
    assert model.run(model.rest(datetime(2024, 2, 28, 19)), 30).time == datetime(2024, 3, 1, 1)


def test_interpolation_keeps_the_monthly_mean():
    boundary = speedy.Boundary.load(speedy.Grid())
    mean = np.mean([Day(boundary, date(2024, 2, day)).land_temperature for day in range(1, 30)], axis=0)
    assert mean == pytest.approx(boundary.land_temperature[1], abs=0.01)


def test_sppt_has_its_amplitude_and_memory(sample):
    model = speedy.Model(sppt=True, seed=3, steps_per_day=24)
    first = model.run(
        model.from_fields(speedy.dataset_to_fields(sample)[None].repeat(2, 0), probes.NEW_YEAR), 1
    )
    later = model.run(first, 6)

    def on_grid(state):
        carrier = state.copy()
        carrier.air[:, 0, 2] = state.pattern
        return model.to_fields(carrier)[:, :8]

    assert on_grid(first).std() == pytest.approx(0.33 / np.sqrt(2), rel=0.07)
    assert np.corrcoef(on_grid(first).ravel(), on_grid(later).ravel())[0, 1] == pytest.approx(
        np.exp(-1), abs=0.06
    )
    assert abs(np.corrcoef(on_grid(first).reshape(2, -1))[0, 1]) < 0.1
    assert np.diff(model.to_fields(later)[:, 7], axis=0).std() > 0.03


def test_a_warmer_sea_warms_the_air_and_nan_stands_for_the_climatology(sample):
    model = speedy.Model()
    start = model.from_xarray(sample)
    nothing = np.full(model.grid.shape, np.nan)
    plain, unknown, warm = (
        model.to_fields(model.run(start, 6, surface))[0, 7]
        for surface in (
            None,
            speedy.Surface(*[nothing] * 5),
            speedy.Surface(sst=Day(model.boundary, start.time).water_temperature + 5),
        )
    )
    assert np.array_equal(plain, unknown)
    assert (warm - plain)[model.boundary.land_fraction == 0].mean() > 0.5
    with pytest.raises(ValueError, match="sst must lie between"):
        speedy.Surface(sst=np.full(model.grid.shape, 15.0))


def test_each_member_has_its_own_parameters(sample):
    standard = speedy.Parameters().values("t21")
    sets = [speedy.Parameters(**{name: 0.8 * value}) for name, value in standard.items()]
    assert len(sets) == len(dataclass_fields(speedy.Parameters))
    fields = speedy.dataset_to_fields(sample)

    def run(parameters, count):
        model = speedy.Model(parameters=parameters)
        return model.to_fields(
            model.run(model.from_fields(fields[None].repeat(count, 0), probes.NEW_YEAR), 3)
        )

    together = run([*sets, speedy.Parameters()], len(sets) + 1)
    assert len({member.tobytes() for member in together}) == len(together)
    assert np.array_equal(together[5], run(sets[5], 1)[0])
    with pytest.raises(ValueError, match="cloud_albedo must be between 0 and 1"):
        speedy.Parameters(cloud_albedo=43)
