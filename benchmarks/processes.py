"""Every measurement runs in a process of its own, with a stated number of threads."""

import json
import os
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from functools import cache, partial
from pathlib import Path
from typing import Any

ROOT = Path(__file__).parents[1]
PEER_VARIABLE = "SPEEDY_DA_PEER_PYTHON"

# An editable install would hide a copy of the packages in the working directory.
_LOCAL_PACKAGES = "sys.meta_path[:] = [f for f in sys.meta_path if 'Mesonpy' not in type(f).__name__]"


class MeasurementError(Exception):
    """A measured process failed."""


@dataclass(frozen=True)
class Usage:
    output: str
    wall_seconds: float
    cpu_seconds: float
    megabytes: float  # the peak of resident memory

    @property
    def result(self) -> Any:
        return json.loads(self.output.splitlines()[-1])


def cores() -> list[int]:
    if hasattr(os, "sched_getaffinity"):
        return sorted(os.sched_getaffinity(0))
    return list(range(os.cpu_count() or 1))


def run(
    command: Sequence[str | Path],
    threads: int | None = 1,
    folder: Path = ROOT,
    one_core: bool = False,
    environment: Mapping[str, str] | None = None,
) -> Usage:
    """With `threads=None`, the process chooses. `one_core` confines it, where the system can."""
    names = "OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS", "VECLIB_MAXIMUM_THREADS"
    variables = {name: value for name, value in os.environ.items() if name not in names}
    variables |= dict.fromkeys(names if threads else (), str(threads)) | dict(environment or {})
    confine = None
    if one_core and hasattr(os, "sched_setaffinity"):
        confine = partial(os.sched_setaffinity, 0, cores()[-1:])
    with tempfile.TemporaryFile("w+") as output, tempfile.TemporaryFile("w+") as messages:
        began = time.perf_counter()
        streams: dict[str, Any] = {"stdin": subprocess.DEVNULL, "stdout": output, "stderr": messages}
        try:
            process = subprocess.Popen(command, cwd=folder, env=variables, preexec_fn=confine, **streams)
        except OSError as error:
            raise MeasurementError(f"{command[0]} could not be started: {error.strerror}") from None
        _, status, used = os.wait4(process.pid, 0)
        wall_seconds = time.perf_counter() - began
        process.returncode = os.waitstatus_to_exitcode(status)
        output.seek(0)
        messages.seek(0)
        if process.returncode:
            said = (output.read() + messages.read())[-2000:]
            raise MeasurementError(f"{' '.join(map(str, command))} ended with {process.returncode}:\n{said}")
        peak_bytes = used.ru_maxrss * (1 if sys.platform == "darwin" else 1024)
        return Usage(output.read(), wall_seconds, used.ru_utime + used.ru_stime, peak_bytes / 1e6)


def call(function: Callable[..., Any], *arguments: Any, **options: Any) -> Usage:
    """`function(*arguments)` in a new process; arguments and result are JSON. The options are `run`'s."""
    program = (
        f"import json, sys; {_LOCAL_PACKAGES if 'folder' in options else 'pass'}; "
        f"from {function.__module__} import {function.__name__} as function; "
        "print(json.dumps(function(*json.loads(sys.argv[1]))))"
    )
    return run([sys.executable, "-c", program, json.dumps(arguments)], **options)


def peer(name: str, script: str = "peers.py", task: Any = None) -> dict[str, Any] | None:
    """What the script measures, given the peer's name or a task; or None if that peer is not installed."""
    python = os.environ.get(PEER_VARIABLE) or sys.executable
    python = str(Path(python).absolute()) if os.sep in python else python
    probe = f"import importlib.util; print(int(importlib.util.find_spec({name!r}) is not None))"
    with tempfile.TemporaryDirectory() as home:  # for the folders that they make
        if not run([python, "-c", probe], folder=Path(home)).result:
            return None
        environment = {"HOME": home, "MPLBACKEND": "agg", "JAX_PLATFORMS": "cpu", "HF_HUB_OFFLINE": "1"}
        command = [
            python,
            "-P",
            str(ROOT / "benchmarks" / script),
            name if task is None else json.dumps(task),
        ]
        return dict(run(command, folder=Path(home), one_core=True, environment=environment).result)


def best_seconds(action: Callable[[], object], repeats: int = 5) -> float:
    """The least CPU time of several calls, which leaves out whatever the first one prepares."""
    times = []
    for _ in range(repeats):
        began = time.process_time()
        action()
        times.append(time.process_time() - began)
    return min(times)


def measure_sgemm(size: int = 1536) -> float:
    import numpy as np

    matrix = np.ones((size, size), np.float32)
    other, product = matrix.copy(), matrix.copy()
    return 2 * size**3 / best_seconds(lambda: np.matmul(matrix, other, out=product), 8)


@cache
def sgemm_rate() -> float:
    """Flop per second of one core in a large single-precision matrix product."""
    return float(call(measure_sgemm).result)
