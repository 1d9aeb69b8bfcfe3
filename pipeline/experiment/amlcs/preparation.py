"""`amlcs pre`: the reference, the first ensemble and the free run of a twin experiment."""

import logging
from dataclasses import replace
from datetime import datetime, timedelta
from pathlib import Path

import numpy as np
from threadpoolctl import threadpool_limits

import speedy
from pipeline.console import Progress
from pipeline.errors import InputError
from pipeline.experiment.amlcs.files import write_rows, write_state, write_surface
from pipeline.experiment.amlcs.model import CALENDAR_START, AmlcsModel, blow_up_means
from pipeline.experiment.amlcs.settings import Preparation
from pipeline.experiment.runner import locked
from pipeline.experiment.streams import Stream
from pipeline.spreadsheet import read_sheet

log = logging.getLogger(__name__)

FOLDERS = ("initial_condition", "snapshots", "free_run", "ensemble_0")
UNFINISHED = ".preparing"  # marks a folder of ours that has no config.csv yet
MEMBERS_AT_ONCE = 16


def prepare(path: str | Path, seed: int = 0, progress: Progress | None = None) -> Path:
    """Make the folder that a preparation file describes. One that is already complete is left as it is."""
    settings = Preparation.read(path)
    folder = settings.folder
    if _is_prepared(settings, seed):
        log.info("%s is already prepared", folder)
        return folder
    with locked(folder):
        (folder / UNFINISHED).touch()
        for name in FOLDERS:
            (folder / name).mkdir(exist_ok=True)
        if settings.twin:
            with blow_up_means("lower per"):
                _Twin(settings, seed, progress or (lambda done, total: None)).write()
        columns = settings.columns() | {"seed": seed}
        write_rows(folder / "config.csv", [columns, columns.values()])
        (folder / UNFINISHED).unlink()
    return folder


def _is_prepared(settings: Preparation, seed: int) -> bool:
    folder = settings.folder
    if not (folder / "config.csv").exists():
        if any(folder.glob("[!.]*")) and not (folder / UNFINISHED).exists():
            raise InputError(f"{folder} holds other files; move it, or give another name in the column code")
        return False
    stored = Preparation.read(folder / "config.csv")
    stored = replace(stored, parent=settings.parent, code=settings.code, parallel=settings.parallel)
    stored_seed = read_sheet(folder / "config.csv", ["Nens"], ["seed"]).texts("seed")[0] or "0"
    ours, theirs = settings.columns() | {"seed": str(seed)}, stored.columns() | {"seed": stored_seed}
    for column in ours:
        if ours[column] != theirs[column]:
            raise InputError(
                f"{folder} was prepared with {column} = {theirs[column]}, not {ours[column]}; "
                "move it, or give another name in the column code"
            )
    return True


def _month(number: int) -> datetime:
    return CALENDAR_START.replace(year=CALENDAR_START.year + number // 12, month=1 + number % 12)


class _Twin:
    def __init__(self, settings: Preparation, seed: int, progress: Progress) -> None:
        self._settings, self._seed, self._progress = settings, seed, progress
        self._model = AmlcsModel(resolution=settings.resolution)
        self._perturbed = _month(settings.rest_months)
        self._start = _month(settings.rest_months + settings.ensemble_months)
        self._done = 0  # days of single members
        self._total = (
            (self._start - CALENDAR_START).days
            + (self._start - self._perturbed).days * settings.members
            + 2 * settings.cycles * settings.days
        )

    def write(self) -> None:
        model = self._model
        initial = self._run(model.core.rest(CALENDAR_START), self._perturbed)
        self._write(initial, "initial_condition/initial_condition.nc", "initial_condition/fort.3")
        self._write(initial, "snapshots/reference_solution.nc", "snapshots/fort.3")
        with threadpool_limits(None if self._settings.parallel else 1, "openmp"):
            mean = self._write_members(initial)
        self._write_series(
            self._run(initial, self._start), "snapshots", "reference_solution", first_by_model=True
        )
        self._write_series(mean, "free_run", "free_run", first_by_model=False)

    def _write_members(self, initial: "speedy.State") -> "speedy.State":
        """Returns their mean."""
        model, size = self._model, self._settings.members
        (stack,), surface = model.stacks_of(initial), model.surfaces_of(initial)
        mean_stack, mean_surface = np.zeros(stack.shape), np.zeros(surface.shape)
        for first in range(0, size, MEMBERS_AT_ONCE):
            members = range(first, min(first + MEMBERS_AT_ONCE, size))
            generators = (np.random.default_rng((self._seed, Stream.FIRST_ENSEMBLE, e)) for e in members)
            noise = np.array([rng.standard_normal(stack.shape, np.float32) for rng in generators])
            stacks = stack * (1 + self._settings.perturbation * noise)
            state = model.start(stacks, initial.time, surface.repeat(len(members), axis=0))
            try:
                state = self._run(state, self._start)
            except speedy.BlowUpError as error:
                raise speedy.BlowUpError(members[error.member], error.time, error.variable) from None
            for e, member, maps in zip(
                members, model.stacks_of(state), model.surfaces_of(state), strict=True
            ):
                folder = self._settings.folder / "ensemble_0"
                write_state(folder / f"ensemble_member_{e}.nc", member, model.core.grid, state.time)
                write_surface(folder / f"fort_{e}.3", maps)
                mean_stack += member / size
                mean_surface += maps / size
        return model.start(mean_stack[None], self._start, mean_surface)

    def _write_series(self, state: "speedy.State", folder: str, name: str, first_by_model: bool) -> None:
        for cycle in range(self._settings.cycles + 1):
            state = self._run(state, self._start + timedelta(days=cycle * self._settings.days))
            by_model = first_by_model or cycle > 0
            self._write(state, f"{folder}/{name}_{cycle}.nc", f"{folder}/fort_{cycle}.3", by_model)

    def _run(self, state: "speedy.State", end: datetime) -> "speedy.State":
        while days := min((end - state.time).days, 10):
            state = self._model.core.run(state, 24 * days)
            self._done += days * state.members
            self._progress(self._done, self._total)
        return state

    def _write(self, state: "speedy.State", name: str, surface_name: str, by_model: bool = True) -> None:
        model, folder = self._model, self._settings.folder
        write_state(folder / name, model.stacks_of(state)[0], state.grid, state.time, by_model)
        write_surface(folder / surface_name, model.surfaces_of(state)[0])
