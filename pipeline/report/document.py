"""The report on a run, a sweep or several of them, and the files that it can be written as."""

import re
from collections import Counter
from collections.abc import Sequence
from pathlib import Path

from pipeline.errors import InputError
from pipeline.experiment.run_folder import REPORT_FILE, write_text
from pipeline.report.comparison import Comparison, compare
from pipeline.report.figures import Figure
from pipeline.report.page import Page, Section
from pipeline.report.sections import checks, errors, overview, states, swept
from pipeline.report.tables import TABLE_FORMATS, Table
from pipeline.report.verdict import verdict
from pipeline.settings import suggestion

__all__ = ["export_report", "report_page", "write_report"]

FIGURE_FORMATS = ("png", "pdf")
EXPORT_FORMATS = (*TABLE_FORMATS, *FIGURE_FORMATS)
Folders = str | Path | Sequence[str | Path]


def report_page(comparison: Comparison, title: str, folder: Path | None = None) -> Page:
    """`folder` is where the page will be saved; with it, the ranking links to each run's own page."""
    headline, sentences = verdict(comparison)
    sections = [
        Section("ranking", "Ranking", overview.ranking(comparison, folder)),
        Section("errors", "Errors", errors.error_tables(comparison)),
        Section("cycles", "By cycle", errors.by_cycle(comparison)),
        Section("profiles", "Profiles", errors.profiles(comparison)),
        Section("states", "Maps" if states.on_the_globe(comparison) else "States", states.states(comparison)),
        Section("sweep", "Heat maps", swept.heat_maps(comparison)),
        Section("cost", "Cost", overview.cost(comparison)),
        Section("diagnostics", "Diagnostics", checks.diagnostics(comparison)),
        Section("settings", "Settings", overview.settings(comparison)),
    ]
    facts, tiles = overview.facts(comparison), overview.tiles(comparison)
    return Page(title, headline, sections, facts, sentences, tiles, overview.lead_figure(comparison))


def write_report(folders: Folders, out: str | Path | None = None) -> Path:
    """Write the page, by default to report.html in the only folder, or else in the working one.

    `out` may also end in .md or .tex (all tables), .csv (the first), .pdf (all figures) or .png (the first).
    """
    paths = _paths(folders)
    path = Path(out) if out is not None else paths[0] / REPORT_FILE if len(paths) == 1 else Path(REPORT_FILE)
    suffix = path.suffix[1:].lower()
    if path.is_dir() or suffix not in ("html", "htm", *EXPORT_FORMATS):
        endings = ", ".join(f".{ending}" for ending in ("html", *EXPORT_FORMATS))
        raise InputError(
            f"--out {path} should be a file that ends in one of {endings}; --export fills a folder"
        )
    if suffix == "csv" and path.exists():
        _require_no_results(path.parent)
    page = _page(paths, path.parent)
    if suffix in TABLE_FORMATS:
        write_text(path, _tables_text(_only(page, Table, "table"), suffix))
    elif suffix in FIGURE_FORMATS:
        from pipeline.report.export import save_figures

        figures = _only(page, Figure, "figure")
        save_figures(figures if suffix == "pdf" else figures[:1], path)
    else:
        page.write(path)
    return path


def export_report(folders: Folders, out: str | Path, formats: Sequence[str] = EXPORT_FORMATS) -> list[Path]:
    """Write each table and each figure of the report to a file of its own in the folder `out`."""
    for name in formats:
        if name not in EXPORT_FORMATS:
            raise InputError(f"--format: {name!r} is not known; {suggestion(name, EXPORT_FORMATS)}")
    if Path(out).exists() and not Path(out).is_dir():
        raise InputError(f"--export {out} is a file; name a folder")
    _require_no_results(Path(out))
    written, uses = [], Counter[tuple[type, str]]()
    for options, exhibit in _page(_paths(folders)).exhibits():
        stem = re.sub(r"[^a-z0-9]+", "-", " ".join([exhibit.name, *options]).lower())[:120].strip("-")
        uses[type(exhibit), stem] += 1
        stem += f"_{uses[type(exhibit), stem]}" * (uses[type(exhibit), stem] > 1)
        for suffix in dict.fromkeys(formats):
            path = Path(out) / f"{stem}.{suffix}"
            if isinstance(exhibit, Table) and suffix in TABLE_FORMATS:
                write_text(path, exhibit.export(suffix))
                written.append(path)
            elif isinstance(exhibit, Figure) and suffix in FIGURE_FORMATS:
                from pipeline.report.export import save_figures

                save_figures([exhibit], path)
                written.append(path)
    return written


def _paths(folders: Folders) -> list[Path]:
    return [Path(folders)] if isinstance(folders, str | Path) else [Path(folder) for folder in folders]


def _page(paths: Sequence[Path], folder: Path | None = None) -> Page:
    comparison = compare(*paths)
    title = paths[0].resolve().name if len(paths) == 1 else f"Comparison of {len(comparison.entries)} runs"
    return report_page(comparison, title, folder)


def _require_no_results(folder: Path) -> None:
    if any((folder / name).exists() for name in ("provenance.json", "sweep.json")):
        raise InputError(f"the tables of {folder} could be overwritten; write to a folder in it or elsewhere")


def _only(page: Page, kind: type, word: str) -> list:
    exhibits = [exhibit for _, exhibit in page.exhibits() if isinstance(exhibit, kind)]
    if not exhibits:
        raise InputError(f"this report has no {word}, since no run finished; write it as .html to see why")
    return exhibits


def _tables_text(tables: Sequence[Table], suffix: str) -> str:
    return (
        tables[0].to_csv()
        if suffix == "csv"
        else "\n".join(table.export(suffix, titled=True) for table in tables)
    )
