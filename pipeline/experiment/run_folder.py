"""A run folder: its name, whether it may be continued, and reading it back."""

import hashlib
import json
import math
import re
from contextlib import suppress
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING, Any

from pipeline.errors import InputError
from pipeline.experiment.config import Config, flatten
from pipeline.experiment.loading import load_config, read_table
from pipeline.observations.settings import describe_network
from pipeline.times import time_stamp
from speedy.files import whole_file

if TYPE_CHECKING:
    import pandas as pd

__all__ = ["Run"]

FORMAT_VERSION = 1
CONFIG_FILE, PROVENANCE_FILE, CHECKPOINT_FILE = "config.toml", "provenance.json", "checkpoint.npz"
LEAP_CHECKPOINT_FILE = "checkpoint-leap.npz"
REPORT_FILE = "report.html"
ENSEMBLES_FOLDER = "ensembles"  # the analyses that `ensemble.keep` names
RUNS = Path("runs")


@dataclass(frozen=True)
class Run:
    """The results in a run folder."""

    path: Path

    def __post_init__(self) -> None:
        object.__setattr__(self, "path", Path(self.path))

    @cached_property
    def provenance(self) -> dict[str, Any]:
        """`status` (running, done or diverged), `cycles`, `spinup`, `source`, versions and so on."""
        try:
            provenance = json.loads((self.path / PROVENANCE_FILE).read_bytes())
            version = provenance["format_version"]
        except (OSError, ValueError, KeyError, TypeError):
            raise InputError(
                f"{self.path} is not a run folder: it has no readable {PROVENANCE_FILE}"
            ) from None
        if version != FORMAT_VERSION:
            raise InputError(
                f"{self.path} has format version {version}, which is unknown here; upgrade speedy-da"
            )
        return dict(provenance)

    @cached_property
    def settings(self) -> dict[str, Any]:
        """The configuration's values by dotted key."""
        return flatten(read_table(self.path / CONFIG_FILE))

    def table(self, name: str) -> "pd.DataFrame":
        """errors, summary, cycles, timing, innovations, ensemble, ranks or estimates."""
        import pandas as pd

        from pipeline.scores.summary import TEXT_COLUMNS

        try:
            return pd.read_csv(self.path / f"{name}.csv", dtype=TEXT_COLUMNS)
        except FileNotFoundError:
            raise InputError(
                f"{self.path} has no {name}.csv; the run is {self.provenance['status']}"
            ) from None

    @cached_property
    def summary(self) -> "pd.DataFrame":
        return self.table("summary")

    @property
    def heading(self) -> list[str]:
        """What was run, on which data."""
        settings, facts = self.settings, self.provenance
        # A plug-in's name begins with its folder.
        method, model = (Path(settings[f"{part}.name"]).name for part in ("method", "model"))
        model = f"{model} {settings.get('model.resolution', '')}".strip()
        members = facts.get("members", settings["ensemble.size"])
        return [
            f"{method} on {model}, "
            + ("one state, " if members == 1 else f"{members} members, ")
            + describe_network(settings),
            f"Source: {facts['source']}",
            f"{facts['cycles']} cycles, {facts['first_time']} to {facts['last_time']}; "
            f"mean RMSE from cycle {facts['spinup']} on",
        ]

    @property
    def notes(self) -> list[str]:
        return list(self.provenance["notes"])


def default_folder(config: Config) -> Path:
    """Named after the main settings and the first date; a digest stands for all the others."""
    values = config.values()
    if config.observations.files and config.cycle.count != "all":
        from pipeline.observations.real_reports import file_stamps

        values["edition"] = ascii(file_stamps(config.observations))  # an edited table is a new run
    words = [
        values.get("model.resolution", config.model.name.rpartition(":")[2]),
        config.method.name.rpartition(":")[2],
        f"n{config.ensemble.size}",
        f"s{config.observations.stride}"
        if config.observations.network == "grid"
        else config.observations.network,
        config.truth.source,
        *([time_stamp(config.truth.start)] if config.truth.start else []),
        hashlib.sha256(json.dumps(values, sort_keys=True).encode()).hexdigest()[:8],
    ]
    return RUNS / re.sub(r"[^\w-]+", "_", "-".join(words))


def stored_settings(folder: Path) -> dict[str, Any]:
    """The settings of the run in `folder`; empty if a new run may begin there."""
    if (folder / PROVENANCE_FILE).exists():
        run = Run(folder)
        return run.settings if run.provenance and (folder / CONFIG_FILE).exists() else {}
    if folder.exists() and (not folder.is_dir() or any(path.name[0] != "." for path in folder.iterdir())):
        raise InputError(f"{folder} exists and is not a run folder; name a new or empty folder")
    return {}


def require_same_run(folder: Path, stored: dict[str, Any], config: Config) -> None:
    """Only `cycle.count` may differ from the stored settings, and only upwards."""
    wanted = config.values()
    if stored.keys() != wanted.keys():
        with suppress(InputError):  # a later release may have more settings, which are then at their defaults
            stored = load_config(folder / CONFIG_FILE).values()

    def length(values: dict[str, Any]) -> float:
        return math.inf if values["cycle.count"] == "all" else values["cycle.count"]

    changed = [
        f"{key} = {stored.get(key, 'unset')}, not {wanted.get(key, 'unset')}"
        for key in stored | wanted
        if stored.get(key) != wanted.get(key)
        and not (key == "cycle.count" and length(wanted) > length(stored))
    ]
    if changed:
        raise InputError(
            f"{folder} holds a run with {'; '.join(changed[:4])}. Only cycle.count may change, and only "
            f"grow: name another folder with --out, or continue it with its own {CONFIG_FILE}"
        )


def write_text(path: Path, text: str) -> None:
    with whole_file(path) as scratch:
        scratch.write_text(text, encoding="utf-8")
