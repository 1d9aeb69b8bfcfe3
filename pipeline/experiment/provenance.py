"""provenance.json: how far a run has come, and what made it."""

import json
import platform
from datetime import UTC, datetime
from importlib.metadata import version
from pathlib import Path
from typing import Any

from pipeline.experiment.experiment import Experiment
from pipeline.experiment.run_folder import FORMAT_VERSION, PROVENANCE_FILE, write_text


def write_provenance(folder: Path, experiment: Experiment, status: str, cycles: int, **facts: Any) -> None:
    config, schedule = experiment.config, experiment.schedule
    provenance = {
        "format_version": FORMAT_VERSION,
        "status": status,
        "cycles": cycles,
        "spinup": effective_spinup(experiment, cycles),
        "members": 1 if config.method.single_state else config.ensemble.size,
        "source": experiment.source,
        "first_time": schedule.label(0),
        "last_time": schedule.label(max(cycles - 1, 0)),
        "notes": [],
        **facts,
        "written": datetime.now(UTC).isoformat(timespec="seconds"),
        "versions": {name: version(name) for name in ("speedy-da", "numpy", "scipy")},
        "python": platform.python_version(),
        "machine": f"{platform.system()} {platform.machine()}",
    }
    write_text(folder / PROVENANCE_FILE, json.dumps(provenance, indent=2) + "\n")


def effective_spinup(experiment: Experiment, cycles: int) -> int:
    """The configured spin-up, or half of a run that is no longer than that."""
    spinup = experiment.config.cycle.spinup
    return spinup if spinup < cycles else cycles // 2
