"""AMLCS's state files, surface restarts and tables.

A *stack* is on (time level, 33, lat, lon), in the order of `speedy.FIELDS` and in AMLCS's units: g/kg for
humidity, and ln(p / 1000 hPa) for surface pressure.
"""

import csv
import io
from collections.abc import Iterable, Sequence
from datetime import datetime
from pathlib import Path

import netCDF4
import numpy as np
from scipy.io import FortranFile

from pipeline.errors import InputError
from pipeline.experiment.run_folder import write_text
from pipeline.geometry import Array
from pipeline.netcdf_files import open_netcdf
from pipeline.times import parse_time
from speedy import SIGMA, Grid
from speedy.files import whole_file

FORMAT_VERSION = 1
REFERENCE_PRESSURE_PA = 1e5
#: AMLCS's variables without their time level, and the fields of a stack that each holds.
SLICES = {
    "UG": slice(8, 16),
    "VG": slice(16, 24),
    "TG": slice(0, 8),
    "TRG": slice(24, 32),
    "PSG": slice(32, 33),
}
_PLAUSIBLE_MEANS = {"TG": (150, 350, "K"), "TRG": (-1, 50, "g/kg"), "PSG": (-0.5, 0.5, "ln(p / 1000 hPa)")}
_LARGEST_VALUE = 1e4  # anything larger is a fill value


def from_si(fields: Array) -> Array:
    stack = fields.copy()
    stack[..., SLICES["TRG"], :, :] *= 1e3
    stack[..., -1, :, :] = np.log(stack[..., -1, :, :] / REFERENCE_PRESSURE_PA)
    return stack


def to_si(stack: Array) -> Array:
    fields = stack.copy()
    fields[..., SLICES["TRG"], :, :] /= 1e3
    fields[..., -1, :, :] = REFERENCE_PRESSURE_PA * np.exp(fields[..., -1, :, :])
    return fields


def read_state(path: Path, grid: Grid) -> tuple[Array, datetime | None]:
    """A stack from either dialect, and its time if we wrote the file."""
    stack = np.empty((2, 33, *grid.shape))
    try:
        with open_netcdf(path) as file:
            file.set_auto_mask(False)
            for level, name in ((level, name) for level in (0, 1) for name in SLICES):
                variable, target = file.variables.get(f"{name}{level}"), stack[level, SLICES[name]]
                shape = np.squeeze(target).shape
                if variable is None or tuple(size for size in variable.shape if size != 1) != shape:
                    raise InputError(
                        f"{path} has no {name}{level} of shape {shape}; "
                        f"is it an AMLCS state at {grid.resolution}?"
                    )
                target[:] = variable[:].reshape(target.shape)
                lowest, highest, unit = _PLAUSIBLE_MEANS.get(name, (-200, 200, "m/s"))
                if not (np.abs(target).max() < _LARGEST_VALUE and lowest < target.mean() < highest):
                    raise InputError(f"{path}: {name}{level} has holes or is not in {unit}; write it again")
            time = getattr(file, "valid_time", None)
    except (OSError, RuntimeError, ValueError, TypeError) as error:
        reason = getattr(error, "strerror", None) or error
        raise InputError(f"cannot read the state {path} ({reason}); restore it or prepare it again") from None
    return stack, None if time is None else parse_time(str(time))


def write_state(path: Path, stack: Array, grid: Grid, time: datetime | None, by_model: bool = True) -> None:
    """In the dialect of AMLCS's model, or else in that of its Python side."""
    dimensions = ("recname", "level", "latitude", "longitude") if by_model else ("ntr", "lev", "lat", "lon")
    with (
        whole_file(path) as scratch,
        netCDF4.Dataset(scratch, "w", format="NETCDF3_CLASSIC" if by_model else "NETCDF4") as file,
    ):
        file.set_fill_off()
        file.setncatts(
            {"format_version": FORMAT_VERSION} | ({"valid_time": time.isoformat()} if time else {})
        )
        for name, size in zip(dimensions, (None if by_model else 1, len(SIGMA), *grid.shape), strict=True):
            file.createDimension(name, size)
        contents: list[tuple[str, Sequence[str], Array]] = []
        if by_model:
            axes = np.array(SIGMA), grid.lat, grid.lon
            contents += [(name, [name], axis) for name, axis in zip(dimensions[1:], axes, strict=True)]
        for level, name in ((level, name) for level in (0, 1) for name in SLICES):
            rank, values = {"TRG": 4, "PSG": 2}.get(name, 3), stack[level, SLICES[name]][None]
            contents.append((f"{name}{level}", dimensions[-rank:], values.reshape(values.shape[-rank:])))
        # All are declared first: a classic file moves its data whenever its header grows.
        variables = [file.createVariable(name, "f8", tuple(axes)) for name, axes, _ in contents]
        for variable, (_, _, values) in zip(variables, contents, strict=True):
            variable[:] = values


def read_surface(path: Path, grid: Grid) -> Array:
    """Temperatures of land, sea and ice (K), and the ice fraction, on (4, lat, lon)."""
    record = np.dtype([("before", ">u4"), ("values", ">f8", grid.shape), ("after", ">u4")])
    if path.stat().st_size == 4 * record.itemsize:
        maps = np.fromfile(path, record)["values"].astype(np.float64)
        if ((maps[:3] > 100) & (maps[:3] < 400)).all():
            return maps
    raise InputError(
        f"{path} is not a {grid.resolution} surface restart; restore it, or delete it to do without"
    )


def write_surface(path: Path, maps: Array) -> None:
    with whole_file(path) as scratch, FortranFile(scratch, "w", np.dtype(">u4")) as file:
        for values in maps:
            file.write_record(values.astype(">f8"))


def write_rows(path: Path, rows: Iterable[Iterable[object]]) -> None:
    text = io.StringIO()
    csv.writer(text, lineterminator="\n").writerows(rows)
    write_text(path, text.getvalue())


def write_by_cycle(path: Path, columns: Iterable[object], values: Array) -> None:
    write_rows(path, [["", *columns], *([cycle, *row] for cycle, row in enumerate(values.tolist()))])
