"""Draws panels as inline SVG. Places are percentages, so that text keeps its size on any screen."""

from collections.abc import Callable
from html import escape

import numpy as np
from numpy.typing import ArrayLike

from pipeline.geometry import Array
from pipeline.report.colours import SERIES, text_colour
from pipeline.report.figures import Bars, Chart, Heat, Image, Map, Panel, Scale, Series, Ticks
from pipeline.report.rasters import LAT_TICKS, LON_TICKS, coastlines, png_address, site_places, world_pixels

Placer = Callable[[ArrayLike], Array]
_FILL = 'width="100%" height="100%" preserveAspectRatio="none"'
_FRAME = '<rect class="frame" width="100%" height="100%"/>'


class Drawing:
    """The panels of one page. What they share is kept once, in `definitions`."""

    def __init__(self) -> None:
        self._paths: dict[str, str] = {}
        self._coast = ""

    def definitions(self) -> str:
        return "".join(f'<path id="{name}" d="{path}"/>' for path, name in self._paths.items())

    def panel(self, panel: Panel) -> str:
        match panel:
            case Chart():
                return _chart(panel)
            case Bars():
                return _bars(panel)
            case Heat():
                return _heat(panel)
            case Image():
                return _image(panel)
        return self._map(panel)

    def _shared(self, path: str) -> str:
        return self._paths.setdefault(path, f"path{len(self._paths)}")

    def _map(self, panel: Map) -> str:
        self._coast = self._coast or "".join(
            _path(10 * line[:, 0], -10 * line[:, 1]) for line in coastlines()
        )
        overlay = f'<use class="coast" href="#{self._shared(self._coast)}"/>'
        places = site_places(panel)
        if panel.site_values is not None:
            radius, colours = np.clip(700 / len(places) ** 0.5, 5, 40), panel.scale.colours
            overlay += (
                '<g stroke="#10151b" stroke-opacity=".45" stroke-width="1.5">'
                + "".join(
                    f'<circle cx="{10 * lon:.0f}" cy="{-10 * lat:.0f}" r="{radius:.0f}" '
                    f'fill="{colours[band]}"/>'
                    for (lon, lat), band in zip(
                        places.tolist(), panel.scale.bands(panel.site_values), strict=True
                    )
                )
                + "</g>"
            )
        elif places.size:
            dots = "".join(f"M{10 * lon:.0f} {-10 * lat:.0f}h0" for lon, lat in places.tolist())
            size = np.clip(500 / len(places) ** 0.55, 6, 40)
            overlay += f'<use class="sites" stroke-width="{size:.0f}" href="#{self._shared(dots)}"/>'
        body = (
            f'<image {_FILL} href="{png_address(world_pixels(panel), panel.scale)}"/>'
            f'<svg viewBox="-1800 -900 3600 1800" {_FILL}>{overlay}</svg>{_FRAME}'
        )
        ticks = _ticks(_placer((-180, 180)), LON_TICKS, _placer((90, -90)), LAT_TICKS)
        return _framed("map", panel.title, body + ticks) + _colour_bar(panel.scale)


def colour_class(colour: int | str) -> str:
    return colour if isinstance(colour, str) else f"c{colour % len(SERIES)}"


def legend_key(series: Series) -> str:
    line = f'<path class="{series.style}" d="M1 6H25"/>'
    dot = '<circle cx="13" cy="6" r="4"/>'
    shapes = {"points": dot, "marked": line + dot, "columns": '<rect x="6" width="14" height="12"/>'}
    return f'<svg class="key s {colour_class(series.colour)}">{shapes.get(series.style, line)}</svg>'


def _placer(limits: tuple[float, float], log: bool = False) -> Placer:
    """From values to percentages: 0 at the first limit and 100 at the second."""

    def warp(values: ArrayLike) -> Array:
        values = np.asarray(values, float)
        return np.log(np.where(values > 0, values, np.nan)) if log else values

    first, last = warp(limits)
    return lambda values: np.clip(100 * (warp(values) - first) / ((last - first) or 1), -1e3, 1e3)


def _path(x: Array, y: Array) -> str:
    """Whole-numbered steps, with a break at each NaN."""
    parts, last = [], None
    for point in np.column_stack([x, y]).round().tolist():
        if point[0] != point[0] or point[1] != point[1]:
            last = None
            continue
        here = int(point[0]), int(point[1])
        parts.append(f" {here[0] - last[0]} {here[1] - last[1]}" if last else f"M{here[0]} {here[1]}l0 0")
        last = here
    return "".join(parts).replace(" -", "-")


def _ticks(across: Placer, x_ticks: Ticks, down: Placer, y_ticks: Ticks) -> str:
    xs, ys = across([tick[0] for tick in x_ticks]), down([tick[0] for tick in y_ticks])
    below = (f'<text x="{x:.1f}%" y="100%">{escape(t[1])}</text>' for x, t in zip(xs, x_ticks, strict=True))
    beside = (f'<text y="{y:.1f}%">{escape(t[1])}</text>' for y, t in zip(ys, y_ticks, strict=True))
    return f'<g class="x">{"".join(below)}</g><g class="y">{"".join(beside)}</g>'


def _framed(kind: str, title: str, body: str, x_label: str = "", y_label: str = "") -> str:
    name = escape(title or y_label)
    beside = f'<span class="y-label">{escape(y_label)}</span>' if y_label else ""
    below = f'<p class="x-label">{escape(x_label)}</p>' if x_label else ""
    return f'<div class="plot {kind}">{beside}<svg role="img" aria-label="{name}">{body}</svg>{below}</div>'


