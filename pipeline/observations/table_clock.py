"""The time of a table's rows, which may be spread over several columns."""

import re
from collections.abc import Sequence
from dataclasses import replace
from datetime import datetime

from pipeline.errors import InputError
from pipeline.spreadsheet import Sheet

CLOCK_COLUMNS = ("time", "date", "year", "month", "day")
_TIME_OF_DAY = re.compile(r"\d{1,4}z?|\d{1,2}:.*|\d{1,2} ?[ap]m", re.ASCII | re.IGNORECASE)
_HHMM = re.compile(r"\d{3,4}z?", re.ASCII | re.IGNORECASE)
_WITH_HOUR = re.compile(r":|\dt\d|\d{10}|^\d{1,4}z?$", re.ASCII | re.IGNORECASE)


def spells_hours(sheet: Sheet) -> bool:
    """Whether midnight is written out, rather than assumed of a bare date."""
    return "hour" in sheet or any(map(_WITH_HOUR.search, {*sheet.texts("time"), *sheet.texts("date")}))


def sheet_times(sheet: Sheet) -> list[datetime]:
    """From `time`, or from `date` or `year`, `month` and `day`, to which `time` may add the time of day."""
    times = sheet.texts("time")
    if "date" in sheet:
        dates = sheet.texts("date")
    elif all(name in sheet for name in ("year", "month", "day")):
        dates = list(map("-".join, zip(*map(sheet.texts, ("year", "month", "day")), strict=True)))
    elif "time" in sheet:
        return sheet.times("time")
    else:
        raise InputError(f"{sheet.path} has no column time; add one, written as 2026-12-01T06:00 (UTC)")
    if "time" not in sheet:
        times = dates
    elif any(map(_TIME_OF_DAY.fullmatch, set(times))):
        if "" in times:
            raise sheet.error(list(times).index(""), "time", "is empty; it needs the time of day")
        times = [f"{date} {clock}" for date, clock in zip(dates, _with_colons(times), strict=True)]
    return replace(sheet, columns={"time": times}).times("time")


def _with_colons(clocks: Sequence[str]) -> Sequence[str]:
    """A spreadsheet drops the zeros of 0030, so one 1200 makes the whole column hours and minutes."""
    if not any(map(_HHMM.fullmatch, set(clocks))):
        return clocks
    digits = (clock.rstrip("zZ").zfill(4) for clock in clocks)
    return [f"{text[:2]}:{text[2:]}" if text.isdigit() else text for text in digits]
