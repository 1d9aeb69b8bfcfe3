"""A run folder as release 0.1 wrote it. Never write it again: later releases must go on reading it."""

import shutil
from pathlib import Path

import pytest

from pipeline.experiment import Run, load_config, run_experiment
from pipeline.report import error_table

STORED = Path(__file__).parents[2] / "data" / "run-format-1"


def test_it_is_read():
    run = Run(STORED)
    assert "letkf on lorenz96, 5 members" in error_table(run)
    assert list(run.table("cycles").cycle) == [0, 1, 2]


def test_it_continues_as_if_it_had_been_made_today(tmp_path):
    config = load_config(STORED / "config.toml", {"cycle.count": 6})
    continued = run_experiment(config, shutil.copytree(STORED, tmp_path / "continued"))
    fresh = run_experiment(config, tmp_path / "fresh")
    for table in STORED.glob("*.csv"):
        assert table.name == "summary.csv" or (continued.path / table.name).read_bytes().startswith(
            table.read_bytes()
        )
    # Another processor may round the stored cycles differently.
    assert list(continued.table("errors").rmse) == pytest.approx(list(fresh.table("errors").rmse), rel=1e-3)
    assert (continued.path / "report.html").exists()
