"""Field stacks to and from CF datasets."""

from datetime import UTC, datetime
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from speedy.grid import FIELDS, LEVELS_HPA, RESOLUTIONS, SIGMA, Grid

if TYPE_CHECKING:
    import xarray as xr

__all__ = ["dataset_grid", "dataset_time", "dataset_to_fields", "fields_to_dataset"]

FORMAT_VERSION = 1
YEARS = range(1678, 2262)  # which xarray's nanoseconds can hold
_LEVELS = len(LEVELS_HPA)
_ATTRIBUTES = {
    "t": {"standard_name": "air_temperature", "units": "K"},
    "u": {"standard_name": "eastward_wind", "units": "m s-1"},
    "v": {"standard_name": "northward_wind", "units": "m s-1"},
    "q": {"standard_name": "specific_humidity", "units": "kg kg-1"},
    "ps": {"standard_name": "surface_air_pressure", "units": "Pa"},
}
_LEVEL_ATTRIBUTES = {"long_name": "nominal pressure of the sigma level", "units": "hPa", "positive": "down"}


def naive_utc(time: datetime) -> datetime:
    """The same instant in UTC, without a time zone; a naive time is taken to be UTC."""
    if not isinstance(time, datetime):
        raise ValueError(f"the time must be a datetime.datetime, not {time!r}")
    return time.astimezone(UTC).replace(tzinfo=None) if time.tzinfo else time


def storable_time(time: datetime) -> np.datetime64:
    """NumPy would silently turn a date beyond YEARS into another."""
    if naive_utc(time).year not in YEARS:
        raise ValueError(f"a state's year must be between {YEARS[0]} and {YEARS[-1]}, not {time.year}")
    return np.datetime64(naive_utc(time), "ns")


def fields_to_dataset(fields: ArrayLike, grid: Grid, time: datetime) -> "xr.Dataset":
    """A state from a stack on (33, lat, lon), or an ensemble from one on (member, 33, lat, lon).

    The dataset shares the stack's memory.
    """
    import xarray as xr

    dataset = xr.Dataset(*state_layout(fields, grid, time))
    for name in ("sigma", "lat", "lon"):
        dataset[name].encoding["_FillValue"] = None
    return dataset


def state_layout(
    fields: ArrayLike, grid: Grid, time: datetime
) -> tuple[dict[str, Any], dict[str, Any], dict[str, Any]]:
    """The variables, coordinates and attributes of that dataset, without loading xarray."""
    stack = np.asarray(fields)
    if stack.ndim not in (3, 4) or stack.shape[-3:] != (len(FIELDS), *grid.shape):
        raise ValueError(
            f"fields at {grid.resolution} must have the shape ([member,] {len(FIELDS)}, {grid.nlat}, "
            f"{grid.nlon}), not {stack.shape}"
        )
    member = ("member",) if stack.ndim == 4 else ()
    variables: dict[str, Any] = {
        name: ((*member, "level", "lat", "lon"), stack[..., i * _LEVELS : (i + 1) * _LEVELS, :, :], attrs)
        for i, (name, attrs) in enumerate(_ATTRIBUTES.items())
    }
    variables["ps"] = ((*member, "lat", "lon"), stack[..., -1, :, :], _ATTRIBUTES["ps"])
    coordinates: dict[str, Any] = {
        "level": ("level", np.array(LEVELS_HPA, np.int32), _LEVEL_ATTRIBUTES),
        "sigma": ("level", np.array(SIGMA), {"long_name": "pressure over surface pressure", "units": "1"}),
        "lat": ("lat", grid.lat, {"standard_name": "latitude", "units": "degrees_north"}),
        "lon": ("lon", grid.lon, {"standard_name": "longitude", "units": "degrees_east"}),
        "time": ((), storable_time(time), {"standard_name": "time"}),
    }
    if member:
        coordinates["member"] = (
            "member",
            np.arange(len(stack), dtype=np.int32),
            {"standard_name": "realization"},
        )
    attributes = {"Conventions": "CF-1.10", "format_version": FORMAT_VERSION, "resolution": grid.resolution}
    return variables, coordinates, attributes


def dataset_to_fields(dataset: "xr.Dataset") -> NDArray[np.floating]:
    """The stack of a state, on (33, lat, lon), or of an ensemble, on (member, 33, lat, lon).

    Dimensions and coordinates may be in any order; the precision is the dataset's.
    """
    dataset = standard_order(dataset)
    member = ("member",) if "member" in dataset.dims else ()
    parts = []
    for name in _ATTRIBUTES:
        if name not in dataset:
            raise ValueError(f"a state needs the variables {', '.join(_ATTRIBUTES)}, but {name} is missing")
        dimensions = (*member, "lat", "lon") if name == "ps" else (*member, "level", "lat", "lon")
        if set(dataset[name].dims) != set(dimensions):
            raise ValueError(f"{name} must be on {dimensions}, not {dataset[name].dims}")
        values = dataset[name].transpose(*dimensions).values
        parts.append(values[..., None, :, :] if name == "ps" else values)
    return np.ascontiguousarray(np.concatenate(parts, axis=-3, dtype=np.result_type(np.float32, *parts)))


def dataset_grid(dataset: "xr.Dataset") -> Grid:
    """The model grid that a state is on."""
    if "lat" in dataset.coords and "lon" in dataset.coords:
        lat, lon = np.sort(dataset["lat"].values, None), np.sort(dataset["lon"].values % 360, None)
        for grid in map(Grid, RESOLUTIONS):
            if (lat.size, lon.size) == grid.shape and np.allclose(
                [*lat, *lon], [*grid.lat, *grid.lon], atol=1e-2
            ):
                return grid
    raise ValueError(
        f"the data are not on a Gaussian grid of the model ({', '.join(RESOLUTIONS)}) with the coordinates "
        "lat and lon; `speedy-da ingest` makes states from other grids"
    )


def dataset_time(dataset: "xr.Dataset") -> datetime:
    """The time at which a state is valid."""
    if "time" in dataset.variables:
        time = dataset["time"].values
        if time.size == 1 and time.dtype.kind == "M" and not np.isnat(time).any():
            return time.astype("datetime64[us]").item()
    raise ValueError("a state needs a coordinate `time` that holds one date")


def standard_order(dataset: "xr.Dataset") -> "xr.Dataset":
    """A state with its levels top first, latitudes south to north and longitudes east from Greenwich."""
    if dataset.attrs.get("format_version", FORMAT_VERSION) != FORMAT_VERSION:
        raise ValueError(
            f"the state has format version {dataset.attrs['format_version']}, and this release reads "
            f"version {FORMAT_VERSION}; upgrade speedy-da"
        )
    dataset_grid(dataset)
    if "level" not in dataset.dims or sorted(dataset["level"].values) != list(LEVELS_HPA):
        raise ValueError(f"a state needs a dimension `level` labelled {LEVELS_HPA}")
    if dataset.sizes.get("time") == 1:
        dataset = dataset.isel(time=0)
    for name, values in (("level", dataset["level"]), ("lat", dataset["lat"]), ("lon", dataset["lon"] % 360)):
        if (np.diff(values.values) < 0).any():
            dataset = dataset.isel({name: np.argsort(values.values)})
    return dataset
