import os
import sys

import pytest

from pipeline import cli
from pipeline.ingest import client, read_states
from tests.pipeline.ingest import weather
from tests.pipeline.ingest.server import Server


@pytest.fixture(autouse=True)
def direct_and_impatient(monkeypatch):
    for name in list(os.environ):
        if name.lower().endswith("_proxy"):
            monkeypatch.delenv(name)
    monkeypatch.setattr(client, "FIRST_PAUSE_S", 0.001)


@pytest.fixture
def server():
    with Server() as running:
        yield running


@pytest.fixture
def other_server():
    with Server() as running:
        yield running


@pytest.fixture(scope="session")
def clean_state(tmp_path_factory):
    (state,) = read_states(weather.save(weather.dataset(), tmp_path_factory.mktemp("clean") / "clean.nc"))
    return state


@pytest.fixture
def command(monkeypatch, capsys, tmp_path):
    """Run `speedy-da` in the test's folder; give its status, its output and its errors."""
    monkeypatch.chdir(tmp_path)

    def run(*arguments):
        monkeypatch.setattr(sys, "argv", ["speedy-da", *map(str, arguments)])
        with pytest.raises(SystemExit) as ending:
            cli.main()
        return ending.value.code, *capsys.readouterr()

    return run
