"""The one reader of tables as people and spreadsheets save them."""

import csv
import io
import unicodedata
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from datetime import datetime
from functools import cached_property
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from pipeline.errors import InputError
from pipeline.spellings import day_comes_first, decimal_mark, read_date, read_number
from pipeline.text import MAX_TYPED_BYTES, read_text

__all__ = ["Sheet", "read_sheet"]

SEPARATORS = ",;\t|"
MAX_TITLE_LINES = 50
MISSING = frozenset({"", "nan", "na", "n/a", "#n/a", "null", "-"})


@dataclass(frozen=True)
class Sheet:
    """The known columns of a table, as trimmed text. `"name" in sheet` tells whether one is present."""

    path: str | Path
    columns: Mapping[str, Sequence[str]]
    lines: Sequence[int]  # of each row in the file, from 1
    numeric: Sequence[str]  # the columns that show the file's decimal mark
    ignored: Sequence[str] = ()  # the other columns' names, in lower case and with _ for spaces

    def __len__(self) -> int:
        return len(self.lines)

    def __contains__(self, column: str) -> bool:
        return column in self.columns

    def texts(self, column: str) -> Sequence[str]:
        """An absent column is empty in every row."""
        return self.columns.get(column, [""] * len(self))

    def numbers(self, column: str, *, allow_missing: bool = False) -> NDArray[np.float64]:
        """Finite numbers. With `allow_missing`, an empty cell, NaN or n/a gives NaN."""
        known: dict[str, float] = {}
        for row, text in enumerate(texts := self.texts(column)):
            if text in known:
                continue
            try:
                missing = allow_missing and text.lower() in MISSING
                known[text] = np.nan if missing else read_number(text, self._decimal_mark)
            except ValueError as reason:
                raise self.error(row, column, str(reason)) from None
        return np.array([known[text] for text in texts], np.float64)

    def times(self, column: str) -> list[datetime]:
        """In UTC. Whether 01/02/2026 is day or month first must follow from the other rows."""
        texts = self.texts(column)
        day_first = day_comes_first(set(texts))
        known: dict[str, datetime] = {}
        for row, text in enumerate(texts):
            if text not in known:
                try:
                    known[text] = read_date(text, day_first)
                except ValueError as reason:
                    raise self.error(row, column, str(reason)) from None
        return [known[text] for text in texts]

    def error(self, row: int, column: str, reason: str) -> InputError:
        """For the caller to raise; `reason` continues "…, line 3: lat '91' "."""
        cell = self.texts(column)[row]
        return InputError(f"{self.path}, line {self.lines[row]}: {column} {cell[:60]!r} {reason}")

    @cached_property
    def _decimal_mark(self) -> str:
        return decimal_mark({text for column in self.numeric for text in self.texts(column)})


def read_sheet(
    path: str | Path,
    required: Sequence[str],
    optional: Sequence[str] = (),
    *,
    numeric: Sequence[str] = (),
    aliases: Mapping[str, str] | None = None,
    max_bytes: int = MAX_TYPED_BYTES,
    max_rows: int | None = None,
) -> Sheet:
    """Read the table whose header holds the `required` names; other columns than `optional` are ignored.

    Names match in any letter case, and `aliases` maps other spellings to them. Title rows, empty rows and
    comment lines (#) are skipped. Rows after the first `max_rows` are not read.
    """
    text = unicodedata.normalize("NFC", read_text(path, max_bytes))
    names = {_plain(name): name for name in (*required, *optional)}
    names |= {_plain(alias): name for alias, name in (aliases or {}).items()}
    header_line, separator, header = _find_header(path, text, required, names)
    places = {names[cell]: place for place, cell in enumerate(header) if cell in names}
    for place, cell in enumerate(header):
        if cell in names and places[names[cell]] != place:
            raise InputError(f"{path}, line {header_line}: two columns mean {names[cell]}; remove one")

    columns: dict[str, list[str]] = {name: [] for name in places}
    lines: list[int] = []
    shared: dict[str, str] = {}  # one string for each spelling keeps a long table small
    for line, cells in _rows(path, text, separator, header_line):
        if any(cells[len(header) :]):
            raise InputError(
                f"{path}, line {line}: {len(cells)} cells under {len(header)} column names; "
                f"put quotes round a value that holds {separator!r}"
            )
        cells += [""] * (len(header) - len(cells))
        for name, place in places.items():
            columns[name].append(shared.setdefault(cells[place], cells[place]))
        lines.append(line)
        if len(lines) == max_rows:
            break
    if not lines:
        raise InputError(f"{path} has column names but no rows")
    return Sheet(path, columns, lines, numeric, [cell for cell in header if cell not in names])


def _plain(name: str) -> str:
    return "_".join(unicodedata.normalize("NFKC", name).strip().lstrip("#").casefold().split())


def _find_header(
    path: str | Path, text: str, required: Sequence[str], names: Mapping[str, str]
) -> tuple[int, str, list[str]]:
    lacking = list(required)
    for line, content in enumerate(text.split("\n", MAX_TITLE_LINES)[:MAX_TITLE_LINES], 1):
        for separator in SEPARATORS:
            try:
                cells = next(csv.reader([content], delimiter=separator, skipinitialspace=True), [])
            except csv.Error:
                continue
            header = list(map(_plain, cells))
            found = {names.get(cell) for cell in header}
            absent = [name for name in required if name not in found]
            if not absent:
                while header and not header[-1]:
                    header.pop()
                return line, separator, header
            lacking = min(lacking, absent, key=len)
    problem = "is empty" if not text.strip() else f"has no column {', '.join(lacking)}"
    raise InputError(f"{path} {problem}; it needs a header row with {', '.join(required)}")


def _rows(path: str | Path, text: str, separator: str, header_line: int) -> Iterator[tuple[int, list[str]]]:
    stream = io.StringIO(text)
    for _ in range(header_line):
        stream.readline()
    reader = csv.reader(stream, delimiter=separator, skipinitialspace=True)
    line = header_line + 1
    try:
        for row in reader:
            cells = [cell.strip() for cell in row]
            comment = cells and cells[0].startswith("#") and not any(cells[1:])
            if any(cells) and not comment:
                if any(cell.count(separator) > 1 and "\n" in cell for cell in row):
                    raise csv.Error("a quote is not closed")
                yield line, cells
            line = header_line + reader.line_num + 1
    except csv.Error as error:
        raise InputError(f"{path}, line {line}: {error}; check the quotes") from None
