"""The checkpoint: named arrays in a NumPy `.npz` file, never pickled."""

import zipfile
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from pipeline.errors import InputError
from pipeline.experiment.cycle import Restart
from pipeline.methods import Belief
from pipeline.models import Memory
from speedy.files import whole_file

FORMAT_VERSION = 1


@dataclass(frozen=True)
class Checkpoint:
    restart: Restart
    record: Memory  # what the recorder needs to go on: the free run, the sizes of the tables

    def write(self, path: Path) -> None:
        arrays: dict[str, Any] = {
            "format_version": FORMAT_VERSION,
            "cycle": self.restart.number,
            "members": self.restart.analysis.members,
            **prefixed("memory/", self.restart.analysis.memory),
            **prefixed("surface/", self.restart.surface),
            **prefixed("record/", self.record),
        }
        with whole_file(path) as scratch, scratch.open("wb") as file:
            np.savez(file, **arrays)

    @classmethod
    def read(cls, path: Path) -> "Checkpoint":
        try:
            with path.open("rb") as file:
                arrays = dict(np.load(file))
            version = int(arrays["format_version"])
        except (OSError, ValueError, KeyError, EOFError, zipfile.BadZipFile) as error:
            raise InputError(f"{path} is damaged ({error}); delete it to run again from cycle 0") from None
        if version != FORMAT_VERSION:
            raise InputError(f"{path} has format version {version}, which is unknown here; upgrade speedy-da")
        analysis = Belief(arrays["members"], unprefixed("memory/", arrays))
        restart = Restart(int(arrays["cycle"]), analysis, unprefixed("surface/", arrays))
        return cls(restart, unprefixed("record/", arrays))


def prefixed(prefix: str, arrays: Mapping[str, np.ndarray]) -> Memory:
    return {prefix + name: array for name, array in arrays.items()}


def unprefixed(prefix: str, arrays: Mapping[str, np.ndarray]) -> Memory:
    return {name.removeprefix(prefix): array for name, array in arrays.items() if name.startswith(prefix)}
