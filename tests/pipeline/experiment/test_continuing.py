"""A run that is stopped, killed or lengthened gives the numbers of one that never was."""

import random
import re
import shutil
import signal
import subprocess
import sys
import time

import pytest

from pipeline.errors import InputError
from pipeline.experiment import Run, load_config, run_experiment, runner
from pipeline.models.speedy_climate import month_climate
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


SMALL_SPEEDY = "truth.source=twin", "ensemble.size=8", "observations.stride=4"


@pytest.mark.validate
@pytest.mark.parametrize("setting", ["method.name=enkf-mc", "observations.leap=true"])
def test_ten_cycles_and_ten_are_twenty_on_speedy(tmp_path, setting):
    for folder, count in (("whole", 20), ("parts", 10), ("parts", 20)):
        run_experiment(load_config(None, [*SMALL_SPEEDY, setting, f"cycle.count={count}"]), tmp_path / folder)
    assert_same_results(tmp_path / "whole", tmp_path / "parts")


# The command, with a checkpoint every other cycle so that kills often land among writes.
OFTEN_SAVING = (
    "from pipeline import cli; from pipeline.experiment import runner; "
    "runner.MAX_CYCLES_BETWEEN_CHECKPOINTS = 2; cli.main()"
)


@pytest.mark.validate
@pytest.mark.parametrize(
    "settings",
    [("model.name=lorenz96", "method.name=lenkf", "cycle.count=100"), (*SMALL_SPEEDY, "cycle.count=24")],
    ids=["lorenz96", "speedy"],
)
def test_twenty_kills_change_nothing(tmp_path, settings):
    command = [sys.executable, "-c", OFTEN_SAVING, "run", "--quiet", *sets(*settings), "--out"]
    whole, killed = tmp_path / "whole", tmp_path / "killed"
    subprocess.run([*command, whole], check=True)
    cycle_seconds = Run(whole).table("timing").filter(like="seconds").sum(axis=1).median()
    moments, kills = random.Random(0), 0
    while kills < 20:
        # Count from the start of the run, or from the first file of a checkpoint.
        sign, longest = (("provenance.json", 4), ("errors.csv", 0.5))[kills % 2]
        before = written_at(killed / sign)
        with subprocess.Popen([*command, killed]) as process:
            while process.poll() is None and written_at(killed / sign) == before:
                time.sleep(0.002)
            time.sleep(moments.uniform(0, longest * cycle_seconds))
            process.kill()
        if process.returncode == 0:
            assert_same_results(whole, killed)
            shutil.rmtree(killed)
        else:
            assert process.returncode == -signal.SIGKILL
            kills += 1
    subprocess.run([*command, killed], check=True)
    assert_same_results(whole, killed)


def written_at(path):
    return path.stat().st_mtime_ns if path.exists() else None


# Unlike `getrusage`, this peak does not start at that of the parent process.
TELLING_PEAK = (
    "import atexit, pathlib; from pipeline import cli; "
    "atexit.register(lambda: print(pathlib.Path('/proc/self/status').read_text())); cli.main()"
)


@pytest.mark.validate
@pytest.mark.skipif(sys.platform != "linux", reason="reads /proc")
def test_memory_does_not_grow_with_the_length_of_a_run(tmp_path):
    def peak_megabytes(count):
        settings = sets(*SMALL_SPEEDY, "method.fine_control=false", f"cycle.count={count}")
        command = [
            sys.executable,
            "-c",
            TELLING_PEAK,
            "run",
            "--quiet",
            *settings,
            "--out",
            tmp_path / str(count),
        ]
        return int(re.search(r"VmHWM:\s*(\d+)", subprocess.check_output(command, text=True))[1]) / 1024

    for month in (1, 2, 3):  # simulating one takes some 100 MB for a moment, whatever the run's length
        month_climate.cache_clear()
        month_climate(month)
    short, long = map(peak_megabytes, (30, 300))
    print(f"Peak memory: {short:.0f} MB for 30 cycles, {long:.0f} MB for 300")
    assert long < 1.1 * short
