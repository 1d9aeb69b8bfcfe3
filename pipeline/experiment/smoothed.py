"""Scores of a smoother, whose estimate of a cycle comes some cycles later."""

from collections.abc import Callable

from pipeline.experiment.cycle import Cycle
from pipeline.experiment.experiment import Experiment
from pipeline.experiment.tables import GrowingTable
from pipeline.geometry import Geometry
from pipeline.models import Memory
from pipeline.observations import Network
from pipeline.scores.fields import Scorer


class SmoothedScores:
    """`memory` holds the truths that still wait for their estimate, and goes in the checkpoint."""

    def __init__(self, experiment: Experiment, memory: Memory) -> None:
        self._experiment, self.memory = experiment, memory

    def add(self, cycle: Cycle, errors: GrowingTable, scorer: Callable[[Geometry, Network], Scorer]) -> None:
        experiment, smoothed = self._experiment, cycle.analysis.smoothed
        if not (lag := experiment.config.method.smoothing_lag):
            return
        if cycle.truth:
            self.memory[f"state/{cycle.number}"] = cycle.truth.state
            self.memory[f"valid/{cycle.number}"] = cycle.truth.valid
        past = cycle.number - lag
        if f"state/{past}" not in self.memory:
            return
        truth = self.memory.pop(f"state/{past}"), self.memory.pop(f"valid/{past}")
        if smoothed and cycle.observations:
            rows = scorer(experiment.geometry, cycle.observations.network).rows(
                "smoothed", smoothed.mean, smoothed.variance, *truth
            )
            errors.add(rows, past, experiment.schedule.label(past))
