"""Every method with nothing but its defaults: its score, and what a whole cycle costs."""

import time
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from benchmarks.table import duration, line
from pipeline.experiment import Experiment, cycles, load_config
from pipeline.kernels import one_blas_thread
from pipeline.methods import METHODS

HEADER = line("method", "Lorenz-96", "cost", "Lorenz-63", "cost") + "\n" + line(*["---"] * 5)
NONLINEAR_METHODS = [name for name in METHODS if name != "kf"]


class Outcome(NamedTuple):
    rmse: float
    free_run_rmse: float
    seconds: float  # of CPU per cycle, with the simulation of truth and observations


def with_defaults(model: str, method: str) -> Outcome:
    experiment = Experiment(load_config(None, {"model.name": model, "method.name": method}))
    with one_blas_thread:
        loop = cycles(experiment)
        free = next(loop).background.mean[None]
        began = time.process_time()
        results = [(cycle.leg, cycle.truth.state, cycle.analysis.mean) for cycle in loop if cycle.truth]
        seconds = (time.process_time() - began) / len(results)
    misses = []
    for leg, truth, analysis in results:
        free = experiment.model.forecast(free, leg, {})
        misses.append([analysis - truth, free[0] - truth])
    scored = np.array(misses[experiment.config.cycle.spinup - 1 :])
    rmse, free_run_rmse = np.sqrt((scored**2).mean(axis=2)).mean(axis=0)
    return Outcome(rmse, free_run_rmse, seconds)


def rows() -> Iterator[str]:
    for method in NONLINEAR_METHODS:
        outcomes = [with_defaults(model, method) for model in ("lorenz96", "lorenz63")]
        yield line(method, *(cell for one in outcomes for cell in (f"{one.rmse:.2f}", duration(one.seconds))))
