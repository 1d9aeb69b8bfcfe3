"""Times are naive `datetime` objects in UTC. This module reads and writes them."""

import re
from datetime import UTC, date, datetime

from pipeline.errors import InputError

__all__ = ["format_time", "parse_time", "time_stamp"]

_COMPACT = re.compile(r"(\d{4})(\d{2})(\d{2})(\d{2})?(\d{2})?(\d{2})?Z?", re.ASCII)
_ISO_START = re.compile(r"\d{4}-?\d\d-?\d\d(Z?$|[T _]\d)", re.ASCII)


def parse_time(value: str | date) -> datetime:
    """Read 2026-12-01, 2026-12-01T06 or 2026120106, with or without Z."""
    if isinstance(value, datetime):
        return value.astimezone(UTC).replace(tzinfo=None) if value.tzinfo else value
    if isinstance(value, date):
        return datetime(value.year, value.month, value.day)
    text = value.strip().upper()
    try:
        if compact := _COMPACT.fullmatch(text):
            year, month, day, hour, minute, second = (int(part or 0) for part in compact.groups())
            return datetime(year, month, day, hour, minute, second)
        if not _ISO_START.match(text):
            raise ValueError  # `fromisoformat` would take the last three digits of 20261201106 for an hour
        return parse_time(datetime.fromisoformat(text.removesuffix("Z")))
    except (ValueError, OverflowError):
        raise InputError(
            f"{value!r} is not a time; write it as 2026-12-01, 2026-12-01T06 or 2026120106 (UTC)"
        ) from None


def format_time(time: datetime) -> str:
    """2026-12-01T06, for messages."""
    return time.isoformat(timespec="minutes" if time.minute else "hours")


def time_stamp(time: datetime) -> str:
    """2026120106, for file names."""
    return f"{time.year:04d}{time:%m%d%H}"
