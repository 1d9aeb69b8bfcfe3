"""Opening NetCDF files so that damage is noticed and few stay open at a time."""

import math
import warnings
from collections.abc import Hashable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import TYPE_CHECKING

import netCDF4

from pipeline.errors import InputError

if TYPE_CHECKING:
    import xarray as xr

_MAX_OPEN = 16
_MAX_DIMENSION = 10_000_000
_MAX_CHUNKS = 50_000  # in one read; HDF5 takes 6 kB of memory for each, even if it was never written
_MAX_CHUNK_CACHE_BYTES = 1_000_000_000


@contextmanager
def reading(source: str) -> Iterator[None]:
    """Turn the failures of the NetCDF library into one message."""
    try:
        yield
    except (OSError, RuntimeError, ValueError, IndexError, TypeError, OverflowError, AttributeError) as error:
        reason = getattr(error, "strerror", None) or error
        raise InputError(f"{source} is cut short or damaged ({reason}); fetch it again") from error


def open_netcdf(path: Path) -> netCDF4.Dataset:
    """Open a file, unless it is cut short: in the classic formats the library would read zeros."""
    file = netCDF4.Dataset(path)
    try:
        if file.data_model.startswith("NETCDF3") and path.stat().st_size < _classic_size(file):
            raise ValueError("the file is shorter than its header says")
    except BaseException:
        file.close()
        raise
    return file


def _classic_size(file: netCDF4.Dataset) -> int:
    """The least size of a classic file, by the format's grammar: the header, then the data."""
    word = 8 if file.data_model == "NETCDF3_64BIT_DATA" else 4
    offset = 4 if file.data_model == "NETCDF3_CLASSIC" else 8

    def entry(content: object) -> int:
        size = len(content) if isinstance(content, str) else getattr(content, "nbytes", 0)
        return word + -(-size // 4) * 4

    def attributes(owner: netCDF4.Dataset | netCDF4.Variable) -> int:
        values = {name: owner.getncattr(name, encoding="ascii") for name in owner.ncattrs()}
        return 4 + word + sum(entry(name) + 4 + entry(value) for name, value in values.items())

    size = 4 + word + 2 * (4 + word) + attributes(file) + sum(entry(name) + word for name in file.dimensions)
    for name, variable in file.variables.items():
        size += entry(name) + word * (2 + variable.ndim) + attributes(variable) + 4 + offset
        size += math.prod(variable.shape) * variable.dtype.itemsize
    return size


class OpenFiles:
    """The NetCDF files used last, unpacked and masked by xarray."""

    def __init__(self) -> None:
        self._open: dict[Path, tuple[netCDF4.Dataset, xr.Dataset, set[str]]] = {}

    def dataset(self, path: Path, source: str) -> "xr.Dataset":
        if path not in self._open and len(self._open) >= _MAX_OPEN:
            self._open.pop(next(iter(self._open)))[0].close()
        self._open[path] = self._open.pop(path) if path in self._open else _decode(path, source)
        return self._open[path][1]

    def variable(self, path: Path, source: str, name: str, axes: tuple[Hashable, Hashable]) -> "xr.Variable":
        """A variable whose chunk cache holds just the chunks that one map touches."""
        dataset = self.dataset(path, source)
        file, _, tuned = self._open[path]
        stored = file[name]
        if name not in tuned and isinstance(chunks := stored.chunking(), list):
            _check_chunks(stored, axes, source)
            extents = [
                -(-size // chunk) * chunk if dim in axes else chunk
                for dim, size, chunk in zip(stored.dimensions, stored.shape, chunks, strict=True)
            ]
            size = math.prod(extents) * stored.dtype.itemsize
            stored.set_var_chunk_cache(min(size + 2**20, _MAX_CHUNK_CACHE_BYTES))
            tuned.add(name)
        return dataset.variables[name]

    def close(self) -> None:
        while self._open:
            self._open.popitem()[1][0].close()


def _check_chunks(stored: netCDF4.Variable, dimensions: tuple[Hashable, ...], source: str) -> None:
    if isinstance(chunks := stored.chunking(), list):
        extents = zip(stored.dimensions, stored.shape, chunks, strict=True)
        if math.prod(-(-size // chunk) for dim, size, chunk in extents if dim in dimensions) > _MAX_CHUNKS:
            raise InputError(
                f"{stored.name} in {source} is stored in more than {_MAX_CHUNKS:,} chunks; rewrite the file "
                "with larger chunks (nccopy -c), or split it"
            )


def _decode(path: Path, source: str) -> tuple[netCDF4.Dataset, "xr.Dataset", set[str]]:
    import xarray as xr

    file = open_netcdf(path)
    try:
        for name, dimension in file.dimensions.items():
            if dimension.size > _MAX_DIMENSION:
                raise InputError(
                    f"{source}: the dimension {name!r} is longer than the limit, {_MAX_DIMENSION:,}"
                )
        for stored in file.variables.values():
            if stored.ndim <= 2:  # coordinates are read whole
                _check_chunks(stored, stored.dimensions, source)
        with warnings.catch_warnings(action="ignore"):
            store = xr.backends.NetCDF4DataStore(file)
            return (
                file,
                xr.open_dataset(store, decode_times=False, decode_timedelta=False, cache=False),
                set(),
            )
    except BaseException:
        file.close()
        raise
