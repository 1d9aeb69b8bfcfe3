"""Where an experiment meets its observations: the observer, and runs that have no other truth."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from datetime import datetime, timedelta
from pathlib import Path
from typing import Any

import numpy as np

from pipeline.errors import InputError
from pipeline.experiment.config import Config
from pipeline.experiment.truth import ArchivedTruth, Snapshot
from pipeline.geometry import Geometry
from pipeline.models import Model
from pipeline.observations.batch import Observer, Randomness
from pipeline.observations.grid_observer import GridObserver
from pipeline.observations.operator import Terrain
from pipeline.observations.settings import GRID_NETWORKS, SOUNDINGS_FOLDER
from pipeline.times import format_time

_SYNOPTIC = timedelta(hours=6)


def fixed_paths(config: Config) -> dict[str, Any]:
    """The observations' files as absolute paths, so that the run can be continued from anywhere."""
    settings = config.observations
    files = settings.files or (config.truth.archive / SOUNDINGS_FOLDER,) * (settings.network == "igra")

    def absolute(path: Path) -> Path:
        return path.expanduser().resolve()

    return {
        "observations.files": list(map(absolute, files)),
        "observations.stations": settings.stations and absolute(settings.stations),
    }


def make_observer(config: Config, model: Model, rng: Randomness) -> Observer:
    settings = config.observations
    if settings.network in GRID_NETWORKS:
        return GridObserver(settings, model.geometry, rng)

    from pipeline.observations.station_observers import RealObserver, SimulatedRadiosondes

    terrain = terrain_of(config)
    if settings.network == "radiosondes":
        from pipeline.ingest.soundings import station_list

        settings = settings.model_copy(update={"stations": settings.stations or station_list()})
        return SimulatedRadiosondes(settings, model.geometry, terrain, rng)
    return RealObserver(settings, model.geometry, terrain, rng, timedelta(hours=config.cycle.hours or 0))


def terrain_of(config: Config) -> Terrain:
    from speedy import Boundary, Grid

    values = config.values()
    grid = Grid(values["model.resolution"])
    return Terrain(grid, Boundary.load(grid, values.get("model.boundary")).orography)


def observed_window(config: Config) -> tuple[datetime, int]:
    """The first time and the number of cycles of a run on observations alone."""
    from pipeline.observations.real_reports import observed_times

    times = observed_times(
        config.observations.model_copy(update={"files": fixed_paths(config)["observations.files"]})
    )
    if not times:
        raise InputError("observations.files hold no observation whose hour is known; name other files")
    interval, wanted, start = timedelta(hours=config.cycle.hours or 0), config.cycle.count, config.truth.start
    step = interval if not _SYNOPTIC % interval else _SYNOPTIC
    first, last = (
        datetime.min + (time - datetime.min + step / 2) // step * step for time in (times[0], times[-1])
    )
    if start is None and wanted == "all":
        start = first
    elif start is None:
        start = last - min((last - first) // interval, int(wanted) - 1) * interval
    if start > last:
        raise InputError(f"truth.start: the observations end at {format_time(times[-1])}; leave the key out")
    count = (last - start) // interval + 1
    return start, count if wanted == "all" else min(count, int(wanted))


@dataclass(frozen=True)
class NoTruth:
    """Nothing to score against. The archive gives the surface fields of the times that it has."""

    surfaces: ArchivedTruth
    geometry: Geometry
    description = "observations alone, with no gridded truth"

    def snapshots(self, first_cycle: int) -> Iterator[Snapshot]:
        unknown = np.full(self.geometry.size, np.nan), np.zeros(len(self.geometry.fields), bool)
        blank = Snapshot(*unknown, "observations")
        for archived in self.surfaces.snapshots(first_cycle):
            yield replace(blank, surface=archived.surface) if archived else blank
