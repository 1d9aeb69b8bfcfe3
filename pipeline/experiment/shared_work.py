"""The simulated truths and first ensembles that several runs of a sweep need, computed once."""

from collections import Counter
from collections.abc import Iterator, Sequence
from itertools import islice
from pathlib import Path

import numpy as np

from pipeline.experiment.config import Config
from pipeline.experiment.experiment import Experiment
from pipeline.experiment.sweep_plan import digest
from pipeline.experiment.truth import Snapshot, Truth
from pipeline.geometry import Array
from speedy.files import whole_file

SIMULATED = ("twin", "sample")


class SharingExperiment(Experiment):
    """Reads from `folder` what `save_truth` and `save_first_members` left there, and computes the rest."""

    def __init__(self, config: Config, folder: Path) -> None:
        super().__init__(config)
        truth_file, self._members_file = (folder / name for name in file_names(self.config))
        self._stored = _StoredTruth(self._truth, truth_file, self.source)
        self._truth = self._stored if config.truth.source in SIMULATED else self._truth

    def first_members(self, truth: Snapshot) -> Array:
        return np.load(self._members_file) if self._members_file.exists() else super().first_members(truth)

    def save_truth(self) -> None:
        self._stored.save(self.schedule.count)

    def save_first_members(self) -> None:
        if not self._members_file.exists() and (truth := next(self.snapshots())):
            with whole_file(self._members_file) as scratch, scratch.open("wb") as file:
                np.save(file, self.first_members(truth))


class _StoredTruth:
    def __init__(self, truth: Truth, path: Path, description: str) -> None:
        self._truth, self._path, self.description = truth, path, description

    def save(self, count: int) -> None:
        if self._path.exists():
            return
        with whole_file(self._path) as scratch, scratch.open("wb") as file:
            for snapshot in islice(self._truth.snapshots(0), count):
                assert snapshot is not None, "a simulation misses no time"
                names = np.array([snapshot.source, *snapshot.surface])
                for array in (names, snapshot.state, snapshot.valid, *snapshot.surface.values()):
                    np.save(file, array)

    def snapshots(self, first_cycle: int) -> Iterator[Snapshot | None]:
        cycle = 0
        if self._path.exists():
            with self._path.open("rb") as file:
                while file.peek(1):
                    source, *names = np.load(file).tolist()
                    state, valid = np.load(file), np.load(file)
                    surface = {name: np.load(file) for name in names}
                    if cycle >= first_cycle:
                        yield Snapshot(state, valid, source, surface)
                    cycle += 1
        yield from self._truth.snapshots(max(cycle, first_cycle))


def file_names(config: Config) -> tuple[str, str]:
    """Of the truth and of the first ensemble: digests of the settings that each depends on."""
    table = config.table()
    twin = config.truth.source == "twin"
    truth = [
        table["truth"],
        (table["model"], config.seed) if twin else table["model"].get("resolution"),
        config.cycle.hours,
        config.cycle.steps,
    ]
    members = [truth, table["model"], table["ensemble"], config.seed, config.observations.leap]
    return f"truth-{digest([truth, config.cycle.count])}.npy", f"members-{digest(members)}.npy"


def worth_sharing(configs: Sequence[Config]) -> tuple[list[Config], list[Config]]:
    """One configuration for each simulated truth, and for each first ensemble, that two or more runs need."""
    names = [file_names(config) for config in configs]
    uses = Counter(name for pair in names for name in pair)
    truths, ensembles = (
        {pair[part]: config for pair, config in zip(names, configs, strict=True) if uses[pair[part]] > 1}
        for part in (0, 1)
    )
    return [config for config in truths.values() if config.truth.source in SIMULATED], [*ensembles.values()]
