"""The same work in builds for other processors. Each must also pass the kernels' tests."""

import os
import platform
import shutil
import sys
import tempfile
from collections.abc import Iterator
from functools import partial
from pathlib import Path

from benchmarks.analysis import FILTERS, configuration, spun_up
from benchmarks.model import member_day_seconds
from benchmarks.processes import ROOT, best_seconds, call, run
from benchmarks.table import duration, line

HEADER = "| build | model, per member and day | LETKF | LEnKF | EnKF-MC | kernel tests |\n" + "|---" * 6 + "|"
BUILDS = {
    "AVX2 alone": ["-Dportable=true", "-Dfortran_args=-march=x86-64-v3"],
    "portable": ["-Dportable=true"],
}
LIBRARIES = {"fortran/model": "speedy", "fortran/analysis": "pipeline/methods"}
TESTS = [
    f"tests/pipeline/methods/test_{name}.py" for name in ("local_analysis", "modified_cholesky", "moments")
]


def measure() -> list[float]:
    import numpy as np

    members, observations, geometry = case = spun_up(2)
    seconds = [member_day_seconds(16)]
    for name in FILTERS:
        method = configuration({"method.name": name}).method
        localization = method.localization(geometry, observations, len(members))
        seconds.append(best_seconds(partial(method.analyse, *case, localization, np.random.default_rng(0))))
    return seconds


def run_tests() -> int:
    import pytest

    return int(pytest.main(["-q", "-p", "no:cacheprovider", "tests/speedy", *TESTS]))


def rows() -> Iterator[str]:
    yield line("this machine", *map(duration, call(measure).result), "")
    for name, options in BUILDS.items():
        if "AVX2" in name and platform.machine() != "x86_64":
            continue
        with tempfile.TemporaryDirectory() as folder:
            copy = build(Path(folder), options)
            tests = "**fail**" if call(run_tests, folder=copy).result else "pass"
            yield line(name, *map(duration, call(measure, folder=copy).result), tests)


def build(folder: Path, options: list[str]) -> Path:
    """A copy of the packages with libraries of their own."""
    tools = {"PATH": f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"}
    run(["meson", "setup", folder / "build", *options], environment=tools)
    run(["ninja", "-C", folder / "build"], environment=tools)
    for name in ("speedy", "pipeline", "benchmarks", "tests", "configs"):
        shutil.copytree(ROOT / name, folder / name, ignore=shutil.ignore_patterns("*.so", "*.dylib"))
    shutil.copy(ROOT / "pyproject.toml", folder)
    (folder / "pipeline" / "data").mkdir(exist_ok=True)
    shutil.copy(ROOT / "data" / "gfs_sample.grib2", folder / "pipeline" / "data")
    for source, package in LIBRARIES.items():
        for library in (folder / "build" / source).iterdir():
            if library.suffix in (".so", ".dylib"):
                shutil.copy(library, folder / package)
    return folder
