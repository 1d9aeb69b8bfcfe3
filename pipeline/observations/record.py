"""The observations/ folder of a run: every observation with its background, analysis and fate."""

import re
from collections.abc import Iterator, Sequence
from datetime import datetime
from pathlib import Path
from typing import TYPE_CHECKING, Any, TextIO

import numpy as np
from numpy.typing import NDArray

from pipeline.errors import InputError
from pipeline.geometry import Array, Geometry
from pipeline.netcdf import write_netcdf
from pipeline.observations.batch import Batch, Fate
from pipeline.settings import suggestion
from pipeline.text import as_text
from pipeline.times import format_time, parse_time, time_stamp

if TYPE_CHECKING:
    import pandas as pd

__all__ = ["read_observations"]

FORMAT_VERSION = 1
FOLDER = "observations"
COLUMNS = (
    "cycle", "time", "station", "lat", "lon", "height", "pressure", "variable", "level", "time_level",
    "value", "error", "background", "analysis", "spread", "unit", "fate",
)  # fmt: skip
_ATTRIBUTES: dict[str, dict[str, Any]] = {
    "lat": {"standard_name": "latitude", "units": "degrees_north"},
    "lon": {"standard_name": "longitude", "units": "degrees_east"},
    "height": {"long_name": "height of the barometer", "units": "m"},
    "pressure": {"standard_name": "air_pressure", "units": "hPa"},
    "level": {"long_name": "nominal pressure of the nearest model level; 0 if it has none", "units": "hPa"},
    "time_level": {"long_name": "1 for the second leapfrog level"},
    "station": {"long_name": "index into station_name"},
    "error": {"long_name": "stated standard deviation of the value"},
    "spread": {"long_name": "standard deviation of the background"},
    "fate": {
        "flag_values": np.array(list(Fate), np.int8),
        "flag_meanings": " ".join(fate.name.lower() for fate in Fate),
    },
}
Columns = dict[str, np.ndarray]


class ObservationRecord:
    """One file for each time; for a model without dates, one for each stretch of cycles."""

    def __init__(self, run: Path, geometry: Geometry, first_cycle: int) -> None:
        self._folder, self._geometry = run / FOLDER, geometry
        fields = geometry.fields
        self._scale = np.array([field.scale for field in fields])
        self._by_field: Columns = {
            "variable": np.array([geometry.variables.index(field.variable) for field in fields], np.int16),
            "level": np.array([field.level or 0 for field in fields], np.int16),
            "time_level": np.array([field.time_level for field in fields], np.int8),
        }
        self._held: list[Columns] = []
        for path in self._folder.glob("cycle*.nc"):
            if path.stem[5:].isdecimal() and int(path.stem[5:]) >= first_cycle:
                path.unlink()  # from a run that was killed after its last checkpoint

    def add(
        self,
        cycle: int,
        time: datetime | None,
        batch: Batch,
        fates: NDArray[np.int8],
        background: Array,
        variance: Array,
        analysis: Array,
    ) -> None:
        network = batch.network
        columns: Columns = {
            "cycle": np.full(network.size, cycle, np.int32),
            "field": network.field,
            "place": network.sites[network.site],
            "value": batch.values,
            "error": batch.errors,
            "background": batch.counterparts(background),
            "analysis": batch.counterparts(analysis),
            "spread": batch.counterparts(np.sqrt(variance)),
            "fate": fates,
        }
        if time is None:
            self._held.append(columns)
            return
        if batch.pressure is not None and batch.height is not None:
            columns |= {"station": network.site.astype(np.int32), "pressure": batch.pressure}
            columns["height"] = batch.height
        self._write(time_stamp(time), columns, time, batch.stations)

    def save(self) -> None:
        if self._held:
            columns = {name: np.concatenate([part[name] for part in self._held]) for name in self._held[0]}
            self._write(f"cycle{columns['cycle'][0]:08d}", columns)
            self._held.clear()

    def _write(
        self, name: str, columns: Columns, time: datetime | None = None, stations: np.ndarray | None = None
    ) -> None:
        field = columns.pop("field")
        columns["lat"], columns["lon"] = columns.pop("place").T
        columns |= {key: values[field] for key, values in self._by_field.items()}
        for key in ("value", "error", "background", "analysis", "spread"):
            columns[key] = columns[key] * self._scale[field]
        units = {field.variable: field.unit for field in self._geometry.fields}
        attributes = _ATTRIBUTES | {
            "variable": {
                "flag_values": np.arange(len(units), dtype=np.int16),
                "flag_meanings": " ".join(units),
                "units_of_values": ", ".join(units.values()),
            }
        }
        with np.errstate(over="ignore"):  # the last values of a run that diverged
            columns |= {
                key: values.astype("f4") for key, values in columns.items() if values.dtype.kind == "f"
            }
        variables: dict[str, Any] = {
            key: ("obs", values, attributes.get(key, {})) for key, values in columns.items()
        }
        if stations is not None:
            variables["station_name"] = ("site", stations, {})
        coordinates = {key: variables.pop(key) for key in ("lat", "lon")}
        if time is not None:
            coordinates["time"] = ((), np.datetime64(time), {"standard_name": "time"})
        header = {"Conventions": "CF-1.10", "format_version": FORMAT_VERSION}
        write_netcdf(self._folder / f"{name}.nc", variables, coordinates, header)


