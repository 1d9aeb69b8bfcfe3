"""A cheap model on SPEEDY's grid, a cheap method and a simulated archive, to test the cycle around them."""

from datetime import datetime, timedelta
from functools import cached_property

import numpy as np
import pytest

import speedy
from pipeline.experiment import load_config
from pipeline.geometry import Field, Geometry
from pipeline.ingest.archive import Archive, encode, store
from pipeline.methods import METHODS, Belief, Method
from pipeline.models import MODELS, Model

GRID = speedy.Grid("t21")
START = datetime(2024, 2, 28)
UNITS = {"t": ("K", 1), "u": ("m/s", 1), "v": ("m/s", 1), "q": ("g/kg", 1e3), "ps": ("hPa", 1e-2)}
SIZES = np.repeat([1 / UNITS[variable][1] for variable, _ in speedy.FIELDS], 2048)


class Drift(Model):
    """Moves every field one column east in six hours."""

    name: str = "drift"
    resolution: str = "t21"
    dated = True
    _levels: int = 1

    @cached_property
    def geometry(self):
        fields = tuple(
            Field(variable, level, 0.0, *UNITS[variable], time_level)
            for time_level in range(self._levels)
            for variable, level in speedy.FIELDS
        )
        return Geometry(fields, GRID.lat, GRID.lon, GRID.weights, 6371.0)

    def with_second_level(self):
        model = Drift()
        model._levels = 2
        return model

    def forecast(self, members, leg, memory):
        return np.roll(members.reshape(-1, 64), round(leg.duration / 6), axis=1).reshape(members.shape)

    def climate(self, count, time, rng):
        return self.perturb(np.zeros(self.geometry.size), count, time, rng)

    def perturb(self, state, count, time, rng):
        return state + np.tile(SIZES, self._levels) * rng.standard_normal((count, state.size))


class Halfway(Method):
    """Moves observed elements halfway to the observations, with noise, and counts its analyses."""

    name: str = "halfway"

    def assimilate(self, background, observations, window):
        network, members = observations.network, background.members.copy()
        gain = np.isfinite(observations.errors) * (0.5 + 0.01 * window.rng.random())
        members[:, network.elements] += gain * (observations.values - network.observe(members))
        return Belief(members, {"analyses": background.memory.get("analyses", np.array(0)) + 1})


@pytest.fixture
def fill_archive(tmp_path):
    """Stores states of the given cycles: a drifting pattern that grows by one unit a cycle."""
    archive = Archive(tmp_path / "archive")
    pattern = np.random.default_rng(0).standard_normal((33, 32, 64))

    def fill(cycles, filled_top=False):
        for cycle in cycles:
            time = START + timedelta(hours=6 * cycle)
            fields = (np.roll(pattern, cycle, axis=2) + cycle) * SIZES.reshape(pattern.shape)
            state = speedy.fields_to_dataset(fields, GRID, time)
            for name in "tuvq":
                state[f"{name}_filled"] = ("level", np.array([filled_top and name == "t"] + [0] * 7, np.int8))
            state.attrs |= {"kind": "analysis", "source": f"=simulated{cycle}"}
            store(archive, time, encode(state))
        return archive

    return fill


@pytest.fixture
def drift_config(tmp_path, monkeypatch):
    monkeypatch.setitem(MODELS, "drift", f"{__name__}:Drift")
    monkeypatch.setitem(METHODS, "halfway", f"{__name__}:Halfway")
    base = ["model.name=drift", "method.name=halfway", "ensemble.size=3", f"truth.archive={tmp_path}/archive"]
    return lambda *settings: load_config(None, [*base, *settings])


@pytest.fixture
def lorenz_config():
    base = ["model.name=lorenz96", "cycle.count=20", "cycle.spinup=4"]
    return lambda *settings: load_config(None, [*base, *settings])


@pytest.fixture
def without_reports(monkeypatch):
    """The page costs more than these small runs, and has tests of its own."""
    monkeypatch.setattr("pipeline.experiment.runner.add_report", lambda folder: None)
