"""Scores each cycle against the truth and the yardsticks, and writes the run folder's tables and states."""

from pathlib import Path
from time import perf_counter

import numpy as np

from pipeline.experiment.checkpoint import Checkpoint, prefixed, unprefixed
from pipeline.experiment.cycle import Cycle
from pipeline.experiment.divergence import count_lost_cycles
from pipeline.experiment.experiment import Experiment
from pipeline.experiment.states import state_writer, write_estimates
from pipeline.experiment.streams import Stream
from pipeline.experiment.tables import GrowingTable, as_text
from pipeline.experiment.truth import Snapshot
from pipeline.geometry import Array
from pipeline.models import Memory
from pipeline.observations import Observations
from pipeline.observations.interpolation import GridInterpolation
from pipeline.report import diagnostics
from pipeline.report.scores import SCORE_COLUMNS, Scorer

TABLES = {
    "errors": SCORE_COLUMNS,
    "cycles": ("status", "source", "checksum"),
    "timing": ("forecast_seconds", "analysis_seconds", "output_seconds"),
    "innovations": diagnostics.INNOVATION_COLUMNS,
    "ensemble": diagnostics.ENSEMBLE_COLUMNS,
    "ranks": diagnostics.RANK_COLUMNS,
    "estimates": diagnostics.ESTIMATE_COLUMNS,
}


class Recorder:
    def __init__(self, folder: Path, experiment: Experiment, checkpoint: Checkpoint | None) -> None:
        record = checkpoint.record if checkpoint else {}
        self._folder, self._experiment = folder, experiment
        self._tables = {
            name: GrowingTable(
                folder / f"{name}.csv", ("cycle", "time", *columns), int(record.get(f"bytes/{name}", 0))
            )
            for name, columns in TABLES.items()
        }
        self._states = state_writer(folder, experiment, checkpoint.restart.number + 1 if checkpoint else 0)
        self._scorer = Scorer(experiment.geometry, experiment.network)
        self._interpolate = GridInterpolation(experiment.network, experiment.geometry)
        self._free_run = record.get("free_run", np.empty(0))
        self._free_memory = unprefixed("free_run/", record)
        self._lost_streak = record.get("lost_streak", np.zeros(len(experiment.geometry.variables), int))

    def add(self, cycle: Cycle) -> None:
        began = perf_counter()
        experiment, truth, observations = self._experiment, cycle.truth, cycle.observations
        if cycle.number == 0:
            self._free_run = cycle.background.mean[None]
        else:
            self._free_run = experiment.model.forecast(self._free_run, cycle.leg, self._free_memory)
        key = cycle.number, experiment.schedule.label(cycle.number)
        if truth and observations:
            self._lost_streak = count_lost_cycles(
                self._lost_streak, cycle.background.mean, self._free_run[0], observations, experiment.geometry
            )
            self._score(cycle, truth, observations, key)
            self._tables["cycles"].add([("analysed", as_text(truth.source), truth.checksum)], *key)
        else:
            self._tables["cycles"].add([("missing", "", "")], *key)
        self._states.add(cycle)
        self._tables["timing"].add(
            [(cycle.forecast_seconds, cycle.analysis_seconds, perf_counter() - began)], *key
        )

    def _score(self, cycle: Cycle, truth: Snapshot, observations: Observations, key: tuple[int, str]) -> None:
        background, analysis, geometry = cycle.background, cycle.analysis, self._experiment.geometry
        estimates: dict[str, tuple[Array, Array | None]] = {
            "background": (background.mean, background.variance),
            "analysis": (analysis.mean, analysis.variance),
            "free_run": (self._free_run[0], None),
            "interpolation": (self._interpolate(observations), None),
        }
        for estimate, (mean, variance) in estimates.items():
            self._tables["errors"].add(
                self._scorer.rows(estimate, mean, variance, truth.state, truth.valid), *key
            )
        self._tables["innovations"].add(
            diagnostics.innovation_rows(background, analysis, observations, geometry), *key
        )
        self._tables["estimates"].add(diagnostics.estimate_rows(analysis, geometry), *key)
        rng = self._experiment.rng(Stream.DIAGNOSTICS, cycle.number)
        scores, ranks = diagnostics.ensemble_rows(background, truth.state, truth.valid, geometry, rng)
        self._tables["ensemble"].add(scores, *key)
        self._tables["ranks"].add(ranks, *key)

    def save_estimates(self, cycle: Cycle) -> None:
        if cycle.analysis.estimates:
            write_estimates(self._folder / "estimates.nc", cycle, self._experiment.geometry)

    def save(self) -> Memory:
        """Write what is held back. The result goes in the checkpoint."""
        self._states.save()
        for table in self._tables.values():
            table.save()
        return {
            "free_run": self._free_run,
            "lost_streak": self._lost_streak,
            **prefixed("free_run/", self._free_memory),
            **{f"bytes/{name}": np.array(table.size) for name, table in self._tables.items()},
        }
