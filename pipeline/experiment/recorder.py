"""Scores each cycle against the truth and the yardsticks, and writes the run folder's tables and states."""

from functools import lru_cache
from pathlib import Path
from time import perf_counter

import numpy as np

from pipeline.experiment.checkpoint import Checkpoint, prefixed, unprefixed
from pipeline.experiment.cycle import Cycle
from pipeline.experiment.divergence import count_lost_cycles
from pipeline.experiment.experiment import Experiment
from pipeline.experiment.smoothed import SmoothedScores
from pipeline.experiment.states import state_writer, write_estimates
from pipeline.experiment.streams import Stream
from pipeline.experiment.tables import GrowingTable
from pipeline.geometry import Array
from pipeline.models import Memory
from pipeline.observations import Batch
from pipeline.observations.record import ObservationRecord
from pipeline.observations.scores import FATE_COLUMNS, fate_rows, withheld_rows
from pipeline.scores import diagnostics
from pipeline.scores.fields import SCORE_COLUMNS, Scorer
from pipeline.text import as_text

TABLES = {
    "errors": SCORE_COLUMNS,
    "cycles": ("status", "source", "checksum"),
    "timing": ("forecast_seconds", "analysis_seconds", "output_seconds"),
    "innovations": diagnostics.INNOVATION_COLUMNS,
    "fates": FATE_COLUMNS,
    "ensemble": diagnostics.ENSEMBLE_COLUMNS,
    "ranks": diagnostics.RANK_COLUMNS,
    "estimates": diagnostics.ESTIMATE_COLUMNS,
}

_scorer = lru_cache(maxsize=1)(Scorer)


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
        first_cycle = checkpoint.restart.number + 1 if checkpoint else 0
        self._states = state_writer(folder, experiment, first_cycle)
        self._observations = ObservationRecord(folder, experiment.geometry, first_cycle)
        self._free_run = record.get("free_run", np.empty(0))
        self._free_memory = unprefixed("free_run/", record)
        self._smoothed = SmoothedScores(experiment, unprefixed("smoothed/", record))
        self._lost_streak = record.get("lost_streak", np.zeros(len(experiment.geometry.variables), int))

    def add(self, cycle: Cycle) -> None:
        began = perf_counter()
        experiment, truth, observations = self._experiment, cycle.truth, cycle.observations
        if cycle.number == 0:
            self._free_run = cycle.background.mean[None]
        else:
            self._free_run = experiment.model.forecast(self._free_run, cycle.leg, self._free_memory)
        key = cycle.number, experiment.schedule.label(cycle.number)
        if observations:
            self._lost_streak = count_lost_cycles(
                self._lost_streak, cycle.background.mean, self._free_run[0], observations, experiment.geometry
            )
            self._tables["innovations"].add(
                diagnostics.innovation_rows(
                    cycle.background, cycle.analysis, observations, experiment.geometry
                ),
                *key,
            )
            self._tables["estimates"].add(
                diagnostics.estimate_rows(cycle.analysis, experiment.geometry), *key
            )
            origin = (as_text(truth.source), truth.checksum) if truth else ("observations alone", "")
            self._tables["cycles"].add([("analysed", *origin)], *key)
        else:
            self._tables["cycles"].add([("missing", "", "")], *key)
        if cycle.batch:
            self._score(cycle, cycle.batch, key)
            self._add_observations(cycle, cycle.batch, key)
        self._smoothed.add(cycle, self._tables["errors"], _scorer)
        self._states.add(cycle)
        self._tables["timing"].add(
            [(cycle.forecast_seconds, cycle.analysis_seconds, perf_counter() - began)], *key
        )

    def _score(self, cycle: Cycle, batch: Batch, key: tuple[int, str]) -> None:
        background, analysis, geometry = cycle.background, cycle.analysis, self._experiment.geometry
        estimates: dict[str, tuple[Array, Array | None]] = {
            "background": (background.mean, background.variance),
            "analysis": (analysis.mean, analysis.variance),
            "free_run": (self._free_run[0], None),
            "interpolation": (self._experiment.observer.interpolate(batch), None),
        }
        self._tables["errors"].add(withheld_rows(batch, estimates, geometry), *key)
        if (truth := cycle.truth) is None or not truth.valid.any():
            return
        scorer = _scorer(geometry, batch.offered.network)
        for estimate, (mean, variance) in estimates.items():
            self._tables["errors"].add(scorer.rows(estimate, mean, variance, truth.state, truth.valid), *key)
        rng = self._experiment.rng(Stream.DIAGNOSTICS, cycle.number)
        scores, ranks = diagnostics.ensemble_rows(background, truth.state, truth.valid, geometry, rng)
        self._tables["ensemble"].add(scores, *key)
        self._tables["ranks"].add(ranks, *key)

    def _add_observations(self, cycle: Cycle, batch: Batch, key: tuple[int, str]) -> None:
        experiment, background = self._experiment, cycle.background
        fates = batch.final_fates(cycle.analysis.assimilated)
        self._tables["fates"].add(fate_rows(batch, fates, experiment.geometry), *key)
        if experiment.config.observations.record:
            states = background.mean, background.variance, cycle.analysis.mean
            self._observations.add(
                cycle.number, experiment.schedule.date(cycle.number), batch, fates, *states
            )

    def save_estimates(self, cycle: Cycle) -> None:
        if cycle.analysis.estimates:
            write_estimates(self._folder / "estimates.nc", cycle, self._experiment.geometry)

    def save(self) -> Memory:
        """Write what is held back. The result goes in the checkpoint."""
        self._states.save()
        self._observations.save()
        for table in self._tables.values():
            table.save()
        return {
            "free_run": self._free_run,
            "lost_streak": self._lost_streak,
            **prefixed("free_run/", self._free_memory),
            **prefixed("smoothed/", self._smoothed.memory),
            **{f"bytes/{name}": np.array(table.size) for name, table in self._tables.items()},
        }
