"""Which times a user asks for."""

import re
from collections.abc import Iterable
from dataclasses import dataclass
from datetime import date, datetime, timedelta

from pipeline.errors import InputError
from pipeline.times import format_time, parse_time

Time = str | date | None
Hours = str | Iterable[int] | None

MAX_DAYS = 50_000
_WHOLE_DAY = re.compile(r"\s*\d{4}-?\d{2}-?\d{2}[zZ]?\s*", re.ASCII)


@dataclass(frozen=True)
class Selection:
    """Both ends are inclusive; None leaves a side open."""

    start: datetime | None
    end: datetime | None
    hours: tuple[int, ...] | None

    @classmethod
    def parse(cls, start: Time, end: Time, hours: Hours, days: int | None = None) -> "Selection":
        """An end that is a date without an hour includes all of that day. `days` supplies the other end."""
        first, last = (None if time is None else parse_time(time) for time in (start, end))
        is_day = _WHOLE_DAY.fullmatch(end) if isinstance(end, str) else not isinstance(end, datetime)
        if last and is_day:
            last = last.replace(hour=23)
        if any(time and not 1700 <= time.year <= 2250 for time in (first, last)):
            raise InputError("only the years 1700 to 2250 can be archived; check the dates")
        if days is not None:
            span = parse_days(days, "--days") - timedelta(hours=1)
            if first and last:
                raise InputError("give at most two of --start, --end and --days")
            first, last = first or (last and last - span), last or (first and first + span)
        if first and last and first > last:
            raise InputError(
                f"the start {format_time(first)} is after the end {format_time(last)}; swap them"
            )
        return cls(first, last, None if hours is None else _parse_hours(hours))

    def __contains__(self, time: datetime) -> bool:
        in_range = (self.start or time) <= time <= (self.end or time)
        return in_range and (self.hours is None or (time.hour in self.hours and not time.minute))


def parse_days(days: int, option: str) -> timedelta:
    if not 1 <= days <= MAX_DAYS:
        raise InputError(f"{option} must be from 1 to {MAX_DAYS:,}, not {days}")
    return timedelta(days=days)


def _parse_hours(hours: str | Iterable[int]) -> tuple[int, ...]:
    items = [str(item) for item in (hours.replace(",", " ").split() if isinstance(hours, str) else hours)]
    if not items or not all(re.fullmatch(r"[01]?\d|2[0-3]", item, re.ASCII) for item in items):
        raise InputError(f"{hours!r} is not a list of hours; write whole hours from 0 to 23, such as 0,6")
    return tuple(sorted(set(map(int, items))))
