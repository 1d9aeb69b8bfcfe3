"""The habits of particular providers and tools."""

from datetime import datetime, timedelta

import eccodes
import numpy as np
import pytest

from pipeline.errors import InputError
from pipeline.ingest import ingest_files, read_states
from tests.pipeline.ingest import weather
from tests.pipeline.ingest.weather import TIME, assert_same_state, save


def with_time(data, numbers, **attributes):
    return data.assign_coords(time=("time", numbers, attributes))


def as_merra(data):
    return data.drop_vars("orog").assign(PHIS=(data["orog"] * weather.GRAVITY).assign_attrs(units="m+2 s-2"))


def with_coordinate_maps(data):
    lat = (data["lat"] + 0 * data["lon"]).assign_attrs(units="degrees_north")
    return lat.to_dataset(name="lat2d").drop_vars(["lat", "lon"]).merge(data)


@pytest.mark.parametrize("change", [as_merra, with_coordinate_maps])
def test_it_gives_the_clean_state(change, clean_state, tmp_path):
    assert_same_state(*read_states(save(change(weather.dataset()), tmp_path / "a.nc")), clean_state)


def test_the_absolute_time_axis_of_cdo(tmp_path):
    data = with_time(
        weather.dataset([TIME] * 2), [20240229.25, 20240301.7083333333], units="day as %Y%m%d.%f"
    )
    report = ingest_files(save(data, tmp_path / "a.nc"), tmp_path)
    assert report.written == [datetime(2024, 2, 29, 6), datetime(2024, 3, 1, 17)]


def test_the_30th_of_february_is_left_out(tmp_path):
    data = with_time(
        weather.dataset([TIME] * 3), [58, 59, 60], units="days since 2024-1-1", calendar="360_day"
    )
    report = ingest_files(save(data, tmp_path / "a.nc"), tmp_path)
    assert report.written == [TIME, datetime(2024, 3, 1)] and "30 February" in report.warnings[0]


@pytest.mark.parametrize(("lead", "unit"), [(24, "hours"), (1, "days"), (86_400_000, "milliseconds")])
def test_a_weatherbench_forecast_is_filed_at_its_valid_time(lead, unit, tmp_path):
    data = with_time(weather.dataset(), [0], units="hours since 2024-02-29", standard_name="time")
    data = data.assign_coords(prediction_timedelta=((), lead, {"units": unit}))
    assert ingest_files(save(data, tmp_path / "a.nc"), tmp_path).written == [TIME + timedelta(days=1)]


@pytest.mark.parametrize(
    ("mark", "is_mean"),
    [
        ({"cell_methods": "area: time: mean"}, True),
        ({"cell_methods": "area: mean time: point"}, False),
        ({"statistic": "Mean"}, True),
        ({"GRIB_stepType": "avgua"}, True),
    ],
)
def test_time_means_do_not_pass_in_silence(mark, is_mean, tmp_path):
    data = weather.dataset()
    data["t"].attrs |= mark
    assert ("time means" in str(ingest_files(save(data, tmp_path / "a.nc"), tmp_path).warnings)) == is_mean


@pytest.mark.parametrize("name", ["siconc", "lsm", "swvl1"])
def test_a_fraction_that_is_labelled_as_a_percentage_is_refused(name, tmp_path):
    data = weather.dataset()
    data[name].attrs["units"] = "%"
    with pytest.raises(InputError, match="contradicts its unit '%'"):
        read_states(save(data, tmp_path / "a.nc"))


def test_a_world_without_ice_is_accepted(tmp_path):
    data = weather.dataset()
    data["siconc"].values[:] = 0
    assert read_states(save(data, tmp_path / "a.nc"))[0]["sea_ice"].max() == 0


@pytest.mark.parametrize("name", ["hybrid level at midpoints", "sigma"])
def test_model_levels_are_named_as_the_cause(name, tmp_path, command):
    data = weather.dataset()
    data["level"].attrs = {"long_name": name}
    status, _, errors = command("ingest", save(data, tmp_path / "a.nc"))
    assert status == 2 and "are not pressures" in errors


@pytest.mark.parametrize("edition", [1, 2])
def test_ecmwfs_grib_as_eccodes_numbers_it(edition, clean_state, tmp_path):
    lat, lon = weather.regular_grid(7.5)
    keys = {"dataDate": 20240229, "dataTime": 0, "Ni": lon.size, "Nj": lat.size, "bitsPerValue": 24}
    for axis, letter, values in (("latitude", "j", lat), ("longitude", "i", lon)):
        keys[f"{axis}OfFirstGridPointInDegrees"], keys[f"{axis}OfLastGridPointInDegrees"] = values[[0, -1]]
        keys[f"{letter}DirectionIncrementInDegrees"] = 7.5
    fields = [
        ("pl", {"shortName": name, "level": level}, weather.aloft(name, level, lat, lon))
        for name in "tuvq"
        for level in weather.LEVELS
    ]
    ground = {"sp": ("sp", 1), "z": ("orog", weather.GRAVITY), "lsm": ("lsm", 1), "ci": ("siconc", 1)}
    ground["skt"] = ("skt", 1)
    if edition == 1:
        ground |= {"sd": ("sdwe", 1e-3), "swvl1": ("swvl1", 1), "swvl2": ("swvl2", 1)}
    layers = {"swvl1": (0, 7), "swvl2": (7, 28)}
    for short, (name, factor) in ground.items():
        own = {"shortName": short}
        if short in layers:
            own |= {
                "indicatorOfTypeOfLevel": 112,
                "topLevel": layers[short][0],
                "bottomLevel": layers[short][1],
            }
        fields.append(("sfc", own, factor * np.nan_to_num(weather.ground(name, lat, lon))))
    with (tmp_path / "era5.grib").open("wb") as file:
        for kind, own, values in fields:
            handle = eccodes.codes_grib_new_from_samples(f"regular_ll_{kind}_grib{edition}")
            for key, value in (keys | own).items():
                eccodes.codes_set(handle, key, value)
            eccodes.codes_set_values(handle, values.ravel())
            eccodes.codes_write(handle, file)
            eccodes.codes_release(handle)
    unread = ["snow", "soil_water", "soil_water_deep"] if edition == 2 else []
    assert_same_state(*read_states(tmp_path / "era5.grib"), clean_state.drop_vars(unread))
