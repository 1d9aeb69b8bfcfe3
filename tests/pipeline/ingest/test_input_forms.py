"""Files as people have them: each gives the clean file's state, or one message that names the cause."""

import bz2
import gzip
import re
from datetime import timedelta

import netCDF4
import numpy as np
import pytest
import xarray as xr

from pipeline.errors import InputError
from pipeline.ingest import ingest_files, read_states, sources
from pipeline.ingest.vertical import specific_humidity
from speedy import Grid
from tests.pipeline.ingest import fnl, weather
from tests.pipeline.ingest.weather import TIME, assert_same_state, save

LATER = TIME + timedelta(hours=6)


def in_unit(name, unit, factor=1.0, offset=0.0):
    return lambda data: data.assign({name: (data[name] * factor + offset).assign_attrs(units=unit)})


def then(*changes):
    def chained(data):
        for change in changes:
            data = change(data)
        return data

    return chained


def renamed(**names):
    return lambda data: data.rename(names)


def from_the_date_line(data):
    return data.assign_coords(lon=(data["lon"] + 180) % 360 - 180).sortby("lon")


def with_repeated_column(data):
    first = data.isel(lon=[0])
    return xr.concat([data, first.assign_coords(lon=first["lon"] + 360)], "lon")


def with_relative_humidity(unit, factor):
    def change(data):
        saturated = specific_humidity(1.0, data["t"].values, 100 * data["level"].values[:, None, None])
        return data.drop_vars("q").assign(r=(data["q"] / saturated * factor).assign_attrs(units=unit))

    return change


def with_fill_value(value, attribute):
    def change(data):
        for name in ("sdwe", "swvl1", "swvl2"):
            data[name] = data[name].fillna(value).assign_attrs({attribute: value} if attribute else {})
        return data

    return change


def by_standard_names(data):
    names = {"t": "air_temperature", "u": "eastward_wind", "sp": "surface_air_pressure"}
    for name, standard in names.items():
        data[name].attrs["standard_name"] = standard
    return data.rename({name: f"var_{name}" for name in names} | {"lat": "y", "lon": "x"})


def with_two_releases(data):
    return xr.concat([data, data * np.nan], "expver").assign_coords(expver=[1, 5])


def on_calendar(data):
    return data.assign_coords(
        time=("time", [58.0], {"units": "days since 2024-01-01", "calendar": "360_day"})
    )


def without_units(data):
    for name in ("t", "u", "v", "q", "sp", "level"):
        del data[name].attrs["units"]
    return data


GEOPOTENTIAL = in_unit("orog", "m**2 s**-2", weather.GRAVITY)
SAME = {
    "latitudes south to north": lambda data: data.sortby("lat"),
    "levels top first": lambda data: data.sortby("level"),
    "longitudes from -180": from_the_date_line,
    "column repeated at 360": with_repeated_column,
    "column repeated at 180": then(from_the_date_line, with_repeated_column),
    "dimensions reversed": lambda data: data.transpose("lon", "lat", "level", "time"),
    "dimensions mixed": lambda data: data.transpose("level", "lon", "time", "lat"),
    "scalar time": lambda data: data.isel(time=0),
    "levels in Pa": in_unit("level", "Pa", 100),
    "surface pressure in hPa": in_unit("sp", "hPa", 0.01),
    "g/kg": in_unit("q", "g kg-1", 1000),
    "Celsius": then(in_unit("t", "degC", 1, -273.15), in_unit("skt", "°C", 1, -273.15)),
    "knots": in_unit("u", "knots", 3600 / 1852),
    "geopotential": GEOPOTENTIAL,
    "no units": without_units,
    "no units, and not SI": then(
        in_unit("t", "", 1, -273.15), in_unit("q", "", 1e3), in_unit("sp", "", 0.01)
    ),
    "_FillValue": with_fill_value(-999.0, "_FillValue"),
    "missing_value": with_fill_value(-9999.0, "missing_value"),
    "undeclared 9.97e36": with_fill_value(9.97e36, None),
    "standard names": by_standard_names,
    "NCEP/NCAR reanalysis": then(
        renamed(t="air", u="uwnd", v="vwnd", q="shum", sp="pres", orog="hgt", lsm="land", siconc="icec"),
        in_unit("air", "degK"),
        in_unit("pres", "Pascals"),
        in_unit("level", "millibar"),
    ),
    "old Copernicus": then(
        GEOPOTENTIAL,
        in_unit("sdwe", "m of water equivalent", 1e-3),
        in_unit("level", "millibars"),
        renamed(lat="latitude", lon="longitude", orog="z", sdwe="sd"),
        with_two_releases,
    ),
    "new Copernicus": then(
        GEOPOTENTIAL,
        renamed(time="valid_time", level="pressure_level", lat="latitude", lon="longitude", orog="z"),
        lambda data: data.assign_coords(number=0, expver=("valid_time", ["0001"])),
    ),
    "CMIP": then(
        in_unit("level", "Pa", 100),
        in_unit("lsm", "%", 100),
        in_unit("siconc", "%", 100),
        renamed(t="ta", u="ua", v="va", q="hus", sp="ps", level="plev", lsm="sftlf", skt="ts", sdwe="snw"),
        on_calendar,
    ),
    "WeatherBench": then(
        GEOPOTENTIAL,
        renamed(t="temperature", u="u_component_of_wind", v="v_component_of_wind", q="specific_humidity"),
        renamed(sp="surface_pressure", orog="geopotential_at_surface", lsm="land_sea_mask"),
    ),
}


