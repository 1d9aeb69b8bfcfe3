"""The fields of one time: complete, in our units, and checked."""

from collections import defaultdict
from collections.abc import Callable, Iterable
from dataclasses import replace
from datetime import datetime

import numpy as np

from pipeline.errors import InputError
from pipeline.ingest.quantities import (
    QUANTITIES,
    SURFACE,
    conversion,
    guess_unit,
    is_plausible,
    is_undeclared,
)
from pipeline.ingest.records import Map, Record
from pipeline.times import format_time

#: The highest level that matters: sigma 0.025 over the highest ground is at 12 hPa.
TOP_PA = 1000.0
_LEAST_SPAN_PA = (30_000, 85_000)
_NEAR_GROUND_PA = 70_000
_REQUIRED = {
    "temperature on pressure levels (t)": ("t",),
    "eastward wind on pressure levels (u)": ("u",),
    "northward wind on pressure levels (v)": ("v",),
    "specific or relative humidity on pressure levels (q or r)": ("q", "rh"),
    "surface pressure (sp or ps)": ("ps",),
    "orography (orog, or the surface geopotential z)": ("orography",),
}


def list_names(names: Iterable[str]) -> str:
    """A few names for a message."""
    distinct = list(dict.fromkeys(names))
    return ", ".join(distinct[:3]) + (f" and {len(distinct) - 3} more" if len(distinct) > 3 else "")


def missing_fields(quantities: Iterable[str]) -> str:
    """What a state needs beyond these quantities, in words; empty if nothing."""
    present = set(quantities)
    return "; ".join(words for words, choices in _REQUIRED.items() if present.isdisjoint(choices))


class Snapshot:
    """The records of one time. Unless `surface_only`, it can only be made if they suffice for a state."""

    def __init__(
        self, time: datetime, records: list[Record], warn: Callable[[str], None], surface_only: bool = False
    ) -> None:
        self.time = time
        self.surface_only = surface_only
        self.warn = warn
        self.used: dict[str, None] = {}  #: the sources that were loaded, in order
        self.is_forecast = any(record.is_forecast for record in records if record.quantity == "t")
        self._guessed_units: dict[str, str] = {}
        self._records: dict[tuple[str, float | None], list[Record]] = defaultdict(list)
        for record in records:
            self._records[record.quantity, record.pressure].append(record)
        self.where = f"{list_names(record.source for record in records)} for {format_time(time)}"
        if time.minute or not 1700 <= time.year <= 2250:
            raise InputError(f"{self.where}: only whole hours of the years 1700 to 2250 can be archived")
        if not surface_only:
            self._require_upper_air()

    @property
    def has_ground(self) -> bool:
        return self.has("ps") and self.has("orography")

    def _require_upper_air(self) -> None:
        if missing := missing_fields(quantity for quantity, _ in self._records):
            raise InputError(f"missing from {self.where}: {missing}. Add files that hold these fields")
        for variable in ("t", "u", "v", "q"):
            levels = self.levels(variable)
            if levels[0] > _LEAST_SPAN_PA[0] or levels[-1] < _LEAST_SPAN_PA[1]:
                raise InputError(
                    f"missing from {self.where}: {QUANTITIES[variable].description} is only on levels from "
                    f"{levels[-1] / 100:g} to {levels[0] / 100:g} hPa, and at least 850 to 300 hPa are "
                    "needed. Add the other levels, or correct the levels' unit"
                )

    def has(self, quantity: str, pressure: float | None = None) -> bool:
        return (quantity, pressure) in self._records

    def levels(self, variable: str) -> list[float]:
        """The pressures that matter, ascending. Relative humidity stands in for q where there is T too."""
        levels = sorted(
            {
                pressure
                for quantity, pressure in self._records
                if pressure is not None
                and (
                    quantity == variable or ((variable, quantity) == ("q", "rh") and self.has("t", pressure))
                )
            }
        )
        if not levels:
            raise InputError(f"{self.where}: relative humidity and temperature must be on the same levels")
        return levels[max(sum(level <= TOP_PA for level in levels) - 1, 0) :]

    def load(self, quantity: str, pressure: float | None = None) -> Map:
        """One field in our unit. Load levels from the ground up: only there do values betray their unit."""
        first, *repeats = self._records[quantity, pressure]
        field = self._convert(first)
        for record in repeats:
            other = self._convert(record)
            if field.shares_grid(other):
                tolerance = 1e-6 * np.abs(np.nan_to_num(field.values)).max()
                if np.allclose(field.values, other.values, rtol=0, atol=tolerance, equal_nan=True):
                    continue
            elif quantity in (*SURFACE, "land", "screen_temperature"):
                self.warn(
                    f"{QUANTITIES[quantity].description} comes on two grids; that of {first.source} is used"
                )
                continue
            raise InputError(
                f"{first} is repeated with conflicting values in "
                f"{list_names([first.source, record.source])}; keep only one of them"
            )
        self.used[first.source] = None
        return field

    def optional(self, quantity: str) -> Map | None:
        """A surface field, if the source has it in a unit that we know."""
        for record in self._records.get((quantity, None), ()):
            units, unit = QUANTITIES[quantity].units, record.unit
            # Snow in metres and in kg/m2 cannot be told apart by its values.
            if not conversion(unit, units) and (quantity == "snow" or not is_undeclared(unit)):
                self.warn(
                    f"{QUANTITIES[quantity].description} in {record.source} has the unknown unit "
                    f"{unit!r}; it is left out"
                )
                return None
        return self.load(quantity) if self.has(quantity) else None

    def _convert(self, record: Record) -> Map:
        field, quantity, unit = record.load(), QUANTITIES[record.quantity], record.unit
        if np.isnan(field.values).all():
            return field
        if is_undeclared(unit):
            unit = self._guessed_units.setdefault(record.quantity, guess_unit(field.values, quantity))
        if not (linear := conversion(unit, quantity.units)):
            raise InputError(
                f"{record} in {record.source} has the unknown unit {unit!r}; convert it to "
                f"{next(iter(quantity.units))!r} or correct the units attribute"
            )
        values = field.values * linear[0] + linear[1]
        if not is_plausible(values, quantity, (record.pressure or np.inf) >= _NEAR_GROUND_PA):
            raise InputError(
                f"{record} in {record.source} runs from {np.nanmin(field.values):.6g} to "
                f"{np.nanmax(field.values):.6g}, which contradicts its unit {unit!r}; correct the unit, or "
                "declare the fill value, or fetch the file again"
            )
        return replace(field, values=values)
