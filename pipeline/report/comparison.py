"""Ranks entries by one measure of error, and says which differences are real.

The measure is that of the skill score: each field's mean RMSE over a reference, averaged over a variable's
five lowest levels, then the geometric mean of the variables. All entries share the reference, so a denser
network ranks higher even though it also makes interpolation harder to beat.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from pathlib import Path

import numpy as np

from pipeline.errors import InputError
from pipeline.geometry import Array
from pipeline.report.bootstrap import Ratio, Resampling, block_length
from pipeline.report.entries import Entry, FieldKey, read_entries
from pipeline.scores.summary import SKILL_LEVELS_HPA, SKILL_VARIABLES

__all__ = ["Comparison", "compare"]

_NOT_SCORED = "it has no truth, and no withheld observation after the spin-up; set observations.withheld"
MOST_BINS = 500  # neighbouring cycles of a longer run are summed before they are drawn


@dataclass(frozen=True)
class MethodResult:
    """A method at its best settings in each case that all the ranked methods finished."""

    name: str
    best: tuple[Entry, ...]  # by case
    logs: Array  # of its error in each draw, averaged over the cases

    @property
    def seconds(self) -> float:
        return float(np.mean([entry.seconds for entry in self.best]))


class Comparison:
    """`ranked` holds the finished entries, least error first, and `unfinished` the others."""

    def __init__(self, entries: Sequence[Entry]) -> None:
        self.entries = entries = [
            replace(entry, status="unscored", message=_NOT_SCORED)
            if entry.status == "done" and not entry.scored
            else entry
            for entry in entries
        ]
        self.unfinished = [entry for entry in entries if entry.status != "done"]
        self.ranked = [entry for entry in entries if entry.status == "done"]
        if not self.ranked:
            return
        histories = [history for entry in self.ranked for history in entry.histories]
        if len({history.points for history in histories}) > 1:
            raise InputError(
                "some of these runs have a truth and some have none; report on one kind at a time"
            )
        shared = set.intersection(*(entry.scored for entry in self.ranked))
        self.units = {field: unit for field, unit in histories[0].units.items() if field in shared}
        if not self.units:
            raise InputError("these runs have no variable in common; report on one model at a time")
        self.fields = list(self.units)
        self._means: dict[tuple[Entry, str, str], list[float]] = {}
        self._lay_out_cycles()
        self._scored = self._skill_fields(self.fields)
        self.resampling = Resampling(self._bin_count, self._block_length(), self._seed_count)
        self._reference = self._common_reference()
        self._logs = {
            entry: _log_score(self._draws(entry, "analysis") / self._reference, self._scored)
            for entry in self.ranked
        }
        self.ranked.sort(key=lambda entry: self._logs[entry][0])

    def between(self, entry: Entry, other: Entry) -> Ratio:
        """The error of `entry` over that of `other`."""
        return self.resampling.ratio(self._logs[entry] - self._logs[other])

    def against(self, entries: Sequence[Entry], yardstick: str, variable: str | None = None) -> Ratio | None:
        """The geometric mean of each entry's error over its own yardstick's; None if one lacks that."""
        logs = []
        for entry in entries:
            ratios = self._draws(entry, "analysis") / self._draws(entry, yardstick)
            known = [field for field, ratio in zip(self.fields, ratios[0], strict=True) if np.isfinite(ratio)]
            chosen = self._skill_fields([field for field in known if variable in (None, field[0])])
            if not chosen:
                return None
            logs.append(_log_score(ratios, chosen))
        return self.resampling.ratio(np.mean(logs, axis=0))

    def mean(self, entry: Entry, estimate: str = "analysis", score: str = "rmse") -> dict[FieldKey, float]:
        """Over the scored cycles and the seeds."""
        if (key := (entry, estimate, score)) not in self._means:
            sums, counts = (part.sum(axis=(0, 1)) for part in self._binned(*key))
            self._means[key] = (sums / np.where(counts > 0, counts, np.nan)).tolist()
        return dict(zip(self.fields, self._means[key], strict=True))

    def spread_ratio(self, entry: Entry) -> float:
        """The analysis spread over the analysis error, averaged like the error."""
        spread, error = (
            np.array([*self.mean(entry, "analysis", name).values()]) for name in ("spread", "rmse")
        )
        with np.errstate(divide="ignore", invalid="ignore"):
            return float(np.exp(_log_score((spread / error)[None], self._scored))[0])

    @cached_property
    def cases(self) -> list[list[Entry]]:
        """Ranked entries that differ only in the method's settings, in the order in which they were given."""
        groups: dict[str, list[Entry]] = {repr(entry.case): [] for entry in self.entries}
        for entry in self.ranked:
            groups[repr(entry.case)].append(entry)
        return [group for group in groups.values() if group]

    @cached_property
    def methods(self) -> list[MethodResult]:
        """Least error first; empty unless two or more methods met in a case.

        The best settings are chosen again in every draw, so that the intervals include the luck of tuning.
        """
        names = list(dict.fromkeys(entry.method for entry in self.ranked))
        cases = [case for case in self.cases if {entry.method for entry in case} == set(names)]
        if len(names) < 2 or not cases:
            return []
        results = []
        for name in names:
            own = [[entry for entry in case if entry.method == name] for case in cases]
            logs = np.mean([np.min([self._logs[entry] for entry in group], axis=0) for group in own], axis=0)
            results.append(MethodResult(name, tuple(group[0] for group in own), logs))
        return sorted(results, key=lambda result: result.logs[0])

    def between_methods(self, method: MethodResult, other: MethodResult) -> Ratio:
        return self.resampling.ratio(method.logs - other.logs)

    def _lay_out_cycles(self) -> None:
        """Runs are paired by time, so that they need not begin together."""
        scored = {
            run.path: history.times[history.cycles >= run.provenance["spinup"]]
            for entry in self.ranked
            for run, history in zip(entry.runs, entry.histories, strict=True)
        }
        times = sorted({time for part in scored.values() for time in part.tolist()}, key=_time_order)
        self.cycle_count = len(times)
        self.same_times = all(part.size == len(times) for part in scored.values())
        self.bin_width = -(-len(times) // MOST_BINS)
        bins = {time: index // self.bin_width for index, time in enumerate(times)}
        self._bins = {
            path: np.array([bins[time] for time in part.tolist()], int) for path, part in scored.items()
        }
        self._bin_count = -(-len(times) // self.bin_width)
        self._seed_count = max(len(entry.runs) for entry in self.ranked)

    def _binned(self, entry: Entry, estimate: str, score: str = "rmse") -> tuple[Array, Array]:
        """Sums and counts, as (seed, bin, field)."""
        sums, counts = np.zeros((2, self._seed_count, self._bin_count, len(self.fields)))
        for seed, (run, history) in enumerate(zip(entry.runs, entry.histories, strict=True)):
            bins = self._bins[run.path]
            series = history.series(estimate, self.fields, score)[history.cycles.size - bins.size :]
            np.add.at(sums[seed], bins, np.nan_to_num(series))
            np.add.at(counts[seed], bins, np.isfinite(series))
        return sums, counts

    def _draws(self, entry: Entry, estimate: str) -> Array:
        """The mean RMSE as (draw, field). An error of exactly zero would have no logarithm."""
        return np.maximum(self.resampling.means(*self._binned(entry, estimate)), 1e-30)

    def _skill_fields(self, fields: Sequence[FieldKey]) -> list[list[int]]:
        """The columns that count, by variable."""
        low = [field for field in fields if field[1] in (0, *SKILL_LEVELS_HPA)] or fields
        chosen = [field for field in low if field[0] in SKILL_VARIABLES] or low
        variables = dict.fromkeys(variable for variable, _ in chosen)
        return [[self.fields.index(field) for field in chosen if field[0] == name] for name in variables]

    def _block_length(self) -> int:
        def log_series(entry: Entry, estimate: str) -> Array:
            sums, counts = (part.sum(axis=0) for part in self._binned(entry, estimate))
            return _log_score(np.maximum(sums, 1e-30) / np.where(counts > 0, counts, np.nan), self._scored)

        series = np.array([log_series(entry, "analysis") for entry in self.ranked])
        differences = series[1:] - series[0] if len(series) > 1 else series
        usable = differences[np.isfinite(differences).any(axis=1)]
        return block_length(usable if usable.size else series)

    def _common_reference(self) -> Array:
        """By field: the entries' mean error of interpolation, or failing that of their analyses."""
        for estimate in ("interpolation", "analysis"):
            reference = np.mean([list(self.mean(entry, estimate).values()) for entry in self.ranked], axis=0)
            if all(np.isfinite(reference[columns]).all() for columns in self._scored):
                break
        return np.maximum(reference, 1e-30)


def compare(*folders: str | Path) -> Comparison:
    """Compare the runs in these folders of runs or sweeps."""
    return Comparison(read_entries(folders))


def _log_score(ratios: Array, columns_by_variable: list[list[int]]) -> Array:
    return np.mean([np.log(ratios[:, columns].mean(axis=1)) for columns in columns_by_variable], axis=0)


def _time_order(time: str) -> tuple[float, str]:
    try:
        return float(time), ""
    except ValueError:
        return 0.0, time
