"""The numbers on a NetCDF file's time axes, as seconds."""

import warnings
from datetime import datetime, timedelta
from typing import Any

import netCDF4
import numpy as np
from numpy.typing import NDArray

EPOCH = datetime(1970, 1, 1)
_ABSOLUTE = "day as %Y%m%d.%f"  # what CDO writes when it converts GRIB
_SECONDS = {
    name: seconds
    for names, seconds in {
        "nanosecond ns": 1e-9,
        "microsecond us": 1e-6,
        "millisecond ms": 1e-3,
        "second sec s": 1,
        "minute min": 60,
        "hour hr h": 3600,
        "day d": 86_400,
    }.items()
    for name in names.split()
}


def is_date_unit(unit: str) -> bool:
    return " since " in unit.lower() or unit == _ABSOLUTE


def dates(numbers: NDArray[Any], unit: str, calendar: str) -> NDArray[np.float64]:
    """Seconds since `EPOCH`, to the minute. Raises ValueError.

    A model calendar's date is taken as the real date of that name, and is NaN if there is none.
    """
    flat = numbers.ravel()
    if not np.isfinite(flat).all():
        raise ValueError("some times are missing")
    if unit == _ABSOLUTE:
        seconds = [_absolute(number) for number in flat.tolist()]
    else:
        if unit.startswith("nanoseconds"):
            flat, unit = flat // 1000, unit.replace("nano", "micro")
        with warnings.catch_warnings(action="ignore"):
            named = np.array(netCDF4.num2date(flat, unit, calendar or "standard")).ravel()
        seconds = [_real(date) for date in named]
    return np.round(np.reshape(seconds, numbers.shape) / 60) * 60


def lead_seconds(unit: str) -> float:
    """The length of a lead time's unit; hours if it has none. Raises ValueError."""
    if not (seconds := _SECONDS.get(unit or "h") or _SECONDS.get(unit.removesuffix("s"))):
        raise ValueError(f"its lead time has the unknown unit {unit!r}")
    return seconds


def _absolute(number: float) -> float:
    day, fraction = divmod(number, 1)
    return (datetime.strptime(f"{day:08.0f}", "%Y%m%d") + timedelta(days=fraction) - EPOCH).total_seconds()


def _real(date: Any) -> float:
    first = datetime(date.year, date.month, 1, date.hour, date.minute, date.second)
    try:
        return (first.replace(day=date.day) - EPOCH).total_seconds()
    except ValueError:
        return np.nan
