"""The archive: one NetCDF file for each time, under `<archive>/<resolution>/`."""

import logging
import os
import re
from collections.abc import Iterable, Iterator
from contextlib import contextmanager, suppress
from datetime import datetime
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from pipeline.errors import InputError, SpeedyDAError
from pipeline.ingest.horizontal import model_grid
from pipeline.ingest.states import FLAGS, state_between
from pipeline.netcdf import read_netcdf
from pipeline.times import format_time, parse_time, time_stamp
from speedy import LEVELS_HPA
from speedy.datasets import FORMAT_VERSION, standard_order
from speedy.files import whole_file

if TYPE_CHECKING:
    import xarray as xr

LOCK_TIMEOUT_S = 3600.0
_NAME = re.compile(r"\d{10}\.nc", re.ASCII)
_TIME_ENCODING = {"units": "hours since 1900-01-01", "calendar": "proleptic_gregorian", "dtype": "int32"}
_log = logging.getLogger(__name__)


class Archive:
    """The states of one resolution. Reading needs no lock, as files appear whole."""

    def __init__(self, path: str | os.PathLike[str], resolution: str = "t21") -> None:
        self.path = Path(path).expanduser()
        self.grid = model_grid(resolution)
        self.resolution = self.grid.resolution
        self.folder = self.path / self.resolution

    def __repr__(self) -> str:
        return f"Archive({str(self.path)!r}, {self.resolution!r})"

    def __contains__(self, time: datetime) -> bool:
        """Whether there is a state for this time, interpolated or not."""
        return not (time.minute or time.second) and os.path.isfile(self.file(time))  # noqa: PTH113

    def file(self, time: datetime) -> Path:
        return self.folder / f"{time_stamp(time)}.nc"

    def times(self, interpolated: bool = False) -> list[datetime]:
        """The times of the real states in order, and with `interpolated` those of hour 01 too."""
        times = []
        try:
            names = sorted(path.name for path in self.folder.iterdir())
        except FileNotFoundError:
            return []
        except OSError as error:
            raise InputError(
                f"cannot read the archive {self.folder} ({error.strerror}); check the path"
            ) from error
        for name in filter(_NAME.fullmatch, names):
            with suppress(InputError):
                times.append(parse_time(name.removesuffix(".nc")))
        return [time for time in times if interpolated or not self.is_interpolated(time)]

    def is_interpolated(self, time: datetime) -> bool:
        """Whether the state is hour 01 as made from hours 00 and 06; a damaged one counts as that."""
        return time.hour == 1 and self.kind(time) in ("interpolated", None)

    def kind(self, time: datetime) -> str | None:
        """Analysis, forecast, surface or interpolated; None if the file is absent or cut short."""
        from pipeline.netcdf_files import open_netcdf

        with suppress(OSError, ValueError), open_netcdf(self.file(time)) as file:
            return getattr(file, "kind", "analysis")
        return None

    def read(self, time: datetime | str) -> "xr.Dataset":
        """The state of one time, in memory."""
        time = parse_time(time)
        path = self.file(time)
        if time not in self:
            raise InputError(
                f"the archive {self.folder} has no state for {format_time(time)}; ingest it first"
            )
        try:
            state = _load(path)
            if (version := int(state.attrs.get("format_version", FORMAT_VERSION))) > FORMAT_VERSION:
                raise InputError(
                    f"{path} has format version {version}, and this release reads {FORMAT_VERSION}; "
                    "upgrade speedy-da"
                )
            return self._checked(state, time)
        except PermissionError as error:
            raise InputError(f"{path} cannot be read; check its permissions") from error
        except (OSError, RuntimeError, ValueError, TypeError, OverflowError, AttributeError) as error:
            reason = getattr(error, "strerror", None) or error
            raise InputError(f"{path} is damaged ({reason}); delete it and ingest that time again") from error

    def read_arrays(self, time: datetime) -> tuple[dict[str, np.ndarray], dict[str, Any]]:
        """The same state's variables and attributes; much faster, for a file that is as we wrote it."""
        arrays, attributes = read_netcdf(self.file(time)) or ({}, {})
        axes: dict[str, Any] = {
            "time": np.datetime64(time),
            "level": LEVELS_HPA,
            "lat": self.grid.lat,
            "lon": self.grid.lon,
        }
        shapes = dict.fromkeys("tuvq", (len(LEVELS_HPA), *self.grid.shape)) | {"ps": self.grid.shape}
        if (
            attributes.get("format_version") == FORMAT_VERSION
            and arrays.keys() >= {*axes, *shapes, *FLAGS}
            and all(np.array_equal(arrays[name], values) for name, values in axes.items())
            and all(arrays[name].shape == shapes[name] and np.isfinite(arrays[name]).all() for name in shapes)
        ):
            return arrays, attributes
        try:
            state = standard_order(self.read(time))
        except ValueError as error:
            raise InputError(f"{self.file(time)}: {error}") from None
        return {str(name): variable.values for name, variable in state.variables.items()}, state.attrs

    def _checked(self, state: "xr.Dataset", time: datetime) -> "xr.Dataset":
        for name in ("t", "u", "v", "q", "ps"):
            shape = self.grid.shape if name == "ps" else (len(LEVELS_HPA), *self.grid.shape)
            variable = state.variables.get(name)
            if variable is None or variable.shape != shape or not np.isfinite(variable.values).all():
                raise ValueError(f"{name} is not a complete {self.resolution} field")
        if "time" not in state.variables or state.variables["time"].values != np.datetime64(time):
            raise ValueError("it holds another time than its name says")
        absent = {flag: ("level", np.zeros(len(LEVELS_HPA), np.int8)) for flag in FLAGS if flag not in state}
        return state.assign(absent) if absent else state