def with_hole(name, *index):
    def change(data):
        data[name].values[index] = np.nan
        return data

    return change


REFUSED = {
    "regional": (lambda data: data.sel(lat=slice(60, 20), lon=slice(0, 60)), "regional"),
    "one hemisphere": (lambda data: data.sel(lat=slice(90, 0)), "regional"),
    "a sector": (lambda data: data.sel(lon=slice(0, 300)), "regional"),
    "no wind": (lambda data: data.drop_vars(["u", "v"]), "eastward wind.*northward wind"),
    "no humidity": (lambda data: data.drop_vars("q"), "humidity"),
    "no surface pressure": (lambda data: data.drop_vars("sp"), "surface pressure"),
    "no orography": (lambda data: data.drop_vars("orog"), "orography"),
    "too few levels": (lambda data: data.sel(level=[850, 500]), "850 to 300 hPa"),
    "a hole aloft": (with_hole("t", 0, 4, 3, 3), "temperature at 500 hPa .* has holes: 1 of"),
    "a hole in the pressure": (with_hole("sp", 0, 3, 3), "surface pressure .* has holes"),
    "Celsius called K": (in_unit("t", "K", 1, -273.15), "temperature.*contradicts its unit 'K'"),
    "K called Celsius": (in_unit("t", "degC"), "contradicts its unit 'degC'"),
    "g/kg called kg/kg": (in_unit("q", "kg/kg", 1000), "specific humidity.*contradicts"),
    "kg/kg called g/kg": (in_unit("q", "g/kg"), "specific humidity.*contradicts"),
    "hPa called Pa": (in_unit("sp", "Pa", 0.01), "surface pressure.*contradicts"),
    "levels in Pa called hPa": (in_unit("level", "hPa", 100), "levels.*contradicts"),
    "levels in hPa called Pa": (in_unit("level", "Pa"), "levels' unit"),
    "geopotential called height": (in_unit("orog", "m", weather.GRAVITY), "orography.*contradicts"),
    "sea-level pressure": (
        then(in_unit("orog", "m", 3), in_unit("sp", "Pa", 0, 1e5)),
        "pressure at sea level",
    ),
    "an unknown unit": (in_unit("u", "furlong/fortnight"), "unknown unit 'furlong/fortnight'"),
    "an ensemble": (lambda data: data.expand_dims(number=3), "dimension 'number' of length 3"),
    "no time": (lambda data: data.isel(time=0, drop=True), "no usable time"),
}


@pytest.fixture(scope="module")
def clean():
    return weather.dataset()


@pytest.fixture(scope="module")
def good_file(tmp_path_factory):
    data = weather.dataset([TIME - timedelta(1)], weather.regular_grid(15), (850, 300))
    return save(data[[*"tuvq", "sp", "orog"]], tmp_path_factory.mktemp("good") / "good.nc")


@pytest.fixture
def refused(good_file, tmp_path):
    """A good file comes along, unless it could lend what is missing, and must not be archived either."""

    def check(path, cause):
        good = path if cause == "orography" else good_file
        with pytest.raises(InputError, match=cause) as refusal:
            ingest_files([good, path], tmp_path / "archive")
        assert path.name in str(refusal.value)
        assert not (tmp_path / "archive").exists()

    return check


@pytest.mark.parametrize("form", SAME)
def test_a_netcdf_form_gives_the_clean_state(form, clean, clean_state, tmp_path):
    (state,) = read_states(save(SAME[form](clean.copy(deep=True)), tmp_path / "form.nc"))
    assert_same_state(state, clean_state)


