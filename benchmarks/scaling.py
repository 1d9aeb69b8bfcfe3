"""Cost and memory as the job grows. The exponent is that of the cost in the size, from the row above."""

import math
import time
from collections.abc import Iterator
from typing import Any

from benchmarks.analysis import FILTERS, configuration
from benchmarks.experiment import fill_caches, run_command
from benchmarks.processes import call
from benchmarks.table import duration, line

HEADER = "| job | forecast | exponent | analysis | exponent | peak memory |\n" + "|---" * 6 + "|"
POINTS = {"t21": 64 * 32, "t30": 96 * 48, "t47": 144 * 72, "t63": 192 * 96, "t106": 320 * 160}
FIXED_LENGTHS = {"method.length": 700, "method.vertical_length": 0.25}  # the defaults grow with the ensemble

Job = tuple[str, float, dict[str, Any]]  # label, size, settings


def cycle_seconds(settings: dict[str, Any]) -> tuple[float, float]:
    """Of the forecast and of the analysis with all its parts, in the fastest cycle after the first."""
    from unittest.mock import patch

    from pipeline.experiment import Experiment, cycles

    with patch("pipeline.experiment.cycle.perf_counter", time.process_time):
        loop = cycles(Experiment(configuration({"cycle.count": 2} | settings)))
        parts = list(map(lambda cycle: (cycle.forecast_seconds, cycle.analysis_seconds), loop))  # noqa: C417
    forecasts, analyses = zip(*parts[1:], strict=True)
    return min(forecasts), min(analyses)


def series() -> Iterator[list[Job]]:
    for name, label in FILTERS.items():
        method = {"method.name": name}
        sizes = (80, 240, 800) if name == "letkf" else (80, 800)
        for kind, lengths in {"fixed": FIXED_LENGTHS, "default": {}}.items():
            if lengths or name == "letkf":
                settings = method | lengths
                yield [
                    (f"{label}, {kind} lengths, {n} members", n, settings | {"ensemble.size": n})
                    for n in sizes
                ]
        grids = ("t21", "t30", "t47", "t63", "t106") if name == "letkf" else ("t21", "t63")
        yield [
            (f"{label}, {grid.upper()}, 80 members", POINTS[grid], method | {"model.resolution": grid})
            for grid in grids
        ]
        ring = method | {"model.name": "lorenz96", "truth.source": "twin", "cycle.count": 30}
        sizes = (40, 400, 4000, 40000) if name == "letkf" else (40, 4000, 40000)
        yield [(f"{label}, Lorenz-96, {n:,} variables", n, ring | {"model.size": n}) for n in sizes]


def rows() -> Iterator[str]:
    fill_caches()
    for jobs in series():
        last_size, last = 0.0, (0.0, 0.0)
        for label, size, settings in jobs:
            usage = call(cycle_seconds, settings)
            cells = []
            for seconds, before in zip(usage.result, last, strict=True):
                exponent = f"{math.log(seconds / before, size / last_size):.2f}" if before else ""
                cells += [duration(seconds), exponent]
            yield line(label, *cells, f"{usage.megabytes:,.0f} MB")
            last_size, last = size, usage.result
    for count in (30, 300):
        usage = run_command({"cycle.count": count, "ensemble.size": 20}, 1)
        label = (
            f"the whole command, 20 members, {count} cycles: {duration(usage.cpu_seconds / count)} a cycle"
        )
        yield line(label, "", "", "", "", f"{usage.megabytes:,.0f} MB")
