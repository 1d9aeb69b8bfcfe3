"""What a report compares: runs, or groups of a sweep's runs that differ only in the seed."""

import os
from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import compress
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from pipeline.errors import InputError
from pipeline.experiment.run_folder import PROVENANCE_FILE, Run
from pipeline.experiment.sweep_folder import SWEEP_FILE, Sweep
from pipeline.labels import describe

__all__ = ["Entry", "read_entries"]

#: A variable and its level in hPa, or 0 for none.
FieldKey = tuple[str, int]

_WORST_FIRST = ("failed", "diverged", "waiting", "running", "done")
_WARM_UP_CYCLES = 2
_CHUNK_ROWS = 100_000
_POINTS = ("all", "withheld")  # a run without a truth is scored only against withheld observations
_SCORES = ("rmse", "spread")
_ERROR_COLUMNS = {
    "cycle": np.int64, "time": "category", "estimate": "category", "variable": "category",
    "level": np.float32, "points": "category", "rmse": np.float64, "spread": np.float64,
    "unit": "category",
}  # fmt: skip


@dataclass(frozen=True)
class History:
    """A run's scores over all points, as (cycle, field) by (estimate, "rmse" or "spread"); NaN in gaps."""

    cycles: np.ndarray
    times: np.ndarray  # as written
    units: dict[FieldKey, str]  # in the order of the columns
    scores: dict[tuple[str, str], np.ndarray]
    points: str  # all, or withheld

    @classmethod
    def read(cls, run: Run) -> "History":
        path = run.path / "errors.csv"
        try:
            with pd.read_csv(
                path, usecols=[*_ERROR_COLUMNS], dtype=_ERROR_COLUMNS, chunksize=_CHUNK_ROWS
            ) as parts:
                rows = pd.concat([part[part["points"].isin(_POINTS)] for part in parts])
        except (OSError, ValueError, TypeError) as error:
            raise InputError(f"cannot read {path} ({error}); restore it, or repeat the run") from None
        points = next((kind for kind in _POINTS if (rows["points"] == kind).any()), _POINTS[0])
        rows = rows[rows["points"] == points]
        cycles, first, row = np.unique(rows["cycle"], return_index=True, return_inverse=True)
        variable, names = pd.factorize(rows["variable"])
        levels = rows["level"].fillna(0).to_numpy(int)
        _, examples, column = np.unique(variable * 10**6 + levels, return_index=True, return_inverse=True)
        units = {(str(names[variable[at]]), int(levels[at])): str(rows["unit"].iloc[at]) for at in examples}
        scores = {}
        for estimate in rows["estimate"].unique():
            chosen = (rows["estimate"] == estimate).to_numpy()
            for score in _SCORES:
                scores[estimate, score] = table = np.full((cycles.size, len(units)), np.nan)
                table[row[chosen], column[chosen]] = rows[score].to_numpy()[chosen]
        return cls(cycles, rows["time"].iloc[first].to_numpy(str), units, scores, points)

    def series(self, estimate: str, fields: Sequence[FieldKey], score: str = "rmse") -> np.ndarray:
        """(cycle, field)."""
        series, columns = np.full((self.cycles.size, len(fields)), np.nan), list(self.units)
        if (estimate, score) in self.scores:
            for index, field in enumerate(fields):
                if field in self.units:
                    series[:, index] = self.scores[estimate, score][:, columns.index(field)]
        return series


@dataclass(frozen=True, eq=False)
class Entry:
    label: str
    runs: tuple[Run, ...]  # one for each seed
    values: dict[str, Any]  # the settings that tell it from the others
    status: str
    message: str = ""

    @property
    def run(self) -> Run:
        """The one whose maps and diagnostics are shown."""
        return self.runs[0]

    @cached_property
    def histories(self) -> list[History]:
        return [History.read(run) for run in self.runs]

    @cached_property
    def scored(self) -> set[FieldKey]:
        """The fields that have an analysis error after the spin-up, with every seed."""
        known = []
        for run, history in zip(self.runs, self.histories, strict=True):
            errors = history.series("analysis", list(history.units))[
                history.cycles >= run.provenance["spinup"]
            ]
            known.append(set(compress(history.units, np.isfinite(errors).any(axis=0))))
        return set.intersection(*known)

    @property
    def seconds(self) -> float:
        """Of a cycle's forecast and analysis."""
        return sum(self.cost)

    @cached_property
    def cost(self) -> tuple[float, float]:
        """Mean seconds of a forecast and of an analysis, without the first cycles, which load libraries."""
        tables = [run.table("timing")[["forecast_seconds", "analysis_seconds"]] for run in self.runs]
        steady = [table.iloc[min(_WARM_UP_CYCLES, len(table) - 1) :].mean() for table in tables]
        forecast, analysis = np.mean(steady, axis=0).tolist()
        return forecast, analysis

    @property
    def method(self) -> str:
        return str(self.values.get("method.name") or self.run.settings["method.name"])

    @property
    def truths(self) -> frozenset[str]:
        """For each seed, the settings that its truth depends on, apart from the dates."""
        return frozenset(_truth_settings(run.settings) for run in self.runs)

    @property
    def case(self) -> dict[str, Any]:
        """The part of `values` that is not the method's to choose."""
        return {key: value for key, value in self.values.items() if not key.startswith("method.")}


