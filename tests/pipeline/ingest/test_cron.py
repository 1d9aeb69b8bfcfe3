"""Real processes: a bare environment, overlapping runs, and kills."""

import os
import random
import subprocess
import sys
import threading
from datetime import datetime, timedelta
from itertools import count
from pathlib import Path
from time import monotonic, sleep

import pytest

from pipeline.ingest import Archive, ingest_fnl, window
from pipeline.ingest.archive import writing
from tests.pipeline.ingest import fnl
from tests.pipeline.ingest.server import NCAR, V16
from tests.pipeline.ingest.weather import contents

CYCLE = timedelta(hours=6)
START = datetime(2024, 3, 1)


def launch(folder, mirrors, *options):
    environment = {
        "PATH": "/usr/bin:/bin",
        "TZ": "XXX-14",
        "OMP_NUM_THREADS": "1",
        "PYTHONPATH": str(Path(__file__).parents[3]),
        "SPEEDY_DA_MIRRORS": mirrors,
    }
    command = [sys.executable, "-m", "pipeline", "ingest", "--quiet", "--archive", "archive", *options]
    folder.mkdir(exist_ok=True)
    return subprocess.Popen(
        command, cwd=folder, env=environment, stdout=subprocess.PIPE, stderr=subprocess.STDOUT
    )


def finish(process):
    return process.communicate(timeout=900)[0], process.returncode


def states(folder):
    return {name: content for name, (content, _) in contents(folder / "archive").items()}


@pytest.mark.validate
def test_a_killed_run_frees_the_lock_and_the_next_is_silent_in_a_bare_environment(server, tmp_path):
    newest = window.last_cycle(window.utc_now() - timedelta(hours=7))
    times = [newest - age * CYCLE for age in (3, 2, 1, 0)]
    for time in times:
        server.publish(time, fnl.messages(time, 15), NCAR, with_index=False)
    asked = threading.Event()
    server.fault = lambda handler: (asked.set(), handler.stall())
    victim = launch(tmp_path, server.url + NCAR, "--days", "1")
    assert asked.wait(300)
    server.fault = None
    successor = launch(tmp_path, server.url + NCAR, "--days", "1")
    victim.kill()
    finish(victim)
    assert finish(successor) == (b"", 0)
    assert Archive(tmp_path / "archive").times() == times


def test_an_overlapping_run_waits_for_the_lock(server, tmp_path):
    server.publish(START, fnl.messages(START, 15))
    options = {"start": START, "end": START, "mirrors": server.url + V16}
    second = threading.Thread(target=ingest_fnl, args=[tmp_path], kwargs=options)
    with writing(Archive(tmp_path)):
        second.start()
        second.join(0.3)
        assert second.is_alive() and not server.requests
    second.join()
    assert Archive(tmp_path).times() == [START]


@pytest.mark.validate
def test_twenty_kills_change_nothing(server, tmp_path):
    """Each kill comes a random time after a random request, so that none is wasted on Python's start."""
    for step in range(2):
        time = START + step * CYCLE
        parts = fnl.messages(time, 1, full=True, packing=fnl.COMPLEX)
        server.publish(time, parts, *((NCAR, False) if step == 1 else (V16, True)))
    arguments = f"{server.url}{V16} {server.url}{NCAR}", "--start", "2024030100", "--end", "2024030106"
    assert finish(launch(tmp_path / "calm", *arguments)) == (b"", 0)
    last_step_s = monotonic() - server.requests[-1].at
    total, rng, kills = len(server.requests), random.Random(0), 0
    # Reading and writing follow the last request of a cycle, so those are chosen more often.
    lasts = [n for n in range(1, total) if server.requests[n].path.endswith(".idx")] + [total]
    for trial in count():
        if kills == 20:
            break
        folder, server.requests, reached = tmp_path / str(trial), [], threading.Event()
        moment = rng.choice(lasts) if trial % 3 else rng.randint(1, total)
        server.fault = lambda h, n=moment, event=reached: (
            len(server.requests) >= n and event.set(),
            h.serve(),
        )
        victim = launch(folder, *arguments)
        assert reached.wait(300)
        sleep(rng.uniform(0, last_step_s))
        victim.kill()
        kills += finish(victim)[1] == -9
        whole = {name: data for name, data in states(folder).items() if not name.startswith(".")}
        assert whole.items() <= states(tmp_path / "calm").items()
        assert finish(launch(folder, *arguments)) == (b"", 0)
        assert states(folder) == states(tmp_path / "calm")
        assert not list(folder.rglob("*.part*"))


@pytest.mark.validate
def test_the_memory_of_a_backfill_does_not_grow(server, tmp_path):
    """A new process starts with its parent's peak, so each reports the kernel's figure for its own image."""
    if not Path("/proc/self/status").exists():
        pytest.skip("needs Linux")

    def on_demand(handler):
        time = datetime.strptime(handler.path.removesuffix(".idx"), "/%Y%m%d%H")
        if handler.path.endswith(".idx"):
            server.files.clear()
            server.publish(time, fnl.messages(time, 2.5), "/%Y%m%d%H")
        handler.serve()

    server.fault, peaks = on_demand, []
    for days in (8, 75):
        script = (
            f"from pipeline.ingest import ingest_fnl; report = ingest_fnl({str(tmp_path / str(days))!r}, "
            f"start='2024-03-01', days={days}, mirrors='{server.url}/%Y%m%d%H');"
            "print(len(report.written), open('/proc/self/status').read().split('VmHWM:')[1].split()[0])"
        )
        written, peak = map(
            int, subprocess.check_output([sys.executable, "-c", script], env=os.environ).split()
        )
        print(f"{written} cycles: {peak / 1024:.0f} MB")
        assert written == 4 * days
        peaks.append(peak)
    assert peaks[1] < 1.05 * peaks[0]
