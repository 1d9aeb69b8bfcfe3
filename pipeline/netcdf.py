"""The small classic NetCDF files of a run. Through xarray they would cost as much as the forecasts."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from speedy.files import whole_file

#: Dimensions, values and attributes, as xarray takes them.
Variable = tuple[str | tuple[str, ...], ArrayLike, Mapping[str, Any]]

_EPOCH = np.datetime64("1900-01-01")
_TIME_ENCODING = {"units": "hours since 1900-01-01", "calendar": "proleptic_gregorian"}


def write_netcdf(
    path: Path,
    variables: Mapping[str, Variable],
    coordinates: Mapping[str, Variable],
    attributes: Mapping[str, Any],
) -> None:
    """As CF asks, each variable names the coordinates that apply to it and are not dimensions."""
    from scipy.io import netcdf_file

    shapes = {name: np.atleast_1d(part[0]).tolist() for name, part in {**coordinates, **variables}.items()}
    auxiliary = {name: set(shapes[name]) for name in coordinates if shapes[name] != [name]}
    with whole_file(path) as scratch, netcdf_file(scratch, "w", version=2) as file:
        _set_attributes(file, attributes)
        for name, (_, data, given) in {**coordinates, **variables}.items():
            dimensions, values, own = shapes[name], np.asarray(data), dict(given)
            if values.dtype.kind == "U":
                text = np.char.encode(values, errors="backslashreplace")
                values, own["_Encoding"] = text.view("S1").reshape(*text.shape, -1), "utf-8"
                dimensions = [*dimensions, f"{name}_length"]
            elif values.dtype.kind == "M":
                values, own = np.asarray((values - _EPOCH) / np.timedelta64(1, "h")), own | _TIME_ENCODING
            elif values.dtype == np.int64:
                values = values.astype(np.int32)
            for dimension, size in zip(dimensions, values.shape, strict=True):
                if dimension not in file.dimensions:
                    file.createDimension(dimension, size)
            applying = [other for other, axes in auxiliary.items() if axes <= set(dimensions)]
            if name in variables and applying:
                own["coordinates"] = " ".join(applying)
            if name in variables and values.dtype.kind == "f":
                own["_FillValue"] = values.dtype.type(np.nan)
            variable = file.createVariable(name, values.dtype, dimensions)
            variable.data[...] = values
            _set_attributes(variable, own)


def read_netcdf(path: Path) -> tuple[dict[str, np.ndarray], dict[str, Any]] | None:
    """Variables and global attributes; None unless the file is whole, classic and unpacked, as ours are."""
    from scipy.io import netcdf_file

    try:
        with path.open("rb") as stream, netcdf_file(stream, mmap=False) as file:
            variables = {}
            for name, variable in file.variables.items():
                own = variable._attributes
                if {"scale_factor", "add_offset", "missing_value"} & own.keys() or np.isfinite(
                    own.get("_FillValue", np.nan)
                ):
                    return None
                variables[name] = variable.data.astype(variable.data.dtype.newbyteorder("="))
                if own.get("units") == _TIME_ENCODING["units"].encode():
                    variables[name] = _EPOCH + (3600.0 * variables[name].astype(float)).astype(
                        "timedelta64[s]"
                    )
            return variables, {
                name: value.decode(errors="replace") if isinstance(value, bytes) else value
                for name, value in file._attributes.items()
            }
    except (OSError, ValueError, TypeError, LookupError, OverflowError, MemoryError):
        return None


def _set_attributes(owner: Any, attributes: Mapping[str, Any]) -> None:
    for name, value in attributes.items():
        setattr(owner, name, value.encode(errors="backslashreplace") if isinstance(value, str) else value)
