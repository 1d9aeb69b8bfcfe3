"""A self-contained HTML page of tables and figures. It fetches nothing, and all its text is escaped."""

import base64
import hashlib
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import cache
from importlib import resources
from pathlib import Path
from typing import Any
from urllib.parse import quote

from pipeline.report.figures import Figure
from pipeline.report.svg import Drawing, legend_key
from pipeline.report.tables import TABLE_FORMATS, Cell, Table
from speedy.files import whole_file

__all__ = ["Block", "Choice", "Page", "Section", "Tile"]

FORMAT_VERSION = 1


@dataclass(frozen=True)
class Choice:
    """Shows one option at a time. Choices with the same label follow each other."""

    label: str
    options: Mapping[str, Sequence["Block"]]


#: A string is a paragraph.
Block = Figure | Table | Choice | str


@dataclass(frozen=True)
class Section:
    name: str  # its anchor
    title: str
    blocks: Sequence[Block]  # a section without any is left out


@dataclass(frozen=True)
class Tile:
    """A headline figure."""

    label: str
    value: str
    note: str = ""
    mark: str = ""  # good or bad


@dataclass(frozen=True)
class Page:
    title: str
    headline: str
    sections: Sequence[Section]
    facts: Sequence[str] = ()  # small lines above the headline
    sentences: Sequence[str] = ()  # under it
    tiles: Sequence[Tile] = ()
    figure: Figure | None = None  # beside it

    def html(self) -> str:
        script, drawing = _asset("page.js"), Drawing()
        return str(
            _template().render(
                page=self,
                sections=[section for section in self.sections if section.blocks],
                drawing=drawing,
                style=_asset("page.css"),
                script=script,
                script_hash=base64.b64encode(hashlib.sha256(script.encode()).digest()).decode(),
            )
        )

    def write(self, path: str | Path) -> None:
        text = self.html()
        with whole_file(path) as scratch:
            scratch.write_text(text, encoding="utf-8", errors="replace")

    def exhibits(self) -> Iterator[tuple[tuple[str, ...], Figure | Table]]:
        """Every figure and table, after the options that lead to it."""
        yield from _exhibits([self.figure] if self.figure else [], ())
        for section in self.sections:
            yield from _exhibits(section.blocks, ())


def choice(label: str, options: Mapping[str, Sequence[Block]]) -> list[Block]:
    """A choice among the options that have content; just the content if only one has."""
    options = {name: blocks for name, blocks in options.items() if blocks}
    return [Choice(label, options)] if len(options) > 1 else list(next(iter(options.values()), []))


def _exhibits(
    blocks: Sequence[Block], path: tuple[str, ...]
) -> Iterator[tuple[tuple[str, ...], Figure | Table]]:
    for block in blocks:
        if isinstance(block, Choice):
            for option, inner in block.options.items():
                yield from _exhibits(inner, (*path, option))
        elif not isinstance(block, str):
            yield path, block


def _asset(name: str) -> str:
    return (resources.files("pipeline.report") / "assets" / name).read_text(encoding="utf-8")


def _download(table: Table, suffix: str) -> str:
    return "data:text/plain;charset=utf-8," + quote(table.export(suffix), safe=" ,|:/(){}*", errors="replace")


def _sort_key(cell: Cell) -> str:
    value = cell.value[0] if isinstance(cell.value, tuple) else cell.value
    return f"{value:.7g}"


@cache
def _template() -> Any:
    from jinja2 import Environment, StrictUndefined

    environment = Environment(
        autoescape=True, trim_blocks=True, lstrip_blocks=True, undefined=StrictUndefined
    )
    environment.globals |= {
        "kind": lambda block: type(block).__name__,
        "download": _download,
        "legend_key": legend_key,
        "sort_key": _sort_key,
        "formats": TABLE_FORMATS,
        "format_version": FORMAT_VERSION,
    }
    return environment.from_string(_asset("page.html"))
