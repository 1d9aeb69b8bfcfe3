"""From a run folder to an analysis ensemble, and from there forwards in time."""

import math
from collections.abc import Iterator
from datetime import datetime
from itertools import count

import numpy as np

from pipeline.errors import DivergenceError, InputError
from pipeline.experiment import Experiment, Run, load_config
from pipeline.experiment.checkpoint import Checkpoint
from pipeline.experiment.cycle import Restart
from pipeline.experiment.divergence import require_finite
from pipeline.experiment.run_folder import CHECKPOINT_FILE, CONFIG_FILE, ENSEMBLES_FOLDER
from pipeline.experiment.streams import Stream
from pipeline.methods import Belief, Window, correction
from pipeline.models import Leg
from pipeline.times import format_time, time_stamp

# Much of a learnt bias belongs to the weather of its days. Kept up for two weeks, it blows the model up.
BIAS_HOLD_HOURS, BIAS_FADE_HOURS = 48, 48


def experiment_of(run: Run) -> Experiment:
    if run.provenance["status"] == "diverged":
        raise InputError(f"the run in {run.path} diverged; name one that did not")
    return Experiment(load_config(run.path / CONFIG_FILE))


def require_whole_record(run: Run, experiment: Experiment) -> None:
    """For what cycles the run again from its start."""
    if experiment.config.truth.source == "archive" and next(experiment.snapshots()) is None:
        raise InputError(
            f"{run.path} has to be cycled again from {experiment.schedule.label(0)}, which "
            f"{experiment.config.truth.archive} no longer holds; ingest its times again, or make a new run"
        )


def stored_analysis(run: Run, experiment: Experiment, time: datetime | None) -> Restart:
    """The last analysis ensemble, or one that `ensemble.keep` asked for."""
    if (
        time
        and (kept := run.path / ENSEMBLES_FOLDER / f"{time_stamp(time)}.npz").exists()
        and not time.minute
    ):
        return Checkpoint.read(kept).restart
    if not (run.path / CHECKPOINT_FILE).exists():
        raise InputError(f"{run.path} has no {CHECKPOINT_FILE}; finish the run first")
    last = Checkpoint.read(run.path / CHECKPOINT_FILE).restart
    last_time = experiment.schedule.date(last.number)
    if time is None or time == last_time:
        return last
    assert last_time is not None
    stamps = sorted(
        {time_stamp(last_time), *(path.stem for path in run.path.glob(f"{ENSEMBLES_FOLDER}/*.npz"))}
    )
    raise InputError(
        f"{run.path} kept no ensemble of {format_time(time)}, only of {', '.join(stamps[-8:])}; run it in a "
        f"new folder with --set ensemble.keep={format_time(time)}"
    )


def run_forwards(experiment: Experiment, start: Restart) -> Iterator[Belief]:
    """The ensemble after one cycle, two cycles and so on, with the method's bias correction and noise.

    The surface stays as it was at the start. Adaptive inflation is left out: it makes up for what each
    analysis takes away, and would compound without one.
    """
    memory = {key: value for key, value in start.analysis.memory.items() if key != "inflation"}
    belief, time = Belief(start.analysis.members, memory), experiment.schedule.time
    for number in count(start.number + 1):
        leg = Leg(time(number - 1), time(number), start.surface)
        if (
            experiment.model.dated
            and correction.MEANS in belief.memory
            and leg.start - time(start.number) >= BIAS_HOLD_HOURS
        ):
            faded = belief.memory[correction.MEANS] * math.exp(-leg.duration / BIAS_FADE_HOURS)
            belief = Belief(belief.members, belief.memory | {correction.MEANS: faded})
        window = Window(experiment.model, leg, experiment.rng(Stream.METHOD, number))
        try:
            with np.errstate(over="ignore", invalid="ignore"):
                belief = experiment.config.method.forecast(belief, window)
                require_finite(belief, "forecast", experiment.geometry)
        except DivergenceError as error:
            raise DivergenceError(
                f"the forecast failed before {experiment.schedule.label(number)}: {error}"
            ) from None
        yield belief
