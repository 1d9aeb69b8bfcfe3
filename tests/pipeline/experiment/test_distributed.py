"""A real scheduler and worker processes on loopback, and the splitting of the work without them."""

import logging
import math
import os
import socket
import subprocess
import sys
import threading

import numpy as np
import pandas as pd
import pytest

from pipeline.errors import InputError
from pipeline.experiment import (
    Experiment,
    cluster,
    cycles,
    load_config,
    load_sweep,
    run_experiment,
    run_sweep,
)
from pipeline.experiment.cluster import Cluster, open_cluster
from pipeline.experiment.distributed import spread_over
from pipeline.models import Leg
from pipeline.models.lorenz import Lorenz96
from tests.helpers import assert_same_results, sets, speedy_da

# A user's model. The worker that finds the fuse is killed in the middle of a forecast.
FRAGILE = """
import os, signal
from pipeline.models.lorenz import Lorenz96

class Fragile(Lorenz96):
    def forecast(self, members, leg, memory):
        if leg.start > 0.3 and len(members) > 1 and "FUSE" in os.environ:
            try:
                os.remove(os.environ["FUSE"])
                os.kill(os.getpid(), signal.SIGKILL)
            except FileNotFoundError:
                pass
        return super().forecast(members, leg, memory)
"""
SHORT = ["cycle.count=12", "cycle.spinup=4", "cycle.steps=1"]


class Farm:
    def __init__(self, client, folder):
        self.client, self.address, self.folder = client, client.scheduler.address, folder
        self.fuse, self.processes = folder / "fuse", []
        (folder / "fragile.py").write_text(FRAGILE)
        self.settings = [f"model.name={folder}/fragile.py:Fragile", *SHORT]

    def alive(self):
        return sum(process.poll() is None for process in self.processes)

    def two_workers_and_a_fuse(self):
        options = "--host 127.0.0.1 --nthreads 1 --no-nanny --no-dashboard --dashboard-address 127.0.0.1:0"
        command = [sys.executable, "-m", "distributed.cli.dask_worker", self.address, *options.split()]
        environment = os.environ | {"FUSE": str(self.fuse), "DASK_TEMPORARY_DIRECTORY": str(self.folder)}
        for _ in range(2 - self.alive()):
            self.processes.append(subprocess.Popen(command, env=environment, stderr=subprocess.DEVNULL))
        self.client.wait_for_workers(2, timeout=300)
        self.fuse.touch()


@pytest.fixture(scope="module")
def farm(tmp_path_factory):
    from distributed import Client, LocalCluster

    options = {"dashboard_address": "127.0.0.1:0", "scheduler_kwargs": {"dashboard": False}}
    with (
        LocalCluster(n_workers=0, host="127.0.0.1", silence_logs=logging.CRITICAL, **options) as scheduler,
        Client(scheduler, set_as_default=False) as client,
    ):
        farm = Farm(client, tmp_path_factory.mktemp("farm"))
        watchdog = threading.Timer(600, scheduler.close)  # without workers, a run would wait for ever
        watchdog.start()
        yield farm
        watchdog.cancel()
        watchdog.join()
        for process in farm.processes:
            process.kill()
            process.wait()


def test_a_sweep_that_loses_a_worker_gives_the_serial_numbers(farm, tmp_path):
    settings = [*farm.settings, 'sweep.method.name=["letkf", "lenkf"]', "sweep.seed=[0, 1]"]
    serial = run_sweep(load_sweep(None, settings), tmp_path / "serial", workers=1)
    farm.two_workers_and_a_fuse()
    outcome = speedy_da("sweep", *sets(*settings), "--out", tmp_path / "spread", "--scheduler", farm.address)
    assert (outcome.status, farm.alive()) == (0, 1), outcome.err
    one, other = (pd.read_csv(tmp_path / name / "summary.csv") for name in ("serial", "spread"))
    assert set(other["status"]) == {"done"}
    pd.testing.assert_frame_equal(
        one.drop(columns="seconds"), other.drop(columns="seconds"), check_exact=True
    )
    for run in serial.runs:
        assert_same_results(serial.path / run.name, tmp_path / "spread" / run.name)