def _load(path: Path) -> "xr.Dataset":
    import xarray as xr

    from pipeline.netcdf_files import open_netcdf

    with open_netcdf(path) as file:
        state = xr.open_dataset(xr.backends.NetCDF4DataStore(file), decode_timedelta=False).load()
    state.set_close(None)
    return state


def encode(state: "xr.Dataset") -> bytes:
    """A state's file. The classic format is made in memory, so equal states give equal bytes."""
    return bytes(state.to_netcdf(engine="scipy", format="NETCDF3_64BIT", encoding={"time": _TIME_ENCODING}))


@contextmanager
def writing(archive: Archive) -> Iterator[None]:
    """Hold the archive's lock, which the operating system frees if the process dies, and sweep up."""
    from filelock import FileLock, Timeout

    try:
        archive.folder.mkdir(parents=True, exist_ok=True)
        lock = FileLock(archive.path / f".{archive.resolution}.lock")
        try:
            lock.acquire(timeout=0)
        except Timeout:
            _log.info("waiting for another ingest into %s", archive.folder)
            lock.acquire(timeout=LOCK_TIMEOUT_S)
        try:
            for stale in archive.folder.glob(".*.part"):
                stale.unlink()
            yield
        finally:
            lock.release()
    except Timeout:
        raise SpeedyDAError(
            f"another ingest has been writing to {archive.folder} for over {LOCK_TIMEOUT_S / 60:g} minutes; "
            "try again when it has ended"
        ) from None
    except (FileExistsError, NotADirectoryError, PermissionError) as error:
        raise InputError(
            f"cannot write to {archive.folder} ({error.strerror}); choose another archive"
        ) from error
    except OSError as error:
        raise SpeedyDAError(
            f"cannot write to {archive.folder} ({error.strerror or error}); make room or choose another "
            "archive, then run again. The states written so far are intact"
        ) from error


def store(archive: Archive, time: datetime, content: bytes) -> None:
    """Write a state under the lock. An hour 01 made from its predecessor goes first, lest it outlive it."""
    hour_01 = time.replace(hour=1)
    if time.hour in (0, 6) and hour_01 in archive and archive.is_interpolated(hour_01):
        archive.file(hour_01).unlink()
    with whole_file(archive.file(time)) as scratch:
        scratch.write_bytes(content)


def lacking_hour_01(archive: Archive, times: Iterable[datetime]) -> list[datetime]:
    """Hour 01 of those days among `times` that have hours 00 and 06 without it."""
    return [
        time
        for time in sorted({time.replace(hour=1) for time in times})
        if time not in archive and time.replace(hour=0) in archive and time.replace(hour=6) in archive
    ]


def store_hour_01(archive: Archive, time: datetime) -> None:
    first, second = (archive.read(time.replace(hour=hour)) for hour in (0, 6))
    store(archive, time, encode(state_between(first, second, time)))
