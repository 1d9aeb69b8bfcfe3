"""A table as data, and as plain text, CSV, Markdown and LaTeX. Users' text stays text in each."""

import csv
import io
import math
import re
from collections.abc import Sequence
from dataclasses import dataclass, replace

from pipeline.plain_tables import figure
from pipeline.text import as_text

__all__ = ["TABLE_FORMATS", "Cell", "Table", "number"]

TABLE_FORMATS = {"csv": "CSV", "md": "Markdown", "tex": "LaTeX"}

_LATEX = {
    **{sign: "\\" + sign for sign in "&%$#_{}"},
    "\\": r"\textbackslash{}",
    "~": r"\textasciitilde{}",
    "^": r"\textasciicircum{}",
    "<": r"\textless{}",
    ">": r"\textgreater{}",
    "|": r"\textbar{}",
    "[": "{[}",  # after a line break these two would be read as its options
    "*": "{*}",
    "×": r"$\times$",
    "−": "$-$",
    "°": r"$^\circ$",
    "…": r"\dots{}",
}
_TO_LATEX = str.maketrans(_LATEX)


@dataclass(frozen=True)
class Cell:
    text: str
    value: float | tuple[float, float] | None = (
        None  # what is sorted and goes into CSV; a pair is an interval
    )
    mark: str = ""  # best, good, bad or muted
    link: str = ""  # a relative address


def number(value: float | None, mark: str = "", digits: int | None = None) -> Cell:
    """Three significant digits, or `digits` after the point."""
    if value is None or not math.isfinite(value):
        return Cell("-", math.nan, "muted")
    plain = digits is not None or 1e-4 <= abs(value) < 1e6 or value == 0
    text = f"{value:.2e}" if not plain else figure(value) if digits is None else f"{value:z.{digits}f}"
    return Cell(text, float(value), mark)


@dataclass(frozen=True)
class Table:
    name: str  # of its exported files
    title: str
    columns: Sequence[str]
    rows: Sequence[Sequence[Cell | str]]
    caption: str = ""

    @property
    def cells(self) -> list[list[Cell]]:
        return [[cell if isinstance(cell, Cell) else Cell(cell) for cell in row] for row in self.rows]

    @property
    def numeric(self) -> list[bool]:
        """By column."""
        cells = self.cells
        return [any(row[index].value is not None for row in cells) for index in range(len(self.columns))]

    def without_empty_columns(self) -> "Table":
        cells = self.cells
        kept = [index for index in range(len(self.columns)) if any(row[index].text != "-" for row in cells)]
        return replace(
            self, columns=[self.columns[i] for i in kept], rows=[[row[i] for i in kept] for row in cells]
        )

    def export(self, suffix: str, titled: bool = False) -> str:
        """In one of TABLE_FORMATS."""
        heading = {"md": f"## {_markdown(self.title)}\n\n", "tex": f"% {_latex(self.title)}\n"}.get(
            suffix, ""
        )
        return heading * titled + {"csv": self.to_csv, "md": self.to_markdown, "tex": self.to_latex}[suffix]()

    def to_text(self) -> str:
        lines = [
            list(map(_one_line, self.columns)),
            *([_one_line(c.text) for c in row] for row in self.cells),
        ]
        widths = [max(map(len, column)) for column in zip(*lines, strict=True)]
        pads = [str.rjust if numeric else str.ljust for numeric in self.numeric]
        return "\n".join(
            "  ".join(pad(text, width) for pad, text, width in zip(pads, line, widths, strict=True)).rstrip()
            for line in lines
        )

    def to_csv(self) -> str:
        """Numbers keep seven digits, and an interval takes two columns."""
        cells, text = self.cells, io.StringIO()
        pairs = [
            any(isinstance(row[index].value, tuple) for row in cells) for index in range(len(self.columns))
        ]
        writer = csv.writer(text, lineterminator="\n")
        writer.writerow(
            _not_a_formula(name + end)
            for name, pair in zip(self.columns, pairs, strict=True)
            for end in ((", low", ", high") if pair else ("",))
        )
        for row in cells:
            writer.writerow(
                part for cell, pair in zip(row, pairs, strict=True) for part in _csv_parts(cell, pair)
            )
        return text.getvalue()

    def to_markdown(self) -> str:
        def text(cell: Cell) -> str:
            escaped = cell.text if cell.value is not None else _markdown(cell.text)
            return f"**{escaped}**" if cell.mark == "best" else escaped

        lines = [
            map(_markdown, self.columns),
            ("--:" if numeric else "---" for numeric in self.numeric),
            *(map(text, row) for row in self.cells),
        ]
        return "".join(f"| {' | '.join(line)} |\n" for line in lines)

    def to_latex(self) -> str:
        """A plain `tabular`, which needs no package."""

        def text(cell: Cell) -> str:
            escaped = _latex(cell.text if cell.value is None else re.sub(r"-(?=\d)", "−", cell.text))
            return rf"\textbf{{{escaped}}}" if cell.mark == "best" else escaped

        lines = [
            rf"\begin{{tabular}}{{{''.join('r' if numeric else 'l' for numeric in self.numeric)}}}",
            r"\hline",
            " & ".join(map(_latex, self.columns)) + r" \\",
            r"\hline",
            *(" & ".join(map(text, row)) + r" \\" for row in self.cells),
            r"\hline",
            r"\end{tabular}",
        ]
        return "\n".join(lines) + "\n"


def _csv_parts(cell: Cell, pair: bool) -> list[str]:
    if cell.value is None:
        return [_not_a_formula(cell.text), *[""] * pair]
    values = cell.value if isinstance(cell.value, tuple) else (cell.value,) * (1 + pair)
    return [f"{value:.7g}" if math.isfinite(value) else "" for value in values]


def _one_line(text: str) -> str:
    return text if text.isprintable() else "".join(sign if sign.isprintable() else " " for sign in text)


def _not_a_formula(text: str) -> str:
    return as_text(_one_line(text))


def _markdown(text: str) -> str:
    escaped = re.sub(r"[\\`*_\[\]|~$]", r"\\\g<0>", _one_line(text))
    return escaped.replace("&", "&amp;").replace("<", "&lt;").replace(">", "&gt;")


def _latex(text: str) -> str:
    return _one_line(text).translate(_TO_LATEX)
