"""A run that is stopped, killed or lengthened gives the numbers of one that never was."""

import random
import signal
import subprocess
import sys
import time

import pytest

from pipeline.errors import InputError
from pipeline.experiment import run_experiment, runner
from tests.helpers import assert_same_results, sets, stamps

pytestmark = pytest.mark.usefixtures("without_reports")


@pytest.mark.parametrize("method", ["letkf", "lenkf", "enkf-mc"])
def test_ten_cycles_and_ten_are_twenty(tmp_path, lorenz_config, method):
    for folder, count in (("whole", 20), ("parts", 10), ("parts", 20)):
        run_experiment(lorenz_config(f"method.name={method}", f"cycle.count={count}"), tmp_path / folder)
    assert_same_results(tmp_path / "whole", tmp_path / "parts")


@pytest.mark.parametrize("leap", ["false", "true"])
def test_all_continues_through_new_times_and_bridges_gaps(tmp_path, fill_archive, drift_config, leap):
    config = drift_config("cycle.count=all", f"observations.leap={leap}")
    for arrivals in ([0], [1], [3, 4]):
        fill_archive(arrivals)
        daily = run_experiment(config, tmp_path / "daily")
    run_experiment(config, tmp_path / "whole")
    assert_same_results(tmp_path / "whole", tmp_path / "daily")
    assert list(daily.table("cycles").status) == ["analysed", "analysed", "missing", "analysed", "analysed"]
    assert set(daily.table("errors").cycle) == {0, 1, 3, 4}


def test_the_start_is_frozen_and_outlives_pruning(tmp_path, fill_archive, drift_config):
    archive = fill_archive([0, 1])
    first = run_experiment(drift_config("cycle.count=2"), tmp_path / "run").provenance
    fill_archive([2, 3, 4])
    archive.file(archive.times()[0]).unlink()
    second = run_experiment(drift_config("cycle.count=3"), tmp_path / "run").provenance
    assert (second["first_time"], second["cycles"]) == (first["first_time"], 3)


def test_a_finished_run_is_left_untouched_and_other_settings_are_refused(tmp_path, lorenz_config):
    run_experiment(lorenz_config(), tmp_path)
    before = stamps(tmp_path)
    run_experiment(lorenz_config(), tmp_path)
    for setting in ("seed=1", "cycle.count=19", "method.radius=2", "observations.errors.x=2"):
        with pytest.raises(InputError, match=f"a run with {setting.partition('=')[0]} = "):
            run_experiment(lorenz_config(setting), tmp_path)
    assert stamps(tmp_path) == before


def test_a_run_from_before_a_setting_existed_continues(tmp_path, lorenz_config):
    stored = run_experiment(lorenz_config(), tmp_path).path / "config.toml"
    assert "forcing = 8.0\n" in stored.read_text()
    stored.write_text(stored.read_text().replace("forcing = 8.0\n", ""))
    assert run_experiment(lorenz_config("cycle.count=21"), tmp_path).provenance["cycles"] == 21


@pytest.mark.parametrize("name", ["checkpoint.npz", "errors.csv"])
def test_a_damaged_file_is_named(tmp_path, lorenz_config, name):
    path = run_experiment(lorenz_config(), tmp_path).path / name
    path.write_bytes(path.read_bytes()[:200])
    with pytest.raises(InputError, match=name):
        run_experiment(lorenz_config("cycle.count=21"), tmp_path)


def test_stopping_before_any_file_is_replaced_loses_nothing(tmp_path, monkeypatch, lorenz_config):
    monkeypatch.setattr(runner, "MAX_CYCLES_BETWEEN_CHECKPOINTS", 2)
    config = lorenz_config("cycle.count=4", "method.name=lenkf")
    budget = [-1]

    def sync_or_stop(descriptor):
        budget[0] -= 1
        if budget[0] == 0:
            raise KeyboardInterrupt

    monkeypatch.setattr("os.fsync", sync_or_stop)
    run_experiment(config, tmp_path / "whole")
    writes = -1 - budget[0]
    assert writes > 20
    for stop in range(1, writes + 1):
        budget[0] = stop
        with pytest.raises(KeyboardInterrupt):
            run_experiment(config, tmp_path / str(stop))
        run_experiment(config, tmp_path / str(stop))
        assert_same_results(tmp_path / "whole", tmp_path / str(stop))


# The command, with a checkpoint every other cycle so that kills often land among writes.
OFTEN_SAVING = (
    "from pipeline import cli; from pipeline.experiment import runner; "
    "runner.MAX_CYCLES_BETWEEN_CHECKPOINTS = 2; print(flush=True); cli.main()"
)


@pytest.mark.validate
@pytest.mark.parametrize(
    "settings",
    [
        ("model.name=lorenz96", "method.name=lenkf", "cycle.count=200"),
        ("truth.source=twin", "ensemble.size=8", "cycle.count=60", "observations.stride=4"),
    ],
    ids=["lorenz96", "speedy"],
)
def test_twenty_kills_change_nothing(tmp_path, settings):
    command = [sys.executable, "-c", OFTEN_SAVING, "run", *sets(*settings), "--out"]
    subprocess.run([*command, tmp_path / "whole"], check=True, capture_output=True)
    log = tmp_path / "killed" / "cycles.csv"
    moments = random.Random(0)
    for kill in range(20):
        before = log.exists() and log.stat().st_mtime_ns
        with subprocess.Popen([*command, tmp_path / "killed"], stdout=subprocess.PIPE) as process:
            process.stdout.readline()
            # Every other kill waits for the run to be writing its tables.
            while kill % 2 and process.poll() is None and before == (log.exists() and log.stat().st_mtime_ns):
                time.sleep(0.001)
            time.sleep(moments.uniform(0, 0.05 if kill % 2 else 1.0))
            process.kill()
        assert process.returncode == -signal.SIGKILL
    subprocess.run([*command, tmp_path / "killed"], check=True, capture_output=True)
    assert_same_results(tmp_path / "whole", tmp_path / "killed")
