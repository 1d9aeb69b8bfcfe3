"""Scores of a forecast against the run's truth, on true pressure levels."""

from collections.abc import Iterator
from datetime import timedelta
from functools import cached_property

import numpy as np

from pipeline.experiment import Experiment, replace_settings
from pipeline.experiment.truth import ArchivedTruth, Snapshot
from pipeline.forecast.pressure_levels import on_pressure_levels
from pipeline.forecast.quantities import Weather, describe, members_of, spread_of
from pipeline.geometry import Array
from pipeline.ingest import Archive
from pipeline.models.base import hours_to_date
from pipeline.observations.operator import Terrain
from pipeline.scores.diagnostics import crps
from speedy.grid import FIELDS, LEVELS_HPA

COLUMNS = (
    "variable", "level", "region", "unit", "rmse", "bias", "spread", "correlation", "crps",
    "persistence_rmse", "persistence_correlation", "persistence_crps",
)  # fmt: skip
REGIONS = {"globe": (-90, 90), "north": (20, 90), "tropics": (-20, 20), "south": (-90, -20)}
CLIMATE_STATES = 40
_SCORED = (*((name, level) for name in "ztuvq" for level in LEVELS_HPA), ("mslp", None), ("ps", None))
Row = tuple[object, ...]


def later_truths(experiment: Experiment, first_cycle: int) -> Iterator[Snapshot | None]:
    """The truth from this cycle on, also beyond the run's end."""
    config = experiment.config
    if config.truth.source == "none":
        start, interval = (
            hours_to_date(experiment.schedule.start),
            timedelta(hours=experiment.schedule.interval),
        )
        archive = Archive(config.truth.archive, config.values()["model.resolution"])
        return ArchivedTruth(archive, frozenset(archive.times()), start, interval).snapshots(first_cycle)
    return Experiment(replace_settings(config, {"observations.leap": False})).snapshots(first_cycle)


class Verifier:
    """Anomalies are taken from the model's own climate at `time`, since no observed one is shipped."""

    def __init__(self, experiment: Experiment, terrain: Terrain, time: float) -> None:
        self._experiment, self._terrain, self._time = experiment, terrain, time
        lat = experiment.geometry.points[:, 0]
        inside = np.array([(south < lat) & (lat <= north) for south, north in REGIONS.values()])
        self._areas = inside * experiment.geometry.area_weights

    @cached_property
    def _climate(self) -> Weather:
        states = self._experiment.model.climate(CLIMATE_STATES, self._time, np.random.default_rng(0))
        return {name: values.mean(axis=0, keepdims=True) for name, values in self._weather(states).items()}

    def _weather(self, states: Array) -> Weather:
        fields = states.reshape(len(states), -1, *self._terrain.grid.shape)[:, : len(FIELDS)]
        return on_pressure_levels(fields, self._terrain.orography)

    def rows(self, weather: Weather, truth: Snapshot, first_truth: Snapshot | None) -> Iterator[Row]:
        """Rows of COLUMNS. Points below the true ground, and levels that the truth lacks, are left out."""
        true, kept = self._weather(truth.state[None]), first_truth and self._weather(first_truth.state[None])
        for variable, level in _SCORED:
            if not _is_known(truth, variable, level):
                continue
            name = f"{variable}{level or ''}"
            members = members_of(weather, name).reshape(len(weather["ps"]), -1)
            actual, normal = (members_of(source, name).ravel() for source in (true, self._climate))
            persisted = np.full_like(actual, np.nan)
            if kept and first_truth and _is_known(first_truth, variable, level):
                persisted = members_of(kept, name).ravel()
            weights = self._areas * (true["ps"].ravel() > 100 * (level or 0))
            weights /= weights.sum(axis=1, keepdims=True)
            mean = members.mean(axis=0)
            scores = (
                np.sqrt(weights @ (mean - actual) ** 2),
                weights @ (mean - actual),
                np.sqrt(weights @ spread_of(members) ** 2),
                correlation(mean - normal, actual - normal, weights),
                weights @ crps(np.ascontiguousarray(members.T), actual),
                np.sqrt(weights @ (persisted - actual) ** 2),
                correlation(persisted - normal, actual - normal, weights),
                weights @ np.abs(persisted - actual),
            )
            for region, *figures in zip(REGIONS, *scores, strict=True):
                yield variable, level, region, describe(name).unit, *figures


def correlation(first: Array, second: Array, weights: Array) -> Array:
    """Centred, for each row of weights."""
    a, b = (values - (weights @ values)[:, None] for values in (first, second))
    ab, aa, bb = (np.sum(weights * product, axis=1) for product in (a * b, a * a, b * b))
    return ab / np.sqrt(np.where(aa * bb > 0, aa * bb, np.nan))


def _is_known(truth: Snapshot, variable: str, level: int | None) -> bool:
    needed = {"z": ("t", level), "mslp": ("t", LEVELS_HPA[-1])}.get(variable, (variable, level))
    return bool(truth.valid[FIELDS.index(needed)])