def test_a_run_that_loses_a_worker_gives_the_serial_numbers(farm, tmp_path):
    settings = [*farm.settings, "method.length=3"]
    run_experiment(load_config(None, settings), tmp_path / "serial")
    farm.two_workers_and_a_fuse()
    outcome = speedy_da("run", *sets(*settings), "--out", tmp_path / "spread", "--scheduler", farm.address)
    assert (outcome.status, farm.alive()) == (0, 1), outcome.err
    assert "Each forecast sent" in outcome.err and "Each analysis sent" in outcome.err
    assert_same_results(tmp_path / "serial", tmp_path / "spread")


def test_the_local_cluster_maps_in_order_with_one_thread_each(monkeypatch):
    monkeypatch.setenv("OMP_NUM_THREADS", "7")
    with open_cluster(workers=2) as local:
        assert local.size == 2 and local.client.scheduler.address.startswith("tcp://127.0.0.1:")
        assert local.map(math.sqrt, [9, 4, 1]) == [3, 2, 1]
        assert local.map(os.getenv, ["OMP_NUM_THREADS"]) == ["1"]
        with pytest.raises(ValueError, match=r"domain|nonnegative"):
            local.map(math.sqrt, [1, -1])
    assert os.environ["OMP_NUM_THREADS"] == "7"


def test_a_scheduler_that_does_not_answer_gets_one_message(monkeypatch, tmp_path):
    monkeypatch.setattr(cluster, "CONNECT_SECONDS", 0.2)
    with socket.socket() as closed:
        closed.bind(("127.0.0.1", 0))
        address = f"tcp://127.0.0.1:{closed.getsockname()[1]}"
        settings = sets("model.name=lorenz96", "sweep.seed=[0]")
        outcome = speedy_da("sweep", *settings, "--scheduler", address, "--out", tmp_path / "sweep")
    assert outcome.status == 2 and f"no Dask scheduler answers at {address}" in outcome.err
    assert not (tmp_path / "sweep").exists()


class ThreeInOne(Cluster):
    """Cuts the work in three, and does it in this process."""

    size = 3


SPEEDY = ["truth.source=twin", "ensemble.size=5", "cycle.count=3"]


@pytest.mark.parametrize(
    "settings",
    [
        ["model.name=lorenz96", "model.size=41", "method.name=lenkf", "method.radius=2", *SHORT],
        ["model.name=lorenz96", "observations.stride=40", "method.radius=1", *SHORT],
        ["model.name=lorenz96", "method.name=enkf-mc", *SHORT],
        [*SPEEDY, "model.sppt=true"],
        [*SPEEDY, "method.name=lenkf", "observations.network=radiosondes", "method.fine_control=false"],
        pytest.param([*SPEEDY, "method.radius=1", "observations.leap=true"], marks=pytest.mark.validate),
    ],
    ids=["ragged ring", "empty regions", "global analysis", "stochastic physics", "radiosondes", "leap"],
)
def test_cutting_up_the_work_changes_no_bit(settings, tmp_path):
    if "observations.network=radiosondes" in settings:  # between the grid's points, and not in every region
        places = np.random.default_rng(0).uniform((20, -180), (80, 180), (30, 2))
        lines = (
            f"XXM{number:08d} {lat:8.4f} {lon:9.4f} {10:6.1f}    {'SIMULATED':30} 1950 2100 {1000:6d}\n"
            for number, (lat, lon) in enumerate(places)
        )
        (tmp_path / "stations.txt").write_text("".join(lines))
        settings = [*settings, f"observations.stations={tmp_path}/stations.txt"]
    experiment = Experiment(load_config(None, settings))
    *_, whole = cycles(experiment)
    with spread_over(ThreeInOne(), experiment) as traffic:
        *_, parts = cycles(experiment)
    np.testing.assert_array_equal(parts.analysis.members, whole.analysis.members)
    np.testing.assert_equal(parts.analysis.memory, whole.analysis.memory)
    assert traffic["forecast"].sent >= traffic["forecast"].calls * whole.analysis.members.nbytes > 0
    assert bool(traffic["analysis"].calls) == (experiment.config.method.name != "enkf-mc")


def test_a_forecast_that_couples_the_members_is_refused(monkeypatch):
    def forecast(model, members, leg, memory):
        memory["mean"] = members.mean(axis=0)
        return members

    monkeypatch.setattr(Lorenz96, "forecast", forecast)
    experiment = Experiment(load_config(None, ["model.name=lorenz96"]))
    with spread_over(ThreeInOne(), experiment), pytest.raises(InputError, match="cannot be split"):
        experiment.model.forecast(np.arange(240.0).reshape(6, 40), Leg(0, 1), {})