def _truth_settings(settings: Mapping[str, Any]) -> str:
    source = settings["truth.source"]
    own_model = "truth.model." if any(key.startswith("truth.model.") for key in settings) else "model."
    prefixes = {"twin": (own_model, "seed"), "archive": ("truth.archive",)}.get(source, ())
    return repr(
        [source, *((k.removeprefix("truth."), v) for k, v in settings.items() if k.startswith(prefixes))]
    )


def read_entries(folders: Sequence[str | Path]) -> list[Entry]:
    """From one sweep's folder, or from any mixture of runs and sweeps."""
    paths = list({os.path.realpath(folder): Path(folder) for folder in folders}.values())
    for path in paths:
        if not any((path / name).is_file() for name in (SWEEP_FILE, PROVENANCE_FILE)):
            reason = "is not the folder of a run or a sweep" if path.exists() else "does not exist"
            raise InputError(f"{path} {reason}; name one that `speedy-da run` or `speedy-da sweep` wrote")
    if not paths:
        raise InputError("name at least one folder of a run or a sweep")
    if len(paths) == 1 and (paths[0] / SWEEP_FILE).is_file():
        return _swept_entries(Sweep(paths[0]))
    entries = []
    for path, name in zip(paths, _distinct_names(paths), strict=True):
        if (path / SWEEP_FILE).is_file():
            entries += _swept_entries(Sweep(path), f"{name}: ")
        else:
            facts = Run(path).provenance
            entries.append(Entry(name, (Run(path),), {}, facts["status"], facts.get("message", "")))
    return _with_differing_settings(entries)


def _distinct_names(paths: Sequence[Path]) -> list[str]:
    names = [Path(os.path.abspath(path)).name for path in paths]  # noqa: PTH100  (a link keeps its own name)
    counts = Counter(names)
    return [name if counts[name] == 1 else str(path) for name, path in zip(names, paths, strict=True)]


def _swept_entries(sweep: Sweep, prefix: str = "") -> list[Entry]:
    groups: dict[str, list[tuple[Run, dict[str, Any], str, str]]] = {}
    for swept in sweep.runs:
        run, status, message = sweep.run(swept.name), swept.status, swept.message
        if status == "waiting" and (run.path / PROVENANCE_FILE).is_file():  # the sweep is still under way
            status, message = run.provenance["status"], run.provenance.get("message", "")
        elif status == "done" and not run.path.exists():
            status, message = "waiting", "its folder is gone; the sweep's command makes it again"
        values = {key: value for key, value in swept.values.items() if key != "seed"}
        groups.setdefault(repr(values), []).append((run, values, status, message))
    entries = []
    for group in groups.values():
        _, values, status, message = min(group, key=lambda item: _WORST_FIRST.index(item[2]))
        if status != "done" and len(group) > 1:
            count = sum(item[2] == status for item in group)
            message = f"{count} of {len(group)} seeds" + (f"; {message}" if message else "")
        label = prefix + (describe(values) or f"{len(group)} seeds")
        entries.append(Entry(label, tuple(item[0] for item in group), values, status, message))
    return entries


def _with_differing_settings(entries: list[Entry]) -> list[Entry]:
    settings = [entry.run.settings if entry.status == "done" else None for entry in entries]
    known = [table for table in settings if table is not None]
    keys = dict.fromkeys(key for table in known for key in table)
    differing = [key for key in keys if len({repr(table.get(key)) for table in known}) > 1]
    return [
        Entry(entry.label, entry.runs, {key: table.get(key) for key in differing}, entry.status)
        if table
        else entry
        for entry, table in zip(entries, settings, strict=True)
    ]