@pytest.mark.parametrize("form", REFUSED)
def test_a_bad_netcdf_file_is_refused_by_name(form, clean, refused, tmp_path):
    change, cause = REFUSED[form]
    refused(save(change(clean.copy(deep=True)), tmp_path / "bad.nc"), cause)


@pytest.mark.parametrize(("unit", "factor"), [("1", 1), ("%", 100), ("", 1), ("", 100)])
def test_relative_humidity_gives_the_same_q(unit, factor, clean, tmp_path):
    data = clean.copy(deep=True)
    data["q"].values[:] = specific_humidity(0.6, data["t"].values, 100 * data["level"].values[:, None, None])
    (expected,) = read_states(save(data, tmp_path / "q.nc"))
    (state,) = read_states(save(with_relative_humidity(unit, factor)(data), tmp_path / "r.nc"))
    assert_same_state(state, expected)


@pytest.mark.parametrize(("unit", "value"), [("1", 60), ("%", 0.6)])
def test_relative_humidity_that_contradicts_its_unit(unit, value, clean, refused, tmp_path):
    data = in_unit("r", unit, 0, value)(clean.rename(q="r"))
    refused(save(data, tmp_path / "bad.nc"), "relative humidity.*contradicts")


def test_packed_integers(clean, clean_state, tmp_path):
    encoding = {
        name: {"dtype": "int16", "_FillValue": -32767, "add_offset": float(values.mean())}
        | {"scale_factor": float(values.max() - values.min()) / 30_000}
        for name, values in clean.data_vars.items()
    }
    path = save(clean, tmp_path / "packed.nc", encoding=encoding, format="NETCDF3_64BIT")
    assert_same_state(read_states(path)[0], clean_state, 1e-3)


def test_values_masked_below_the_ground_as_in_cmip(clean, tmp_path):
    """Under 700 hPa the air cools by 6.5 K/km and is otherwise uniform, so the masked values can be known."""
    data, lapse = clean.copy(deep=True), weather.GAS_CONSTANT * weather.LAPSE_RATE / weather.GRAVITY
    for name in "tuvq":
        for level in (850, 925, 1000):
            data[name].loc[{"level": level}] = data[name].sel(level=700, drop=True) * (level / 700) ** (
                lapse * (name == "t")
            )
    masked = data.assign({name: data[name].where(100 * data["level"] < data["sp"]) for name in "tuvq"})
    assert masked["t"].sel(level=850).isnull().any()
    assert_same_state(*(read_states(save(source, tmp_path / "a.nc"))[0] for source in (masked, data)))


def test_a_gaussian_grid(tmp_path):
    grids = (Grid("t63").lat, Grid("t63").lon), weather.regular_grid(2)
    gaussian, regular = (
        read_states(save(weather.dataset(grid=grid), tmp_path / "grid.nc"))[0][["t", "u", "v", "q", "ps"]]
        for grid in grids
    )
    assert_same_state(gaussian, regular, 2e-3)


@pytest.mark.parametrize("split", ["variable", "time", "level"])
def test_data_spread_over_a_folder(split, clean_state, tmp_path):
    data = weather.dataset([TIME, LATER])
    if split == "variable":
        parts = [data[[name]] for name in data]
    elif split == "time":
        parts = [data.isel(time=1), data.isel(time=0)]
    else:
        parts = [data.drop_dims("level"), *(data[list("tuvq")].sel(level=level) for level in weather.LEVELS)]
    for number, part in enumerate(parts):
        save(part, tmp_path / f"{number}.nc")
    (tmp_path / "README.txt").write_text("not data")
    first, second = read_states(tmp_path)
    assert_same_state(first, clean_state)
    assert second["time"] == np.datetime64(LATER)


def mapped(**keys):
    return lambda: [fnl.changed(part, **keys) for part in fnl.messages(TIME)]


GRIB = {
    "GRIB2": lambda: fnl.messages(TIME),
    "GRIB1": lambda: fnl.messages(TIME, edition=1),
    "complex packing": lambda: fnl.messages(TIME, packing=fnl.COMPLEX),
    "JPEG2000": lambda: fnl.messages(TIME, packing="grid_jpeg"),
    "CCSDS": lambda: fnl.messages(TIME, packing="grid_ccsds"),
    "south to north": mapped(swapScanningY=1),
    "messages reversed": lambda: fnl.messages(TIME)[::-1],
    "u and v in one message": lambda: fnl.with_shared_winds(fnl.messages(TIME)),
    "identical repeats": lambda: fnl.messages(TIME) * 2,
    "several times": lambda: fnl.messages(LATER) + fnl.messages(TIME),
    "padding": lambda: [fnl.Message((), part.data + bytes(13)) for part in fnl.messages(TIME)],
}


