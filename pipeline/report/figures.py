"""Figures as data. A page draws them as SVG, and an export with matplotlib."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Literal

import numpy as np
from numpy.typing import ArrayLike

from pipeline.geometry import Array
from pipeline.report.colours import palette

__all__ = ["Axis", "Bar", "Bars", "Chart", "Figure", "Heat", "Image", "Map", "Scale", "Series"]

Ticks = Sequence[tuple[float, str]]
MOST_BANDS = 16


def round_numbers(low: float, high: float, most_steps: int, whole: bool = False) -> Array:
    """Evenly spaced round numbers from at most `low` to at least `high`."""
    if not high - low > 1e-9 * max(abs(low), abs(high), 1e-20):
        margin = abs(low) / 10 or 1.0
        low, high = low - margin, high + margin
    decade = 10.0 ** math.floor(math.log10((high - low) / most_steps))
    for factor in (1, 2, 5, 10, 20, 50):
        step = max(factor * decade, 1.0) if whole else factor * decade
        first, last = math.floor(low / step + 1e-9), math.ceil(high / step - 1e-9)
        if last - first <= most_steps:
            break
    return np.arange(first, last + 1) * step


def tick_text(value: float) -> str:
    return f"{value:z.6g}".replace("-", "−")


@dataclass(frozen=True)
class Axis:
    label: str  # with the unit
    log: bool = False
    zero: bool = False  # whether it must reach 0
    floor: float = -math.inf  # lower values do not stretch it
    tight: bool = False  # ends at the data, with ticks at whole numbers
    limits: tuple[float, float] | None = None  # from the left or the bottom
    ticks: Ticks | None = None

    def fitted(self, values: Array) -> tuple[tuple[float, float], Ticks]:
        """The limits and the ticks for these values."""
        values = values[np.isfinite(values) & (values >= self.floor) & ((values > 0) | (not self.log))]
        low, high = (float(values.min()), float(values.max())) if values.size else (1.0, 1.0)
        if self.limits:
            low, high = sorted(self.limits)
        if self.log:
            low, high = low / 1.15, high * 1.15
            marks = _log_marks(low, high)
        else:
            low, high = (min(low, 0), max(high, 0)) if self.zero else (low, high)
            marks = round_numbers(low, high, 6, whole=self.tight)
            if not (self.tight and high > low):
                low, high = marks[0], marks[-1]
        limits = self.limits or (low, high)
        low, high = sorted(limits)
        return limits, self.ticks or [(mark, tick_text(mark)) for mark in marks if low <= mark <= high]


def _log_marks(low: float, high: float) -> Array:
    if high < 8 * low:
        return round_numbers(low, high, 8)
    decades = np.arange(math.floor(math.log10(low)), math.ceil(math.log10(high)) + 1)
    if high < 300 * low:
        return np.outer(10.0**decades, [1, 2, 5]).ravel()
    return 10.0 ** decades[:: math.ceil(decades.size / 7)]


@dataclass(frozen=True)
class Series:
    label: str  # in the legend, unless empty
    x: ArrayLike
    y: ArrayLike
    colour: int | str = 0  # an index of the colour-blind-safe set, "ink" or "grey"
    style: Literal["line", "dashed", "dotted", "marked", "points", "columns"] = "line"
    notes: Sequence[str] = ()  # shown over each point


@dataclass(frozen=True)
class Chart:
    title: str
    x: Axis
    y: Axis
    series: Sequence[Series]
    shade: tuple[float, float] | None = None  # a stretch of x, such as the spin-up

    def fitted(self) -> tuple[tuple[tuple[float, float], Ticks], tuple[tuple[float, float], Ticks]]:
        x = np.concatenate([np.empty(0), *(np.asarray(series.x, float) for series in self.series)])
        y = np.concatenate([np.empty(0), *(np.asarray(series.y, float) for series in self.series)])
        return self.x.fitted(x), self.y.fitted(y)


@dataclass(frozen=True)
class Bar:
    label: str
    value: float
    text: str
    colour: int | str = 0
    interval: tuple[float, float] = (math.nan, math.nan)


@dataclass(frozen=True)
class Bars:
    """Horizontal bars from 0."""

    title: str
    label: str
    bars: Sequence[Bar]
    rule: float | None = None  # a value to beat

    def fitted(self) -> tuple[tuple[float, float], Ticks]:
        ends = [min(end, 2 * bar.value) for bar in self.bars for end in (bar.value, bar.interval[1])]
        return Axis(self.label, zero=True).fitted(np.array([*ends, self.rule or 0]))


@dataclass(frozen=True)
class Scale:
    """Bands of colour between `edges`. Values beyond them take the outermost colours."""

    label: str  # with the unit
    edges: Array
    palette: Literal["sequential", "diverging", "heat"] = "sequential"

    @classmethod
    def covering(cls, label: str, *fields: ArrayLike, centred: bool = False) -> "Scale":
        """Round edges that hold all but the extreme values. A centred scale is pale at 0."""
        values = np.concatenate([np.ravel(field) for field in fields]).astype(float)
        values = values[np.isfinite(values)] if np.isfinite(values).any() else np.zeros(1)
        if centred:
            half = round_numbers(0, float(np.quantile(np.abs(values), 0.99)) or 1.0, 7)
            return cls(label, np.concatenate([-half[:0:-1], half]), "diverging")
        low, high = np.quantile(values, [0.005, 0.995]).tolist()
        return cls(label, round_numbers(low, high, MOST_BANDS))

    @property
    def colours(self) -> list[str]:
        return palette(self.palette, len(self.edges) - 1)

    @property
    def ticks(self) -> Ticks:
        """Some of the edges, 0 among them if it is one."""
        step = self.edges[1] - self.edges[0]
        every = math.ceil((len(self.edges) - 1) / 7)
        return [(edge, tick_text(edge)) for edge in self.edges if round(edge / step) % every == 0]

    def bands(self, values: ArrayLike) -> np.ndarray:
        values = np.asarray(values)
        bands = np.zeros(values.shape, np.uint8)
        for edge in self.edges[1:-1].tolist():  # for so few, much faster than a search
            bands += values > edge
        return bands


@dataclass(frozen=True)
class Map:
    """A global field with coastlines."""

    title: str
    values: ArrayLike  # (lat, lon)
    lat: ArrayLike  # degrees, increasing
    lon: ArrayLike  # degrees, evenly spaced round the circle
    scale: Scale
    sites: ArrayLike | None = None  # (site, 2): latitudes and longitudes to mark
    site_values: ArrayLike | None = None  # colour the marks on the same scale


@dataclass(frozen=True)
class Image:
    """Cells between the limits of two axes, the first row at the bottom."""

    title: str
    values: ArrayLike
    x: Axis
    y: Axis
    scale: Scale


@dataclass(frozen=True)
class Heat:
    """A grid of labelled cells, the first row on top. A cell without a value shows only its text."""

    title: str
    x_label: str
    columns: Sequence[str]
    y_label: str
    rows: Sequence[str]
    values: Array
    texts: Sequence[Sequence[str]]
    scale: Scale
    best: float = math.nan  # cells of this value are outlined


Panel = Chart | Bars | Map | Image | Heat


@dataclass(frozen=True)
class Figure:
    name: str  # of its exported files
    title: str
    panels: Sequence[Panel]
    caption: str = ""

    @property
    def legend(self) -> list[Series]:
        series = [one for panel in self.panels if isinstance(panel, Chart) for one in panel.series]
        drawn = [one for one in series if one.label and np.isfinite(np.asarray(one.y, float)).any()]
        return list({one.label: one for one in drawn}.values())

    @property
    def columns(self) -> int:
        """Of panels, where there is room."""
        count = len(self.panels)
        return min(count, 2) if count == 4 or isinstance(self.panels[0], Map | Image) else min(count, 3)
