"""Figures as PNG or PDF files, drawn with matplotlib."""

import logging
import math
import warnings
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import matplotlib
import numpy as np
from matplotlib.backends.backend_pdf import PdfPages
from matplotlib.collections import LineCollection
from matplotlib.colors import BoundaryNorm, ListedColormap
from matplotlib.figure import Figure as Sheet

from pipeline.report.colours import NAMED, series_colour, text_colour
from pipeline.report.figures import Bars, Chart, Figure, Heat, Image, Map, Scale, Series, Ticks
from pipeline.report.rasters import LAT_TICKS, LON_TICKS, coastlines, site_places, world_pixels
from speedy.files import whole_file

__all__ = ["save_figures"]

DOTS_PER_INCH = 150
_INCHES = {Chart: (3.9, 2.8), Bars: (6.0, 2.6), Map: (5.0, 2.4), Image: (5.0, 3.0), Heat: (3.9, 2.8)}
_LINES = {"line": "-", "marked": "-", "dashed": "--", "dotted": ":", "points": ""}
_STYLE: Any = {
    "font.size": 9,
    "axes.titlesize": 9.5,
    "axes.titlelocation": "left",
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.edgecolor": NAMED["grey"],
    "axes.axisbelow": True,
    "grid.color": "#e1e6ec",
    "pdf.fonttype": 42,
    "text.parse_math": False,  # a run's name may hold dollar signs
    "text.usetex": False,
}


def save_figures(figures: Sequence[Figure], path: str | Path, dpi: int = DOTS_PER_INCH) -> None:
    """A PDF has a page for each figure; a PNG holds one."""
    logging.getLogger("fontTools").setLevel(logging.ERROR)
    with matplotlib.rc_context(_STYLE), warnings.catch_warnings(), whole_file(path) as scratch:
        warnings.filterwarnings("ignore", "Glyph .* missing")
        if Path(path).suffix.lower() == ".pdf":
            with PdfPages(scratch, metadata={"CreationDate": None}) as pages:
                for figure in figures:
                    pages.savefig(draw(figure), dpi=dpi)
        else:
            (figure,) = figures
            draw(figure).savefig(scratch, format="png", dpi=dpi)


def draw(figure: Figure) -> Sheet:
    columns, legend = figure.columns, figure.legend
    rows, (width, height) = math.ceil(len(figure.panels) / columns), _INCHES[type(figure.panels[0])]
    per_row = min(
        len(legend), 2 * columns + 1 if all(len(one.label) < 20 for one in legend) else max(columns, 2)
    )
    legend_rows = math.ceil(len(legend) / max(per_row, 1))
    sheet = Sheet((max(width * columns, 6), height * rows + 0.3 + 0.22 * legend_rows), layout="constrained")
    sheet.suptitle(figure.title, x=0.01, ha="left", fontweight="bold", fontsize=11)
    painters: dict[type, Any] = {Chart: _chart, Bars: _bars, Map: _map, Image: _image, Heat: _heat}
    for index, panel in enumerate(figure.panels, 1):
        axes = sheet.add_subplot(rows, columns, index, title=panel.title)
        painters[type(panel)](axes, panel)
    if legend:
        spare = Sheet().add_subplot()
        handles, labels = [_series(spare, series) for series in legend], [series.label for series in legend]
        sheet.legend(handles, labels, loc="outside lower center", ncols=per_row, frameon=False)
    return sheet


def _label(axis: Any, label: str, ticks: Ticks) -> None:
    axis.set_label_text(label)
    axis.set_ticks([place for place, _ in ticks], [text for _, text in ticks])
    axis.set_ticks([], minor=True)


def _series(axes: Any, series: Series, order: float = 2) -> Any:
    x, y, colour = np.asarray(series.x, float), np.asarray(series.y, float), series_colour(series.colour)
    if series.style == "columns":
        return axes.bar(x, y, 0.86 * (x[1] - x[0] if x.size > 1 else 1), color=colour)
    marker = "o" if series.style in ("marked", "points") or x.size == 1 else ""
    size, weight = 6 if series.notes else 3.5, 1.1 if series.style == "dashed" else 1.5
    return axes.plot(
        x, y, ls=_LINES[series.style], marker=marker, ms=size, lw=weight, color=colour, zorder=order
    )[0]


