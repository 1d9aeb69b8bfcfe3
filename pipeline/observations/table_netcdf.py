"""The columns of a NetCDF table of observations: variables along one dimension."""

from collections.abc import Callable, Mapping, Sequence
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from pipeline.errors import InputError

if TYPE_CHECKING:
    import xarray as xr

_MARKS = (b"CDF\x01", b"CDF\x02", b"CDF\x05", b"\x89HDF")
_TEXT_COLUMNS = ("variable", "station", "unit")
_MAX_TEXT_LENGTH = 256
#: By column: the factor that brings each unit to ours, which is the first.
_FACTORS: dict[str, dict[str, float]] = {
    "pressure": dict.fromkeys(["hpa", "mb", "mbar", "millibar", "hectopascal"], 1.0)
    | {"pa": 0.01, "pascal": 0.01, "kpa": 10},
    "height": dict.fromkeys(["m", "meter", "metre", "gpm"], 1.0) | {"km": 1000, "ft": 0.3048, "feet": 0.3048},
    "lat": dict.fromkeys(["degree_north", "degree_n", "degreen", "degree", "deg"], 1.0),
    "lon": dict.fromkeys(["degree_east", "degree_e", "degreee", "degree", "deg"], 1.0),
}


def is_netcdf(path: str | Path) -> bool:
    try:
        with Path(path).open("rb") as file:
            return file.read(4).startswith(_MARKS)
    except OSError as error:
        raise InputError(f"cannot read {path}: {error.strerror}") from None


def read_netcdf_columns(
    path: str | Path,
    required: Sequence[str],
    optional: Sequence[str],
    aliases: Mapping[str, str],
    max_rows: int,
) -> tuple[pd.DataFrame, Callable[[int, str, str], InputError]]:
    """The table, and a maker of messages about its cells. A scalar holds for every row."""
    import xarray as xr

    from pipeline.netcdf_files import open_netcdf

    names = {name: name for name in (*required, *optional)} | dict(aliases)
    try:
        with open_netcdf(Path(path)) as file:
            if max(map(len, file.dimensions.values()), default=0) > max_rows:
                raise InputError(
                    f"{path} has more than the limit of {max_rows:,} rows; split it into several"
                )
            dataset = xr.open_dataset(xr.backends.NetCDF4DataStore(file), decode_timedelta=False)
            dataset.set_close(None)
            found: dict[str, xr.DataArray] = {}
            for name in dataset.variables:
                if (column := names.get(str(name).lower())) in found:
                    raise InputError(
                        f"{path}: {found[column].name} and {name} both mean {column}; remove one"
                    )
                if column:
                    found[column] = dataset[name]
            if lacking := [name for name in required if name not in found]:
                raise InputError(
                    f"{path} has no variable {', '.join(lacking)}; it needs {', '.join(required)}"
                )
            table = _table(path, found, dataset)
    except (OSError, RuntimeError, ValueError, TypeError, OverflowError, IndexError, KeyError) as error:
        raise InputError(f"{path} cannot be read as a NetCDF table ({error}); write it again") from None
    cells = table.copy(deep=False)

    def complain(row: int, column: str, reason: str) -> InputError:
        return InputError(f"{path}, row {row}: {column} {str(cells[column][row])[:60]!r} {reason}")

    return table.copy(), complain


def _table(path: str | Path, found: dict[str, "xr.DataArray"], dataset: "xr.Dataset") -> pd.DataFrame:
    rows = found["value"].dims
    for name, column in found.items():
        if len(rows) != 1 or column.dims not in (rows, ()) or column.dtype.itemsize > 4 * _MAX_TEXT_LENGTH:
            raise InputError(
                f"{path}: {name} is on {column.dims}; a table has one dimension, with a row for each value"
            )
    if not found["value"].size:
        raise InputError(f"{path} has no rows")
    if found["time"].dtype.kind != "M":
        found["time"] = _dates(path, found["time"])
    columns = {
        name: _texts(column)
        if name in _TEXT_COLUMNS
        else column.values
        if name == "time"
        else _numbers(column)
        for name, column in found.items()
    }
    if "station_name" in dataset and "station" in found and found["station"].dtype.kind == "i":
        columns["station"] = _texts(dataset["station_name"])[found["station"].values]
    for name in _FACTORS.keys() & found.keys():
        columns[name] = _in_our_unit(path, name, columns[name], _unit(found[name]))
    if "error" in found and "unit" not in found and _unit(found["error"]) not in ("", _unit(found["value"])):
        raise InputError(f"{path}: error and value have different units; give both the same")
    columns.setdefault("unit", np.array(_unit(found["value"])))
    return pd.DataFrame(
        {name: np.broadcast_to(values, found["value"].shape) for name, values in columns.items()}
    )


def _unit(column: "xr.DataArray") -> str:
    return str(column.attrs.get("units", "")).strip()


def _in_our_unit(path: str | Path, name: str, values: np.ndarray, unit: str) -> np.ndarray:
    factors = _FACTORS[name]
    word = unit.lower().replace(" ", "_").replace("degrees", "degree").removesuffix("s")
    if word and word not in factors:
        raise InputError(f"{path}: {name} has the unit {unit[:40]!r}; give it in {next(iter(factors))}")
    # Marks of missing values, such as -9999, stay as they are.
    return np.where(values > -999, values * factors.get(word, 1), values)


def _numbers(column: "xr.DataArray") -> np.ndarray:
    return column.values.astype(np.float64)


def _texts(column: "xr.DataArray") -> np.ndarray:
    values = column.values
    if "flag_meanings" in column.attrs:
        meanings = dict(
            zip(np.ravel(column.attrs["flag_values"]), column.attrs["flag_meanings"].split(), strict=True)
        )
        values = np.array([meanings.get(value, value) for value in values.ravel()], object).reshape(
            values.shape
        )
    words = [
        word.decode(errors="replace") if isinstance(word, bytes) else str(word) for word in values.ravel()
    ]
    return np.char.strip(words).reshape(values.shape)


def _dates(path: str | Path, column: "xr.DataArray") -> "xr.DataArray":
    """Times written as text, or as numbers like 2026120106."""
    from pipeline.spellings import day_comes_first, read_date

    texts = _texts(column)
    distinct, index = np.unique(texts, return_inverse=True)
    day_first = day_comes_first(distinct)
    try:
        dates = np.array([read_date(text, day_first) for text in distinct], "datetime64[s]")
    except ValueError:
        raise InputError(
            f"{path}: time does not hold dates of the standard calendar; give it units such as "
            '"hours since 2026-01-01"'
        ) from None
    return column.copy(data=dates[index].reshape(texts.shape))