def read_observations(run: str | Path, times: Sequence[str | datetime] = ()) -> "pd.DataFrame":
    """A run's observations at the given times (default: all), one a row, with the fate in words."""
    import pandas as pd

    return pd.concat(_tables(run, times), ignore_index=True)


def write_csv(stream: TextIO, run: str | Path, times: Sequence[str] = (), fates: Sequence[str] = ()) -> None:
    """The same as text, perhaps only for some fates."""
    known = [fate.words for fate in Fate]
    wanted = [" ".join(re.split("[-_ ]", fate.lower())) for fate in fates] or known
    for word in set(wanted) - set(known):
        raise InputError(f"no fate {word!r}; {suggestion(word, known)}")
    for number, table in enumerate(_tables(run, times)):
        if "station" in table:
            table["station"] = table["station"].map(as_text)
        table[table["fate"].isin(wanted)].to_csv(
            stream, index=False, header=not number, date_format="%Y-%m-%dT%H:%M", lineterminator="\n"
        )


def _tables(run: str | Path, times: Sequence[str | datetime] = ()) -> Iterator["pd.DataFrame"]:
    folder = Path(run) / FOLDER
    paths = sorted(folder.glob("*.nc"))
    if not paths:
        raise InputError(
            f"{run} holds no observations; name a run folder made with observations.record = true"
        )
    for time in map(parse_time, times):
        if folder / f"{time_stamp(time)}.nc" not in paths:
            raise InputError(
                f"{run} has no observations at {format_time(time)}; they run from {paths[0].stem} to "
                f"{paths[-1].stem}"
            )
    return map(_read, [folder / f"{time_stamp(parse_time(time))}.nc" for time in times] or paths)


def _read(path: Path) -> "pd.DataFrame":
    import pandas as pd
    import xarray as xr

    try:
        dataset = xr.load_dataset(path, engine="scipy")
    except (OSError, ValueError, TypeError, IndexError):
        raise InputError(f"{path} is damaged; run the experiment again in a new folder") from None
    if dataset.attrs.get("format_version") != FORMAT_VERSION:
        raise InputError(f"{path} has a format version that is unknown here; upgrade speedy-da")
    table = pd.DataFrame({key: dataset[key].values for key in COLUMNS if key in dataset.variables})
    variable = dataset["variable"]
    if "station" in table:
        table["station"] = dataset["station_name"].values[table["station"]]
    table["unit"] = pd.Categorical(np.array(variable.attrs["units_of_values"].split(", "))[variable.values])
    table["variable"] = pd.Categorical.from_codes(variable.values, variable.attrs["flag_meanings"].split())
    table["fate"] = pd.Categorical.from_codes(table["fate"], [fate.words for fate in Fate])
    table["level"] = table["level"].astype("Int64").mask(table["level"] == 0)
    return table[[key for key in COLUMNS if key in table]]