def _chart(axes: Any, chart: Chart) -> None:
    (x_limits, x_ticks), (y_limits, y_ticks) = chart.fitted()
    axes.set(xscale="log" if chart.x.log else "linear", yscale="log" if chart.y.log else "linear")
    if chart.shade:
        axes.axvspan(*chart.shade, color="#f1f4f7", lw=0, zorder=0)
    for index, series in enumerate(chart.series):
        _series(axes, series, 2 + 1 / (index + 1))
    _label(axes.xaxis, chart.x.label, x_ticks)
    _label(axes.yaxis, chart.y.label, y_ticks)
    axes.set(xlim=x_limits, ylim=y_limits)
    axes.grid()


def _bars(axes: Any, panel: Bars) -> None:
    limits, ticks = panel.fitted()
    for place, bar in enumerate(panel.bars):
        axes.barh(place, bar.value, 0.6, color=series_colour(bar.colour))
        axes.plot(bar.interval, [place, place], color=NAMED["ink"], lw=1.8)
        axes.text(1.02, place, bar.text, va="center", fontweight="bold", transform=axes.get_yaxis_transform())
    if panel.rule is not None:
        axes.axvline(panel.rule, color=NAMED["ink"], lw=1, ls="--", clip_on=False)
    _label(axes.xaxis, panel.label, ticks)
    _label(axes.yaxis, "", [(place, bar.label[:60]) for place, bar in enumerate(panel.bars)])
    axes.set(xlim=limits, ylim=(len(panel.bars) - 0.5, -0.5))


def _bands(axes: Any, values: Any, scale: Scale, **options: Any) -> None:
    colours = ListedColormap(scale.colours)
    image = axes.imshow(values, colours, BoundaryNorm(scale.edges, colours.N), origin="lower", **options)
    bar = axes.figure.colorbar(image, cax=axes.inset_axes((1.025, 0, 0.025, 1)))
    _label(bar.ax.yaxis, scale.label, scale.ticks)
    axes.spines[:].set_visible(True)


def _map(axes: Any, panel: Map) -> None:
    _bands(axes, world_pixels(panel), panel.scale, extent=(-180, 180, -90, 90))
    axes.add_collection(LineCollection(coastlines(), colors=NAMED["ink"], linewidths=0.45))
    places = site_places(panel)
    if panel.site_values is not None:
        colours = np.array(panel.scale.colours)[panel.scale.bands(panel.site_values)]
        axes.scatter(*places.T, s=min(12_000 / len(places), 30), c=colours, edgecolors="grey", linewidths=0.2)
    elif places.size:
        axes.scatter(*places.T, s=min(500 / len(places), 8), color=NAMED["ink"], linewidths=0)
    _label(axes.xaxis, "", LON_TICKS)
    _label(axes.yaxis, "", LAT_TICKS)
    axes.set(xlim=(-180, 180), ylim=(-90, 90))


def _image(axes: Any, panel: Image) -> None:
    (x_limits, x_ticks), (y_limits, y_ticks) = (axis.fitted(np.empty(0)) for axis in (panel.x, panel.y))
    _bands(
        axes, panel.values, panel.scale, extent=(*x_limits, *y_limits), aspect="auto", interpolation="nearest"
    )
    _label(axes.xaxis, panel.x.label, x_ticks)
    _label(axes.yaxis, panel.y.label, y_ticks)


def _heat(axes: Any, panel: Heat) -> None:
    colours = panel.scale.colours
    for (row, column), value in np.ndenumerate(panel.values):
        colour = colours[panel.scale.bands(value)] if np.isfinite(value) else "#ffffff"
        edge = series_colour(1) if value == panel.best else "none"
        axes.bar(column, 0.94, 0.96, row - 0.47, color=colour, edgecolor=edge, linewidth=1.5)
        axes.text(
            column, row, panel.texts[row][column], ha="center", va="center", size=8, color=text_colour(colour)
        )
    _label(axes.xaxis, panel.x_label, list(enumerate(panel.columns)))
    _label(axes.yaxis, panel.y_label, list(enumerate(panel.rows)))
    axes.set(xlim=(-0.5, len(panel.columns) - 0.5), ylim=(len(panel.rows) - 0.5, -0.5))
    axes.spines[:].set_visible(False)
    axes.tick_params(length=0)
