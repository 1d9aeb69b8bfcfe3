"""The command as a user meets it: the default experiment, and `--help`."""

import sys
import tempfile
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from benchmarks.processes import Usage, cores, run
from benchmarks.table import Row, Target, duration

COMMAND = str(Path(sys.executable).with_name("speedy-da"))


def run_command(settings: dict[str, Any], threads: int) -> Usage:
    """`speedy-da run` on the bundled sample, with scores, files and the report."""
    with tempfile.TemporaryDirectory() as folder:
        words = [f"--set={key}={value}" for key, value in ({"truth.source": "sample"} | settings).items()]
        return run([COMMAND, "run", *words, "--out", f"{folder}/run"], threads)


def fill_caches() -> None:
    """The first run for a month simulates the model's climate, and keeps it."""
    run_command({"cycle.count": 2, "ensemble.size": 4}, len(cores()))


def rows() -> Iterator[Row]:
    fill_caches()
    threads = min(len(cores()), 2)
    usage = run_command({}, threads)
    what = f"the default experiment on {threads} cores"
    yield Row(what, f"{duration(usage.cpu_seconds)} of CPU", usage.wall_seconds, Target(45, 15, " s"))
    yield Row("its peak memory", "", usage.megabytes, Target(600, 300, " MB"))
    seconds = min(run([COMMAND, "--help"]).wall_seconds for _ in range(7))
    yield Row("`speedy-da --help`", "", seconds, Target(0.4, 0.2, " s"))