@pytest.mark.parametrize("form", GRIB)
def test_a_grib_form_gives_the_clean_state(form, clean_state, tmp_path):
    (tmp_path / "form").write_bytes(fnl.join(GRIB[form]()))
    states = read_states(tmp_path / "form")
    assert len(states) == 1 + (form == "several times")
    assert_same_state(states[0], clean_state, 3e-4)


@pytest.mark.parametrize("kind", ["netcdf", "grib"])
@pytest.mark.parametrize("pack", [bytes, gzip.compress, bz2.compress], ids=["plain", "gzip", "bzip2"])
def test_no_extension_in_a_read_only_folder_with_accents(kind, pack, clean, clean_state, tmp_path):
    content = (
        save(clean, tmp_path / "a.nc").read_bytes() if kind == "netcdf" else fnl.join(fnl.messages(TIME))
    )
    path = tmp_path / "mes données [1]" / "año 2024"
    path.parent.mkdir()
    path.write_bytes(pack(content))
    path.parent.chmod(0o555)
    ingest_files(path.parent, tmp_path / "archivo ñ")
    assert_same_state(xr.load_dataset(tmp_path / "archivo ñ/t21/2024022900.nc"), clean_state, 3e-4)
    assert list(path.parent.iterdir()) == [path]


def test_conflicting_repeats_are_named(refused, tmp_path):
    parts = fnl.messages(TIME)
    parts += [fnl.changed(part, values=lambda t: t + 1) for part in parts if "TMP:500 mb" in part.labels]
    (tmp_path / "twice.grib2").write_bytes(fnl.join(parts))
    refused(tmp_path / "twice.grib2", "temperature at 500 hPa for 2024-02-29T00 is repeated with conflicting")


@pytest.mark.parametrize("kept", [0.001, 0.5, 0.999])
@pytest.mark.parametrize("kind", ["NETCDF4", "NETCDF3_CLASSIC", "grib", "gzip"])
def test_a_file_cut_short_is_refused(kind, kept, clean, refused, tmp_path):
    path, grib = tmp_path / "short", fnl.join(fnl.messages(TIME))
    content = {"grib": grib, "gzip": gzip.compress(grib)}.get(kind) or save(
        clean, path, format=kind
    ).read_bytes()
    path.write_bytes(content[: int(kept * len(content))])
    refused(path, "cut short")


@pytest.mark.parametrize(
    ("content", "cause"),
    [(b"\n<!DOCTYPE html><html>", "an HTML page"), (b"", "empty"), (b"PK\3\4", "zip"), (b"a,b", "neither")],
)
def test_other_files_are_refused(content, cause, refused, tmp_path):
    (tmp_path / "fnl.grib2").write_bytes(content)
    refused(tmp_path / "fnl.grib2", cause)


@pytest.mark.parametrize(
    ("sizes", "chunk", "cause"),
    [
        ({"lat": 40_000, "lon": 80_000}, 1024, "limit is 10,000,000 points"),
        ({"time": 300_000}, 1024, "more than 2,000,000 fields"),
        ({"time": 60_000}, 1, "more than 50,000 chunks"),
        ({"time": 2**30}, 1024, "longer than the limit"),
    ],
)
def test_a_small_file_that_claims_to_be_huge_is_refused(sizes, chunk, cause, refused, tmp_path):
    sizes = {"time": 1, "level": 8, "lat": 32, "lon": 64} | sizes
    with netCDF4.Dataset(tmp_path / "huge.nc", "w") as file:
        for name, size in sizes.items():
            file.createDimension(name, size)
            file.createVariable(name, "f4", (name,), chunksizes=(min(chunk, size),))
        file.createVariable("t", "f4", tuple(sizes), chunksizes=(1, 1, 32, 64))
    refused(tmp_path / "huge.nc", cause)


def test_a_grib_grid_beyond_the_limit_is_refused(refused, tmp_path):
    parts = [
        fnl.changed(part, Ni=60_000) if "PRES:surface" in part.labels else part for part in fnl.messages(TIME)
    ]
    (tmp_path / "huge.grib2").write_bytes(fnl.join(parts))
    refused(tmp_path / "huge.grib2", re.escape("60000 × 25 points; the limit"))


def test_unpacking_stops_at_the_limit(refused, tmp_path, monkeypatch):
    monkeypatch.setattr(sources, "MAX_UNPACKED_BYTES", 1_000_000)
    (tmp_path / "bomb.gz").write_bytes(gzip.compress(bytes(3_000_000)))
    refused(tmp_path / "bomb.gz", "unpacks to more than")
