"""Making states: from a source's fields, from a state of another resolution, or between two times."""

from collections.abc import Iterator, Mapping
from dataclasses import replace
from datetime import datetime
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import NDArray

from pipeline.atmosphere import GAS_CONSTANT, GRAVITY
from pipeline.errors import InputError
from pipeline.ingest import horizontal
from pipeline.ingest.quantities import QUANTITIES, SURFACE
from pipeline.ingest.records import Map
from pipeline.ingest.snapshot import Snapshot
from pipeline.ingest.surface import surface_fields
from pipeline.ingest.vertical import (
    PROFILES,
    Array,
    extend_down,
    specific_humidity,
    to_model_levels,
)
from speedy import (
    LEVELS_HPA,
    SIGMA,
    Boundary,
    Grid,
    dataset_grid,
    dataset_time,
    dataset_to_fields,
    fields_to_dataset,
)
from speedy.datasets import standard_order

if TYPE_CHECKING:
    import xarray as xr

FLAGS = tuple(f"{variable}_filled" for variable in PROFILES)
_SEA_LEVEL_PA = 101_325.0
_SCALE_HEIGHT_M = GAS_CONSTANT * 270 / GRAVITY
_HEIGHT_MISMATCH_M = 2000.0  # the deepest cyclone accounts for 1000 m
_UNDERGROUND_FRACTION = 0.9  # of the surface pressure: files mask by a time mean, or before regridding
_ATTRIBUTES: dict[str, dict[str, Any]] = {
    "sst": {"standard_name": "sea_surface_temperature", "units": "K"},
    "sea_ice": {"standard_name": "sea_ice_area_fraction", "units": "1"},
    "snow": {"standard_name": "surface_snow_amount", "units": "kg m-2"},
    "soil_water": {"long_name": "volume fraction of water in the top soil layer", "units": "1"},
    "soil_water_deep": {"long_name": "volume fraction of water in the second soil layer", "units": "1"},
    "skin_temperature": {"standard_name": "surface_temperature", "units": "K"},
} | {
    flag: {
        "long_name": f"whether {flag[0]} was filled in for lack of data",
        "flag_values": np.array([0, 1], np.int8),
        "flag_meanings": "data filled",
    }
    for flag in FLAGS
}


def state_from_snapshot(snapshot: Snapshot, grid: Grid, regrid: str) -> "xr.Dataset":
    """Regrid on the source's pressure levels, move the surface, then interpolate to sigma levels."""
    ps, rise = regridded_ground(snapshot, grid, regrid)
    source_ps = snapshot.load("ps")
    profiles = {}
    for variable in PROFILES:
        maps = _level_maps(snapshot, variable, source_ps)
        values = horizontal.regrid(maps, grid, regrid, is_wind=variable in "uv")
        profiles[variable] = (np.array(snapshot.levels(variable)), values[::-1])
    fields = to_model_levels(profiles, ps, rise)
    extras = _flags(snapshot) | surface_fields(snapshot, grid)
    attributes = {"kind": "forecast" if snapshot.is_forecast else "analysis", "regrid": regrid}
    return assemble_state(fields.astype(np.float32), grid, snapshot.time, extras, attributes)


def regridded_ground(snapshot: Snapshot, grid: Grid, regrid: str) -> tuple[Array, Array]:
    """The source's surface pressure on the model's grid, and how far the model's ground is above its own."""
    if not snapshot.has_ground:
        raise InputError(
            f"missing from {snapshot.where}: the orography (orog, or the surface geopotential z) that its "
            "surface pressure belongs to. Add a file that holds it"
        )
    source_ps = _without_holes(snapshot, "ps")
    # Height goes with the logarithm of pressure, so only these two averages belong together.
    surfaces = [replace(source_ps, values=np.log(source_ps.values)), _without_holes(snapshot, "orography")]
    log_ps, height = horizontal.regrid(surfaces, grid, regrid)
    if np.abs(height - _SCALE_HEIGHT_M * (np.log(_SEA_LEVEL_PA) - log_ps)).max() > _HEIGHT_MISMATCH_M:
        raise InputError(
            f"in {snapshot.where} the surface pressure does not fit the orography; check that it is not the "
            "pressure at sea level, and that the orography's unit tells a height from a geopotential"
        )
    return np.exp(log_ps), Boundary.load(grid).orography - height


def change_resolution(state: "xr.Dataset", resolution: str, regrid: str = "conservative") -> "xr.Dataset":
    """A state on another of the model's grids, over that grid's orography.

    Flags, surface fields and attributes are carried along. Towards a finer grid, "cubic" is smoother.
    """
    horizontal.check_method(regrid)
    target = horizontal.model_grid(resolution)
    try:
        state = standard_order(state)
        grid, fields = horizontal.model_grid(dataset_grid(state).resolution), dataset_to_fields(state)
    except ValueError as error:
        raise InputError(str(error)) from None
    if fields.ndim != 3:
        raise InputError("change the resolution of an ensemble member by member")
    if grid == target:
        return state.copy(deep=True)

    def moved(stack: Any, method: str = regrid, is_wind: bool = False) -> Array:
        return horizontal.regrid(
            (Map(values, grid.lat, grid.lon) for values in stack), target, method, is_wind
        )

    log_ps, height = moved([np.log(fields[-1], dtype=np.float64), Boundary.load(grid).orography])
    levels = _SEA_LEVEL_PA * np.array(SIGMA)
    profiles = {
        variable: (levels, moved(stack, is_wind=variable in "uv"))
        for variable, stack in zip(PROFILES, np.split(fields[:-1], len(PROFILES)), strict=True)
    }
    ps = np.exp(log_ps)
    changed = to_model_levels(profiles, ps, Boundary.load(target).orography - height, ps / _SEA_LEVEL_PA)
    extras = {flag: state[flag].values for flag in FLAGS if flag in state}
    if names := [name for name in SURFACE if name in state]:
        stack = [state[name].transpose("lat", "lon").values for name in names]
        extras.update(zip(names, moved(stack, "conservative"), strict=True))
    attributes = state.attrs | {"resolution": target.resolution}
    return assemble_state(changed.astype(fields.dtype), target, dataset_time(state), extras, attributes)


