"""The objective along each parameter, or the way that the iterations took."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from pipeline.estimation.result import Estimate

COLUMNS = 3
BLUE, ORANGE = "#0072b2", "#d55e00"
LABELS = {"alpha": "α, on the forecast covariance", "beta": "β, on Q", "Q": "Q, mean variance"}


def draw(result: Estimate) -> Figure:
    columns = {name: np.array([row[name] for row in result.history]) for name in result.history[0]}
    clock = next((name for name in ("iteration", "cycle") if name in columns), None)
    names = [name for name in result.values if name in columns]
    last_panel = bool(result.objective) if clock else len(names) == 2
    count = len(names) + last_panel
    width, height = min(count, COLUMNS), -(-count // COLUMNS)
    figure = Figure(figsize=(4.6 * width, 3.5 * height), layout="constrained")
    panels = [figure.add_subplot(height, width, index + 1) for index in range(count)]
    for name, axes in zip(names, panels, strict=False):
        value, error, label = result.values[name], result.uncertainty[name], LABELS.get(name, name)
        if clock:
            axes.plot(columns[clock], columns[name], color=BLUE)
            if (spread := columns.get(f"{name} spread")) is not None:
                axes.fill_between(
                    columns[clock],
                    columns[name] - spread,
                    columns[name] + spread,
                    color=BLUE,
                    alpha=0.2,
                    lw=0,
                )
            axes.set(xlabel=clock, ylabel=label)
        else:
            _profile(axes, columns[name], columns[result.objective], joined=len(names) == 1)
            axes.set(xlabel=label, ylabel=result.objective)
        if isinstance(value, float):
            line, band = (axes.axhline, axes.axhspan) if clock else (axes.axvline, axes.axvspan)
            line(value, color=ORANGE, lw=1)
            band(value - (error or 0), value + (error or 0), color=ORANGE, alpha=0.2, lw=0)
            axes.set_title(f"{name} = {value:.4g}" + (f" ± {error:.2g}" if error else ""))
    if last_panel and clock:
        panels[-1].plot(columns[clock], columns[result.objective], ".-", color=BLUE)
        panels[-1].set(xlabel=clock, ylabel=result.objective)
    elif last_panel:
        scores = columns[result.objective]
        low, high = np.percentile(scores[np.isfinite(scores)], (10, 90))
        dots = panels[-1].scatter(columns[names[0]], columns[names[1]], c=scores, vmin=low, vmax=high)
        panels[-1].plot(*result.values.values(), "+", color=ORANGE, ms=14)
        panels[-1].set(xlabel=LABELS.get(names[0], names[0]), ylabel=LABELS.get(names[1], names[1]))
        figure.colorbar(dots, label=result.objective, extend="both")
    return figure


def _profile(axes: Axes, values: np.ndarray, scores: np.ndarray, joined: bool) -> None:
    """A filter that lost the truth would flatten the rest of the curve, so it is a cross at the foot."""
    finite = np.isfinite(scores)
    middle = np.median(scores[finite])
    shown = np.abs(scores - middle) <= 30 * np.percentile(np.abs(scores[finite] - middle), 75, method="lower")
    order = np.argsort(values[shown])
    axes.plot(values[shown][order], scores[shown][order], ".-" if joined else ".", color=BLUE)
    if not shown.all():
        foot = np.full((~shown).sum(), 0.03)
        axes.plot(
            values[~shown],
            foot,
            "x",
            color="grey",
            transform=axes.get_xaxis_transform(),
            label="off the scale",
        )
        axes.legend()
    if values.min() > 0 and values.max() > 20 * values.min():
        axes.set_xscale("log")
