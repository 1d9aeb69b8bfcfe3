"""A prepared folder, ours or AMLCS's, as an experiment for the cycle."""

from collections.abc import Iterator
from datetime import datetime, timedelta
from pathlib import Path

import numpy as np

from pipeline.errors import InputError
from pipeline.experiment.amlcs.files import read_state, read_surface
from pipeline.experiment.amlcs.model import CALENDAR_START, AmlcsModel
from pipeline.experiment.amlcs.settings import METHODS, Assimilation, Preparation
from pipeline.experiment.config import Config
from pipeline.experiment.experiment import Experiment
from pipeline.experiment.loading import build_config
from pipeline.experiment.resources import require_memory
from pipeline.experiment.schedule import Schedule
from pipeline.experiment.truth import Snapshot, Truth
from pipeline.geometry import Array
from pipeline.methods.modified_cholesky.solvers import LARGEST_BAND
from pipeline.models.base import date_to_hours
from pipeline.times import format_time
from speedy import FIELDS, Grid


class References:
    """The truth of a prepared folder."""

    def __init__(self, folder: Path, preparation: Preparation) -> None:
        self.description = f"the references in {folder}"
        self.paths = [folder / f"snapshots/reference_solution_{k}.nc" for k in range(preparation.cycles)]
        self._model, self._days = AmlcsModel(resolution=preparation.resolution), preparation.days
        self._grid = Grid(preparation.resolution)

    def start(self) -> datetime | None:
        """The date of cycle 0, if the files have dates. Reads them all, to find a bad one at once."""
        times = [read_state(path, self._grid)[1] for path in self.paths]
        start = times[0]
        for cycle, (path, time) in enumerate(zip(self.paths, times, strict=True)):
            expected = start and start + timedelta(days=cycle * self._days)
            if time != expected:
                found, wanted = (format_time(one) if one else "undated" for one in (time, expected))
                raise InputError(
                    f"{path} is {found}, where {self.paths[0].name} and obs_steps call for {wanted}; "
                    f"replace all {len(times)} references, as by `speedy-da amlcs export --days {self._days}`"
                )
        return start

    def snapshots(self, first_cycle: int) -> Iterator[Snapshot]:
        valid = np.ones(len(self._model.geometry.fields), bool)
        for path in self.paths[first_cycle:]:
            yield Snapshot(self._model.vectors(read_state(path, self._grid)[0]), valid, path.name)


class PreparedExperiment(Experiment):
    model: AmlcsModel

    def __init__(self, settings: Assimilation, seed: int) -> None:
        folder = settings.prepared
        if not (folder / "config.csv").is_file():
            raise InputError(
                f"exp_settings: {folder} is not a prepared folder, as it has no config.csv; "
                "run `speedy-da amlcs pre` first, from the same working folder"
            )
        self._preparation = preparation = Preparation.read(folder / "config.csv")
        self._grid = Grid(preparation.resolution)
        config = _config(settings, preparation, seed)
        require_memory(config)
        self._members = [folder / f"ensemble_0/ensemble_member_{e}.nc" for e in range(preparation.members)]
        self._references = References(folder, preparation)
        self.inputs = [*self._references.paths, *self._members]
        if absent := next((path for path in self.inputs if not path.is_file()), None):
            cure = "restore it" if preparation.twin else "supply the states, or prepare with syn_tests True"
            raise InputError(f"{absent} is missing; {cure}")
        self._start = self._references.start()
        super().__init__(config)
        restarts = [folder / f"ensemble_0/fort_{e}.3" for e in range(preparation.members)]
        surfaces = None
        if all(path.exists() for path in restarts):
            surfaces = np.array([read_surface(path, self._grid) for path in restarts])
        changes = {"perpetual_january": self._start is None, "first_surfaces": surfaces}
        self.model = self.model.model_copy(update=changes)

    def _plan(self, config: Config) -> tuple[Schedule, Truth]:
        start, preparation = date_to_hours(self._start or CALENDAR_START), self._preparation
        return Schedule(start, 24.0 * preparation.days, preparation.cycles, True), self._references

    def first_members(self, truth: Snapshot) -> Array:
        members = np.empty((len(self._members), self.geometry.size), np.float32)
        for member, path in zip(members, self._members, strict=True):
            member[:] = self.model.vectors(read_state(path, self._grid)[0])
        return members


def _config(settings: Assimilation, preparation: Preparation, seed: int) -> Config:
    method = {
        "name": METHODS[settings.method],
        "radius": settings.radius,
        "inflation": settings.inflation,
        "vertical_length": 0,
        "variables": "together",
    }
    table = {
        "seed": seed,
        "model": {"name": "amlcs", "resolution": preparation.resolution, "mask": settings.mask or 2},
        "truth": {"source": "twin"},
        "cycle": {"count": preparation.cycles},
        "ensemble": {"size": preparation.members},
        "observations": {
            "stride": settings.stride,
            "variables": list(settings.errors),
            "errors": settings.errors,
        },
        "method": method | (_enkf_mc_settings(settings, preparation) if method["name"] == "enkf-mc" else {}),
    }
    return build_config(table, AmlcsModel)


def _enkf_mc_settings(settings: Assimilation, preparation: Preparation) -> dict[str, object]:
    """The direct solve where its band fits: iterations stall on errors as small as AMLCS's for humidity."""
    grid = Grid(preparation.resolution)
    width = {1: 10, 2: 1, 3: 2}[settings.mask or 2] * 4 * settings.radius * grid.nlon
    fits = width * 2 * len(FIELDS) * grid.nlat * grid.nlon <= LARGEST_BAND
    return {"update": "perturbed"} | ({"tolerance": 0} if fits else {})
