"""What the tests of runs and commands share."""

import io
import sys
from contextlib import redirect_stderr, redirect_stdout
from dataclasses import dataclass
from unittest import mock

import numpy as np
import xarray as xr

from pipeline.cli import main

COMMAND = [sys.executable, "-m", "pipeline"]
VARYING = {"timing.csv", "provenance.json", "report.html"}  # these hold times of day or durations


@dataclass
class Outcome:
    status: int
    out: str
    err: str


def speedy_da(*arguments):
    """The command, run in this process."""
    out, err = (io.TextIOWrapper(io.BytesIO(), "utf-8", write_through=True) for _ in range(2))
    status = 0
    with (
        mock.patch("sys.argv", ["speedy-da", *map(str, arguments)]),
        redirect_stdout(out),
        redirect_stderr(err),
    ):
        try:
            main()
        except SystemExit as stop:
            status = stop.code
    return Outcome(status, out.buffer.getvalue().decode(), err.buffer.getvalue().decode())


def sets(*settings):
    return [word for setting in settings for word in ("--set", setting)]


def stamps(folder):
    """Tells whether any file was touched."""
    return {path: path.stat().st_mtime_ns for path in folder.rglob("*") if path.is_file()}


def results(folder):
    """Every number of a run folder, whichever way its trajectories are split into files."""
    found = {}
    for path in sorted(folder.rglob("*")):
        name = str(path.relative_to(folder))
        if path.suffix == ".npz":
            with np.load(path) as arrays:
                found |= {(name, key): arrays[key].tobytes() for key in arrays if "timing" not in key}
        elif path.match("cycle*.nc"):
            for key, values in xr.load_dataset(path).variables.items():
                found[path.parent.name, key] = found.get((path.parent.name, key), b"") + values.data.tobytes()
        elif path.is_file() and name not in VARYING and name != ".lock":
            found[name] = path.read_bytes()
    return found


def assert_same_results(first, second):
    one, other = results(first), results(second)
    assert "errors.csv" in one
    assert [key for key in one | other if one.get(key) != other.get(key)] == []
