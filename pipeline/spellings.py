"""Numbers and dates as spreadsheets spell them. What could mean two things is refused, never guessed."""

import math
import re
import unicodedata
from collections.abc import Iterable
from datetime import datetime

from pipeline.errors import InputError
from pipeline.times import parse_time

_PLAIN = re.compile(r"[+-]?(\d+[.,]?\d*|[.,]\d+)(e[+-]?\d+)?", re.ASCII | re.IGNORECASE)
_GROUPED = re.compile(
    r"[+-]?[1-9]\d{0,2}(?P<group>[., '])\d{3}((?P=group)\d{3})*(?P<tail>[.,]\d*)?", re.ASCII
)
_OTHER_MARK = {".": ",", ",": "."}
_MAX_LENGTH = 100
_MONTHS = ("jan", "feb", "mar", "apr", "may", "jun", "jul", "aug", "sep", "oct", "nov", "dec")
_DATE = re.compile(
    r"(?P<a>\d{1,4}|[a-z]{3,9})(?P<mark>[-./ ]) ?(?P<b>\d{1,2}|[a-z]{3,9})[-./, ] ?(?P<c>\d{1,4})"
    r"(?:(?:,? +|t)(?P<hour>\d{1,2})(?P<rest>(?::\d\d){0,2}(?:\.\d+)?) ?(?P<half>am|pm)?)?"
    r" ?(?:z|utc|gmt|(?P<zone>[+-]\d\d:?\d\d))?",
    re.ASCII,
)


def _ascii_number(text: str) -> str:
    return text if text.isascii() else unicodedata.normalize("NFKC", text).replace("−", "-").replace("’", "'")


def decimal_mark(texts: Iterable[str]) -> str:
    """What a file's numbers show: "." or "," alone; "1,234.5" or "1.234,5" for grouped thousands; else ""."""
    marks, grouping = set(), False
    for text in map(_ascii_number, texts):
        if len(text) > _MAX_LENGTH:
            continue
        grouped, plain = _GROUPED.fullmatch(text), _PLAIN.fullmatch(text)
        if plain and not grouped:
            marks |= {mark for mark in ".," if mark in text}
        elif grouped and not plain:
            group = grouped["group"]
            grouping |= group in _OTHER_MARK
            marks |= {_OTHER_MARK[group]} if group in _OTHER_MARK else set((grouped["tail"] or "")[:1])
    if len(marks) > 1:
        return "mixed"
    mark = "".join(marks)
    return f"1{_OTHER_MARK[mark]}234{mark}5" if grouping else mark


def read_number(text: str, mark: str = "") -> float:
    """`mark` comes from `decimal_mark`; it settles 1,234 and 1.234. Raises ValueError with the reason."""
    text = _ascii_number(text) if len(text) <= _MAX_LENGTH else "?"
    grouped, plain = _GROUPED.fullmatch(text), _PLAIN.fullmatch(text)
    if grouped and plain:
        group = grouped["group"]
        if mark.startswith(f"1{group}"):
            text = text.replace(group, "")
        elif group not in mark and (mark or group == ","):
            raise ValueError("could hold a decimal mark or a thousands mark; write it without the latter")
    elif grouped and grouped["group"] not in (grouped["tail"] or ""):
        text = text.replace(grouped["group"], "")
    elif not plain:
        raise ValueError("is not a number" if text else "is empty; it needs a number")
    value = float(text.replace(",", "."))
    if not math.isfinite(value):
        raise ValueError("is too large a number")
    return value


def _date_parts(text: str) -> re.Match[str] | None:
    return _DATE.fullmatch(" ".join(unicodedata.normalize("NFKC", text[:_MAX_LENGTH]).lower().split()))


def day_comes_first(texts: Iterable[str]) -> bool | None:
    """Of dates like 13/01/2026; None if they do not tell, or contradict each other."""
    orders = set()
    for parts in filter(None, map(_date_parts, texts)):
        if len(parts["a"]) <= 2 and parts["b"].isdigit():
            orders |= {first for first, part in ((True, "a"), (False, "b")) if int(parts[part]) > 12}
    return orders.pop() if len(orders) == 1 else None


def read_date(text: str, day_first: bool | None = None) -> datetime:
    """ISO 8601, 2026120106, 2026/12/01, 1.12.2026, 1 Dec 2026 or 13/12/2026, with a time or without."""
    parts = _date_parts(text)
    try:
        return parse_time(_as_iso(parts, day_first) if parts else text)
    except InputError:
        raise ValueError("is not a time; write it as 2026-12-01T06:00 (UTC)") from None


def _as_iso(parts: re.Match[str], day_first: bool | None) -> str:
    a, b, c = parts["a"], parts["b"], parts["c"]
    if a.isdigit() and len(a) == 4:
        year, month, day = a, b, c
    elif len(c) != 4:
        raise ValueError("needs a year of four digits; write it as 2026-12-01T06:00 (UTC)")
    elif a.isalpha() or b.isalpha():
        year, month, day = (c, a, b) if a.isalpha() else (c, b, a)
    elif day_first is None and parts["mark"] != "." and int(a) != int(b):
        raise ValueError("could have the day or the month first; write it as 2026-12-01T06:00 (UTC)")
    else:
        year, month, day = (c, a, b) if day_first is False else (c, b, a)
    if month[:3] in _MONTHS:
        month = str(_MONTHS.index(month[:3]) + 1)
    hour = int(parts["hour"] or 0)
    if parts["half"] and hour <= 12:
        hour = hour % 12 + 12 * (parts["half"] == "pm")
    return f"{year}-{month:0>2}-{day:0>2}T{hour:02d}{parts['rest'] or ''}{parts['zone'] or ''}"
