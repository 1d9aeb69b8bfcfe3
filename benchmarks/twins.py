"""The standard Lorenz twin experiments of configs/benchmarks, and their scores."""

import csv
from collections.abc import Iterable
from pathlib import Path
from typing import Any

import numpy as np

from pipeline.experiment import Config, Experiment, cycles, load_config
from pipeline.kernels import one_blas_thread

FOLDER = Path(__file__).parents[1] / "configs" / "benchmarks"
SEEDS = range(5)


def targets() -> dict[str, float]:
    """By configuration: DAPPER's score when it was run again, else the one that it lists."""
    with (FOLDER / "scores.csv").open(encoding="utf-8") as file:
        return {row["configuration"]: float(row["rerun"] or row["listed"]) for row in csv.DictReader(file)}


def benchmark(name: str, settings: dict[str, Any] | None = None) -> Config:
    return load_config(FOLDER / f"{name}.toml", settings or {})


def errors(config: Config) -> np.ndarray:
    """The analysis RMSE of every cycle."""
    with one_blas_thread:
        misses = [one.analysis.mean - one.truth.state for one in cycles(Experiment(config)) if one.truth]
    return np.sqrt(np.mean(np.square(misses), axis=1))


def scores(name: str, seeds: Iterable[int] = SEEDS) -> list[float]:
    """For each seed, the mean of those errors after the spin-up."""
    configs = (benchmark(name, {"seed": seed}) for seed in seeds)
    return [float(errors(config)[config.cycle.spinup :].mean()) for config in configs]
