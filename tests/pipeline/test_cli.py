"""The command line, and the variables of the Makefile."""

import os
import shutil
import subprocess
import sys
from datetime import datetime
from importlib.metadata import version
from pathlib import Path

import pytest

from pipeline.errors import InputError
from pipeline.make_variables import split_files, split_settings
from pipeline.times import parse_time
from tests.helpers import sets, speedy_da

ROOT = Path(__file__).parents[2]
LORENZ = sets("model.name=lorenz96", "cycle.count=10")


@pytest.fixture(autouse=True)
def _in_an_empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def test_the_table_goes_to_standard_output_and_progress_to_standard_error():
    outcome = speedy_da("run", *LORENZ)
    assert outcome.status == 0
    assert "simulated truth" in outcome.out
    assert "background  analysis  spread  free run  interpolation" in outcome.out
    assert "10 of 10" in outcome.err
    assert "\x1b" not in outcome.out + outcome.err
    assert speedy_da("run", *LORENZ).out == outcome.out


def test_quiet_prints_nothing():
    outcome = speedy_da("run", "--quiet", *LORENZ)
    assert (outcome.status, outcome.out, outcome.err) == (0, "", "")


@pytest.mark.parametrize(
    ("arguments", "status", "message"),
    [
        (["absent.toml"], 2, "cannot read absent.toml"),
        (["."], 2, "cannot read ."),
        (sets("model.name=lorenz69"), 2, "did you mean"),
        ([*LORENZ, *sets("model.step=0.6")], 3, "diverged"),
        ([*LORENZ, "--out", os.devnull], 2, "not a run folder"),
    ],
)
def test_a_failure_is_one_message_and_its_status(arguments, status, message):
    outcome = speedy_da("run", "--quiet", *arguments)
    assert (outcome.status, outcome.out, outcome.err.count("\n")) == (status, "", 1)
    assert message in outcome.err


def test_version_and_usage():
    assert speedy_da("--version").out == f"speedy-da {version('speedy-da')}\n"
    assert speedy_da("run", "--sett").status == 2


def test_help_loads_no_numerical_library():
    script = "import sys, pipeline.cli; print(*sys.modules)"
    loaded = subprocess.check_output([sys.executable, "-c", script], text=True).split()
    assert not {"numpy", "pandas", "xarray", "pydantic", "requests", "rich.console"} & set(loaded)


@pytest.mark.parametrize(
    "text", ["2026-12-01T06", "2026120106", "2026120106z", " 2026-12-01T06Z", "2026-12-01T01-05:00"]
)
def test_times(text):
    assert parse_time(text) == datetime(2026, 12, 1, 6)


@pytest.mark.parametrize(
    "text", ["", "2026-02-30", "01/12/2026", "2026120124", "20261201106", "2026-12-01+06"]
)
def test_what_is_not_a_time(text):
    with pytest.raises(InputError, match="2026120106"):
        parse_time(text)


@pytest.mark.parametrize(
    "words",
    [
        [],
        ["seed=1", "method.name=enkf-mc"],
        ["observations.errors={ t = 2, u = 3 }", "seed = 1"],
        ['observations.variables=["t", "u"]', "truth.archive=my data/it's here", 'a="b c=d"'],
    ],
)
def test_settings_of_make_are_split(words):
    assert split_settings("  ".join(words)) == words


def test_files_of_make_are_split():
    for name in ("it's a file.nc", "a.grb", "b.grb", "c d"):
        Path(name).touch()
    assert split_files("it's a file.nc") == [Path("it's a file.nc")]
    assert split_files("*.grb 'c d'") == [Path("a.grb"), Path("b.grb"), Path("c d")]
    with pytest.raises(InputError, match=r"no file e\.grb"):
        split_files("a.grb e.grb")


@pytest.fixture
def make(tmp_path):
    """The real Makefile, around a command that prints what reached it and ends as it is told."""
    if not shutil.which("make"):
        pytest.skip("make is not installed")
    shutil.copy(ROOT / "Makefile", tmp_path)
    command = tmp_path / ".venv/bin/speedy-da"
    command.parent.mkdir(parents=True)
    command.write_text(
        '#!/bin/sh\nprintf "%s|%s|%s\\n" "$1" "$SPEEDY_DA_FROM" "$SPEEDY_DA_SET"\n'
        "[ $1 != ingest ] || exit $STATUS_OF_INGEST\n"
    )
    command.chmod(0o755)

    def run(*arguments, ingest=0):
        environment = {"PATH": os.environ["PATH"], "STATUS_OF_INGEST": str(ingest)}
        words = ["make", "--old-file=.venv/ready", *arguments]
        return subprocess.run(words, capture_output=True, text=True, env=environment)

    return run


def test_make_hands_its_variables_over_as_text(make):
    text = 'it\'s "$(echo a)" `echo b`; $HOME é'
    assert make("assimilate", f"FROM={text}", f"SET=a={text}").stdout == f"assimilate|{text}|a={text}\n"


@pytest.mark.parametrize(("ingest", "succeeds"), [(0, True), (75, True), (1, False)])
def test_daily_assimilates_whatever_arrived(make, ingest, succeeds):
    outcome = make("daily", ingest=ingest)
    assert "run|" in outcome.stdout
    assert (outcome.returncode == 0) == succeeds


def test_examples_are_listed_printed_and_copied_without_overwriting():
    def contents(folder):
        return {
            path.relative_to(folder).as_posix(): path.read_text("utf-8") for path in folder.rglob("*.toml")
        }

    shipped = contents(ROOT / "configs")
    listed = [line.split(maxsplit=1) for line in speedy_da("examples").out.splitlines()]
    assert {f"{name}.toml" for name, _ in listed} == set(shipped)
    assert speedy_da("examples", "default").out == shipped["default.toml"]
    assert speedy_da("examples", "--out", "mine").status == 0
    assert contents(Path("mine")) == shipped
    Path("mine/daily.toml").write_text("seed = 1")
    assert speedy_da("examples", "--out", "mine").status == 2
    assert Path("mine/daily.toml").read_text() == "seed = 1"
    assert "did you mean default" in speedy_da("examples", "defualt").err


def test_the_shell_completes_commands(monkeypatch):
    monkeypatch.setenv("_SPEEDY_DA_COMPLETE", "complete_bash")
    monkeypatch.setenv("COMP_WORDS", "speedy-da assi")
    monkeypatch.setenv("COMP_CWORD", "1")
    assert speedy_da().out.split() == ["assimilate"]
