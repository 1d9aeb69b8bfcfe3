"""Scores against the withheld observations, and the count of each fate."""

from collections.abc import Iterator, Mapping
from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import NDArray

from pipeline.geometry import Array, Geometry
from pipeline.observations.batch import Batch, Fate

if TYPE_CHECKING:
    import pandas as pd

FATE_COLUMNS = ("variable", *(fate.name.lower() for fate in Fate))
Row = tuple[object, ...]


def withheld_rows(
    batch: Batch, estimates: Mapping[str, tuple[Array, Array | None]], geometry: Geometry
) -> Iterator[Row]:
    """Rows of errors.csv for estimates given as mean and variance. Each observation counts the same."""
    rows = np.flatnonzero(batch.fates == Fate.WITHHELD)
    if not rows.size:
        return
    nearest, size = batch.network.field[rows], len(geometry.fields)
    counts = np.bincount(nearest, minlength=size)
    for estimate, (mean, variance) in estimates.items():
        error = batch.network.observe(mean)[rows] - batch.values[rows]
        spread = np.zeros(rows.size) if variance is None else batch.network.observe(np.sqrt(variance))[rows]
        means = [
            np.bincount(nearest, term, size) / np.maximum(counts, 1) for term in (error**2, error, spread**2)
        ]
        for field, count, square, bias, expected in zip(geometry.fields, counts, *means, strict=True):
            if count and field.time_level == 0 and np.isfinite(square):
                scale = field.scale
                scores = (
                    scale * square**0.5,
                    scale * bias,
                    None if variance is None else scale * expected**0.5,
                )
                yield estimate, field.variable, field.level, "withheld", *scores, field.unit


def fate_rows(batch: Batch, fates: NDArray[np.int8], geometry: Geometry) -> Iterator[Row]:
    """Rows of FATE_COLUMNS."""
    by_field = np.bincount(
        batch.network.field * len(Fate) + fates, minlength=len(geometry.fields) * len(Fate)
    )
    totals: dict[str, np.ndarray] = {}
    for field, counts in zip(geometry.fields, by_field.reshape(-1, len(Fate)), strict=True):
        totals[field.variable] = totals.get(field.variable, 0) + counts
    return ((variable, *counts.tolist()) for variable, counts in totals.items() if counts.any())


def observation_notes(fates: "pd.DataFrame", scored_points: set[str]) -> list[str]:
    """For the end of a run: what was set aside, and what took the place of a truth."""
    counts = {fate: int(fates[fate.name.lower()].sum()) for fate in Fate}
    notes = []
    if counts[Fate.USED] < sum(counts.values()):
        parts = ", ".join(f"{count:,} {fate.words}" for fate, count in counts.items() if count)
        notes.append(f"of the observations, {parts}; see fates.csv")
    if not scored_points:
        notes.append("there is no truth and nothing withheld to score against; set observations.withheld")
    elif "all" not in scored_points:
        notes.append("the errors are against the withheld observations, and include their own errors")
    return notes