def _chart(chart: Chart) -> str:
    (x_limits, x_ticks), (y_limits, y_ticks) = chart.fitted()
    across, down = _placer(x_limits, chart.x.log), _placer((y_limits[1], y_limits[0]), chart.y.log)
    grid = "".join(f"M0 {10 * y:.0f}H1000" for y in down([tick[0] for tick in y_ticks]))
    grid += "".join(f"M{10 * x:.0f} 0V1000" for x in across([tick[0] for tick in x_ticks]))
    lines, marks = [f'<path class="grid" d="{grid}"/>'], []
    if chart.shade:
        left, right = (10 * across(chart.shade)).tolist()
        lines.insert(
            0, f'<rect class="shade" x="{left:.0f}" width="{max(right - left, 0):.0f}" height="1000"/>'
        )
    for series in reversed(chart.series):  # the first on top
        x, y, colour = across(series.x), down(series.y), colour_class(series.colour)
        if series.style == "columns":
            half = 4.3 * (x[1] - x[0] if x.size > 1 else 50)
            columns = (
                f"M{a - half:.0f} 1000V{b:.0f}H{a + half:.0f}V1000"
                for a, b in zip(10 * x, 10 * y, strict=True)
            )
            lines.append(f'<path class="columns {colour}" d="{"".join(columns)}"/>')
        elif series.style != "points":
            lines.append(
                f'<g class="s {colour}"><path class="{series.style}" d="{_path(10 * x, 10 * y)}"/></g>'
            )
        if series.style in ("points", "marked") or x.size == 1:
            marks.append(f'<g class="s {colour}">{_dots(x, y, series)}</g>')
    plotted = f'<svg viewBox="0 0 1000 1000" {_FILL}>{"".join(lines)}</svg>'
    axis = '<line class="frame" x2="100%" y1="100%" y2="100%"/>'
    body = plotted + axis + "".join(marks) + _ticks(across, x_ticks, down, y_ticks)
    return _framed("chart", chart.title, body, chart.x.label, chart.y.label)


def _dots(x: Array, y: Array, series: Series) -> str:
    radius = 5 if series.notes else 3
    notes = [f"<title>{escape(note)}</title>" for note in series.notes] or [""] * x.size
    return "".join(
        f'<circle cx="{a:.1f}%" cy="{b:.1f}%" r="{radius}">{note}</circle>'
        for a, b, note in zip(x, y, notes, strict=True)
        if -1 <= a <= 101 and -1 <= b <= 101
    )


def _image(panel: Image) -> str:
    (x_limits, x_ticks), (y_limits, y_ticks) = (axis.fitted(np.empty(0)) for axis in (panel.x, panel.y))
    body = (
        f'<image class="cells" {_FILL} href="{png_address(np.asarray(panel.values), panel.scale)}"/>{_FRAME}'
    ) + _ticks(_placer(x_limits), x_ticks, _placer((y_limits[1], y_limits[0])), y_ticks)
    return _framed("chart", panel.title, body, panel.x.label, panel.y.label) + _colour_bar(panel.scale)


def _colour_bar(scale: Scale) -> str:
    colours, across = scale.colours, _placer((scale.edges[0], scale.edges[-1]))
    bands = "".join(
        f'<path d="M{index} 0h1.1v1h-1.1" fill="{colour}"/>' for index, colour in enumerate(colours)
    )
    body = f'<svg viewBox="0 0 {len(colours)} 1" {_FILL}>{bands}</svg>{_FRAME}' + _ticks(
        across, scale.ticks, across, ()
    )
    return _framed("scale", scale.label, body, scale.label)


def _bars(panel: Bars) -> str:
    limits, ticks = panel.fitted()
    across, rows = _placer(limits), []
    rule = ""
    if panel.rule is not None:
        rule = '<line class="rule" x1="{0:.1f}%" x2="{0:.1f}%" y1="-3" y2="19"/>'.format(
            float(across(panel.rule))
        )
    for bar in panel.bars:
        end, low, high = np.clip(across([bar.value, *bar.interval]), 0, 100)
        whisker = f'<line class="whisker" x1="{low:.1f}%" x2="{high:.1f}%" y1="8" y2="8"/>'
        rows.append(
            f'<p><span>{escape(bar.label)}</span><b>{escape(bar.text)}</b></p><svg aria-hidden="true">'
            '<rect class="shade" width="100%" height="16"/>'
            f'<rect class="columns {colour_class(bar.colour)}" width="{end:.1f}%" height="16"/>'
            f"{whisker if np.isfinite(low + high) else ''}{rule}</svg>"
        )
    axis = f'<svg class="ruler" aria-hidden="true">{_ticks(across, ticks, across, ())}</svg>'
    return f'<div class="bars">{"".join(rows)}{axis}<p class="x-label">{escape(panel.label)}</p></div>'


def _heat(panel: Heat) -> str:
    colours = panel.scale.colours

    def cell(value: float, text: str) -> str:
        if not np.isfinite(value):
            return f'<td class="empty">{escape(text)}</td>'
        colour, best = colours[panel.scale.bands(value)], ' class="top"' * bool(value == panel.best)
        return f'<td{best} style="background:{colour};color:{text_colour(colour)}">{escape(text)}</td>'

    rows = "".join(
        f'<tr><th scope="row">{escape(name)}</th>{"".join(map(cell, values, texts))}</tr>'
        for name, values, texts in zip(panel.rows, panel.values, panel.texts, strict=True)
    )
    foot = "".join(f'<th scope="col">{escape(name)}</th>' for name in panel.columns)
    return (
        f'<div class="heat"><span class="y-label">{escape(panel.y_label)}</span>'
        f'<div class="scroll"><table>{rows}<tr><th></th>{foot}</tr></table></div>'
        f'<p class="x-label">{escape(panel.x_label)}</p></div>'
    )
