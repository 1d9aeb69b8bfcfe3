"""The records of a NetCDF file, by CF's attributes or the names of the well-known data sets."""

import re
from collections.abc import Callable, Hashable, Iterator
from dataclasses import dataclass
from datetime import timedelta
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr
from numpy.typing import NDArray

from pipeline.errors import InputError
from pipeline.ingest.netcdf_times import EPOCH, dates, is_date_unit, lead_seconds
from pipeline.ingest.quantities import PRESSURE, STATIC, UPPER_AIR, conversion, is_undeclared
from pipeline.ingest.records import Map, Record, check_count, check_size, global_map
from pipeline.netcdf_files import OpenFiles, reading

_HEIGHTS = "z hgt gh geopotential geopotential_height"  # orography only where they have no level
# Names of variables and standard names, in lower case. Where a file has several, the earliest wins.
_NAMES = {
    "t": "t ta air temperature temp tmp tmpprs air_temperature",
    "u": "u ua uwnd u_component_of_wind ugrd ugrdprs eastward_wind",
    "v": "v va vwnd v_component_of_wind vgrd vgrdprs northward_wind",
    "q": "q hus shum specific_humidity spfh spfhprs qv",
    "rh": "r rh hur rhum relative_humidity rhprs",
    "ps": "sp ps pres surface_pressure pressfc psfc surface_air_pressure",
    "orography": "orog orography geopotential_at_surface surface_altitude surface_geopotential hgtsfc phis "
    + _HEIGHTS,
    "land": "lsm land land_sea_mask sftlf landsfc land_binary_mask land_area_fraction",
    "sst": "sst tos sea_surface_temperature",
    "skin_temperature": "skt ts skin_temperature tmpsfc surface_temperature",
    "screen_temperature": "t2m 2m_temperature tas tmp2m",
    "sea_ice": "siconc siconca ci sic icec sea_ice_cover icecsfc sea_ice_area_fraction",
    "snow": "sdwe weasd snw sd weasdsfc surface_snow_amount lwe_thickness_of_surface_snow_amount",
    "soil_water": "swvl1 volumetric_soil_water_layer_1",
    "soil_water_deep": "swvl2 volumetric_soil_water_layer_2",
}
_LATITUDE = ("lat", "latitude", "lats", "degrees_north", "degree_north")
_LONGITUDE = ("lon", "longitude", "lons", "degrees_east", "degree_east")
_LEVEL = ("level", "lev", "plev", "levels", "pressure_level", "isobaricinhpa", "pressure", "air_pressure")
_LEAD = ("step", "prediction_timedelta", "lead_time", "forecast_period")
_OTHER_LEVELS = re.compile("hybrid|sigma")
_MAX_LEVELS = 200
_RELEASES = "expver"  # Copernicus splits a variable between its final and preliminary releases


@dataclass(frozen=True)
class _Layout:
    """One variable of a file, and its two horizontal dimensions."""

    path: Path
    source: str
    name: str
    axes: tuple[Hashable, Hashable]
    lat: NDArray[Any]
    lon: NDArray[Any]


def netcdf_records(path: Path, source: str, files: OpenFiles, warn: Callable[[str], None]) -> list[Record]:
    """List the fields that we read, without loading their values."""
    records: list[Record] = []
    with reading(source):
        dataset = files.dataset(path, source)
        if "sigma" in dataset.coords and "format_version" in dataset.attrs:
            raise InputError(f"{source} is a model state already; copy it into an archive's folder to use it")
        for quantity in _NAMES:
            for name in _candidates(dataset, quantity):
                found = list(_records(dataset, name, quantity, path, source, files, warn))
                records += found
                if found:
                    break
    return records


def _candidates(dataset: xr.Dataset, quantity: str) -> list[str]:
    """Variables by name, then by standard name: spreads and 2 m fields share the latter."""
    names = _NAMES[quantity].split()
    variables = {str(name): variable for name, variable in dataset.variables.items() if variable.ndim >= 2}
    by_name = [name for wanted in names for name in variables if name.lower() == wanted]
    return by_name + [name for name in variables if _text(variables[name], "standard_name") in names]