def state_between(first: "xr.Dataset", second: "xr.Dataset", time: datetime) -> "xr.Dataset":
    """Interpolate linearly in time. A level that is filled at either end is flagged."""
    weight = (time - dataset_time(first)) / (dataset_time(second) - dataset_time(first))

    def mix(a: NDArray[Any], b: NDArray[Any]) -> NDArray[np.float32]:
        return ((1 - weight) * a.astype(np.float64) + weight * b.astype(np.float64)).astype(np.float32)

    extras = {flag: first[flag].values | second[flag].values for flag in FLAGS}
    for name in SURFACE:
        if name in first and name in second:
            extras[name] = mix(first[name].values, second[name].values)
    attributes = first.attrs | {"kind": "interpolated"}
    for key in ("source", "source_checksum"):
        attributes[key] = "\n".join(dict.fromkeys(state.attrs.get(key, "") for state in (first, second)))
    fields = mix(dataset_to_fields(first), dataset_to_fields(second))
    return assemble_state(
        fields, horizontal.model_grid(dataset_grid(first).resolution), time, extras, attributes
    )


def assemble_state(
    fields: NDArray[Any], grid: Grid, time: datetime, extras: Mapping[str, Any], attributes: dict[Any, Any]
) -> "xr.Dataset":
    flags = {
        name: ("level", extras[name].astype(np.int8), _ATTRIBUTES[name]) for name in FLAGS if name in extras
    }
    return with_surface(fields_to_dataset(fields, grid, time).assign(flags), extras).assign_attrs(attributes)


def with_surface(state: "xr.Dataset", fields: Mapping[str, Any]) -> "xr.Dataset":
    return state.assign(
        {
            name: (("lat", "lon"), fields[name].astype(np.float32), _ATTRIBUTES[name])
            for name in SURFACE
            if name in fields
        }
    )


def _without_holes(snapshot: Snapshot, quantity: str) -> Map:
    field = snapshot.load(quantity)
    _refuse_holes(snapshot, np.isnan(field.values), QUANTITIES[quantity].description)
    return field


def _refuse_holes(snapshot: Snapshot, holes: NDArray[np.bool_], what: str) -> None:
    if holes.any():
        raise InputError(
            f"{what} in {snapshot.where} has holes: {holes.sum()} of {holes.size} values are missing; "
            "fill them, or use a complete file"
        )


def _level_maps(snapshot: Snapshot, variable: str, ps: Map) -> Iterator[Map]:
    """A variable's levels from the ground up. Values that are masked below the ground come from above."""
    masked: list[tuple[float, Map]] = []
    for pressure in reversed(snapshot.levels(variable)):
        if snapshot.has(variable, pressure):
            field = snapshot.load(variable, pressure)
        else:
            field = snapshot.load("rh", pressure)
            temperature = snapshot.load("t", pressure).nearest(field)
            field = replace(field, values=specific_humidity(field.values, temperature, pressure))
        masked.append((pressure, field))
        what = f"{QUANTITIES[variable].description} at {pressure / 100:g} hPa"
        if (holes := np.isnan(field.values)).any():
            _refuse_holes(snapshot, holes & (pressure < _UNDERGROUND_FRACTION * ps.nearest(field)), what)
            continue
        for (lower, below), (upper, above) in zip(masked[-2::-1], masked[::-1], strict=False):
            extended = extend_down(variable, above.nearest(below), lower / upper)
            np.copyto(below.values, extended, where=np.isnan(below.values))
        yield from (field for _, field in masked)
        masked = []
    _refuse_holes(snapshot, holes, what)


def _flags(snapshot: Snapshot) -> dict[str, NDArray[Any]]:
    """A level is filled if it lies outside a variable's levels, or if that variable alone lacks it."""
    nominal = 100.0 * np.array(LEVELS_HPA)
    levels = {variable: snapshot.levels(variable) for variable in PROFILES}
    offered = np.isin(nominal, np.concatenate(list(levels.values())))
    flags = {}
    for variable, own in levels.items():
        filled = (nominal < own[0]) | (nominal > own[-1]) | (offered & ~np.isin(nominal, own))
        flags[f"{variable}_filled"] = filled
    for pattern in dict.fromkeys(tuple(filled) for filled in flags.values() if filled.any()):
        names = ", ".join(flag[0] for flag, filled in flags.items() if tuple(filled) == pattern)
        where = ", ".join(str(level) for level in np.compress(pattern, LEVELS_HPA))
        snapshot.warn(f"the source has no {names} at {where} hPa: filled in, and neither observed nor scored")
    return flags