def _records(
    dataset: xr.Dataset,
    name: str,
    quantity: str,
    path: Path,
    source: str,
    files: OpenFiles,
    warn: Callable[[str], None],
) -> Iterator[Record]:
    variable = dataset.variables[name]
    attached = {
        str(key): other
        for key, other in dataset.variables.items()
        if key != name and set(other.dims) <= set(variable.dims)
    }
    level = _level(attached, variable)
    if level is None:
        if quantity in UPPER_AIR:
            if any(size > 1 and "lev" in str(dim).lower() for dim, size in variable.sizes.items()):
                warn(f"the levels of {source} are not pressures; interpolate it to pressure levels first")
            return
    elif quantity not in UPPER_AIR and (level.ndim or name.lower() in _HEIGHTS.split()):
        return
    axes = {key: other for key, other in attached.items() if other.ndim == 1}
    lat, lon = _find(axes, _LATITUDE), _find(axes, _LONGITUDE)
    if lat is None or lon is None or lat.dims == lon.dims:
        problem = f"{name} in {source} is on a regional or irregular grid, or lacks latitudes and longitudes"
        if quantity in UPPER_AIR:
            raise InputError(f"{problem}; the model needs a global latitude-longitude grid")
        warn(f"{problem}; it is left out")
        return
    check_size(source, lat.size, lon.size)
    check_count(source, variable.size // max(lat.size * lon.size, 1))
    layout = _Layout(path, source, name, (lat.dims[0], lon.dims[0]), lat.values, lon.values)
    pressures = _pressures(level, source) if level is not None and quantity in UPPER_AIR else None
    times, forecasts = _times(attached, quantity, f"{name} in {source}")
    others = [dim for dim in variable.dims if dim not in layout.axes and dim != _RELEASES]
    labels = [xr.Variable((), None) if label is None else label for label in (times, pressures, forecasts)]
    sizes = {dim: variable.sizes[dim] for dim in others}
    for dim, size in sizes.items():
        if size > 1 and not any(dim in label.dims for label in labels):
            if quantity not in UPPER_AIR:
                return
            raise InputError(
                f"{name} in {source} has a dimension {dim!r} of length {size} that is neither time nor "
                "pressure; select one of its entries, or interpolate to pressure levels"
            )
    time, pressure, forecast = (label.set_dims(sizes).values if sizes else label.values for label in labels)
    unit = str(variable.attrs.get("units", ""))
    if quantity in UPPER_AIR and _is_time_mean(variable):
        warn("the source holds time means, which are smoother than weather; they are filed as analyses")
    for index in np.ndindex(*sizes.values()):
        if times is not None and np.isnan(time.item(index)):
            warn("dates that only a model's calendar has, such as 30 February, are left out")
            continue
        load = partial(_load, files, layout, others, index)
        valid = None if times is None else EPOCH + timedelta(seconds=time.item(index))
        yield Record(source, quantity, valid, pressure.item(index), unit, bool(forecast[index]), load)


def _text(variable: xr.Variable, attribute: str) -> str:
    return str(variable.attrs.get(attribute, "")).strip().lower()


def _is_time_mean(variable: xr.Variable) -> bool:
    """As CF, NOAA's reanalyses and Copernicus mark it."""
    return (
        "time: mean" in _text(variable, "cell_methods")
        or _text(variable, "statistic") == "mean"
        or _text(variable, "GRIB_stepType").startswith("avg")
    )


def _find(variables: dict[str, xr.Variable], words: tuple[str, ...]) -> xr.Variable | None:
    """The variable that has one of `words` as its name, standard name or unit."""
    for name, variable in variables.items():
        if {name.lower(), _text(variable, "standard_name"), _text(variable, "units")} & set(words):
            return variable
    return None


def _level(attached: dict[str, xr.Variable], variable: xr.Variable) -> xr.Variable | None:
    """The variable's pressure coordinate: a dimension if there is one, else a scalar."""
    for dimensions in (1, 0):
        for name, other in attached.items():
            unit = _text(other, "units")
            if other.ndim != dimensions or "model" in _text(other, "long_name"):
                continue
            if _OTHER_LEVELS.search(_text(other, "standard_name") + _text(other, "long_name")):
                continue
            is_named = name.lower() in _LEVEL or _text(other, "standard_name") in _LEVEL
            if conversion(unit, PRESSURE) and (is_named or name in variable.dims):
                return other
            if is_named and is_undeclared(unit):
                return other
    return None


def _pressures(level: xr.Variable, source: str) -> xr.Variable:
    if not 0 < level.size <= _MAX_LEVELS:
        raise InputError(f"{source} has {level.size} levels; the limit is {_MAX_LEVELS}")
    values, unit = level.values.astype(np.float64), _text(level, "units")
    factor, _ = conversion(unit, PRESSURE) or (1 if values.max() > 1100 else 100, 0)
    if not (values.min() > 0 and values.max() * factor <= 110_000):
        raise InputError(
            f"the levels of {source} run from {values.min():g} to {values.max():g}, which contradicts "
            f"their unit {unit!r}; correct the units attribute"
        )
    return xr.Variable(level.dims, np.round(values * factor, 2))


def _times(
    attached: dict[str, xr.Variable], quantity: str, what: str
) -> tuple[xr.Variable | None, xr.Variable | None]:
    """The valid times in seconds since 1970, and which of them are forecasts."""
    units = {name: str(other.attrs.get("units", "")).strip() for name, other in attached.items()}
    dated = {name: attached[name] for name, unit in units.items() if is_date_unit(unit)}
    valid = _find(dated, ("valid_time",))
    clock = valid if valid is not None else _find(dated, ("time",))
    if clock is None and dated:
        clock = next(iter(dated.values()))
    lead = _find(attached, _LEAD)
    try:
        if clock is None:
            raise ValueError("it needs a coordinate with units such as 'hours since 1900-01-01'")
        unit = str(clock.attrs["units"]).strip()
        times = xr.Variable(clock.dims, dates(clock.values, unit, _text(clock, "calendar")))
        # CF's time is the valid one. Beside WeatherBench's lead time it is the start, whatever its label.
        is_start = _text(clock, "standard_name") != "time" or "prediction_timedelta" in attached
        if lead is not None and valid is None and is_start:
            times = times + lead.astype(np.float64) * lead_seconds(_text(lead, "units"))
        return times, None if lead is None else lead != 0
    except (ValueError, OverflowError, KeyError, TypeError) as error:
        if quantity in STATIC:
            return None, None
        raise InputError(f"{what} has no usable time: {error}") from error


def _load(files: OpenFiles, layout: _Layout, dims: list[Hashable], index: tuple[int, ...]) -> Map:
    with reading(layout.source):
        variable = files.variable(layout.path, layout.source, layout.name, layout.axes)
        field = variable.isel(dict(zip(dims, index, strict=True))).load()
    if _RELEASES in field.dims:
        field = field.reduce(np.fmax.reduce, _RELEASES)
    return global_map(layout.source, field.transpose(*layout.axes).values, layout.lat, layout.lon)
