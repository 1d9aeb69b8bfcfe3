"""What every registered method must do."""

from dataclasses import replace
from itertools import islice

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from pipeline.errors import InputError
from pipeline.experiment import (
    Experiment,
    cycles,
    describe_method,
    describe_methods,
    load_config,
    run_experiment,
)
from pipeline.experiment.checkpoint import Checkpoint
from pipeline.experiment.resources import require_memory
from pipeline.methods import METHODS, Window
from pipeline.models import Leg
from pipeline.plain_tables import figure
from pipeline.report import error_table

SMOOTHERS = ["rts", "enks", "ienks", "4dvar"]


def small(method, **more):
    model = (
        {"name": "linear", "size": 8} if method == "kf" else {"name": "lorenz96", "size": 8, "noise": 0.01}
    )
    settings = {
        "model": model,
        "method.name": method,
        "cycle": {"count": 10, "spinup": 0},
        "ensemble.size": 12,
    }
    return load_config(None, settings | {key.replace("__", "."): value for key, value in more.items()})


@pytest.mark.parametrize("method", METHODS)
def test_a_resumed_run_gives_the_same_numbers(method, tmp_path):
    config = small(method, observations={"network": "random", "share": 0.7, "redraw": True, "gamma": 2})
    whole = list(cycles(Experiment(config)))
    for stop in (1, 6):
        Checkpoint(whole[stop].restart, {}).write(tmp_path / "checkpoint.npz")
        *_, last = cycles(Experiment(config), Checkpoint.read(tmp_path / "checkpoint.npz").restart)
        assert_array_equal(last.analysis.members, whole[-1].analysis.members)


@pytest.mark.parametrize("method", METHODS)
def test_an_infinite_error_sets_an_observation_aside(method):
    experiment = Experiment(small(method))
    *_, cycle = islice(cycles(experiment), 3)
    seen, before = cycle.observations, cycle.background.members.copy()
    errors = np.where(np.arange(8) % 3, seen.errors, np.inf)
    first, second = (
        experiment.config.method.assimilate(
            cycle.background,
            replace(seen, values=np.where(errors < np.inf, seen.values, value), errors=errors),
            Window(experiment.model, cycle.leg, np.random.default_rng(0)),
        )
        for value in (0.0, 50.0)
    )
    assert np.isfinite(first.members).all()
    assert_allclose(first.mean, second.mean, atol=1e-9)
    assert_array_equal(cycle.background.members, before)


@pytest.mark.parametrize("method", METHODS)
def test_cycles_without_observations_are_bridged(method):
    experiment = Experiment(small(method))
    chosen, belief = experiment.config.method, None
    for number, truth in enumerate(islice(experiment.snapshots(), 12)):
        time = experiment.schedule.time
        window = Window(
            experiment.model, Leg(time(max(number - 1, 0)), time(number)), np.random.default_rng(number)
        )
        belief = (
            chosen.forecast(belief, window)
            if belief
            else chosen.begin(experiment.first_members(truth), window)
        )
        if number not in (0, 5, 6):
            belief = chosen.assimilate(belief, experiment.observe(truth, number), window)
    assert np.sqrt(np.mean((belief.mean - truth.state) ** 2)) < 1


@pytest.mark.parametrize("method", METHODS)
def test_two_identical_first_members_are_survived(method):
    *_, last = cycles(Experiment(small(method, model__initial_variance=0, ensemble__size=2, cycle__count=3)))
    assert_allclose(last.analysis.mean, last.truth.state, atol=2.5)


@pytest.mark.parametrize("method", SMOOTHERS)
def test_smoothed_estimates_are_scored_at_their_own_cycle(method, tmp_path):
    config = small(method, method__lag=3)
    finished = run_experiment(config, tmp_path / "whole")
    whole = finished.table("errors")
    run_experiment(small(method, method__lag=3, cycle__count=5), tmp_path / "parts")
    pd.testing.assert_frame_equal(run_experiment(config, tmp_path / "parts").table("errors"), whole)
    run = list(cycles(Experiment(config)))
    errors = [
        later.analysis.smoothed.mean - then.truth.state for then, later in zip(run, run[3:], strict=False)
    ]
    rows = whole.query("estimate == 'smoothed' and points == 'all'")
    assert list(rows["cycle"]) == list(range(7))
    assert figure(rows["rmse"].mean()) in error_table(finished)
    assert_allclose(rows["rmse"], np.sqrt(np.mean(np.square(errors), axis=1)), rtol=1e-5)


@pytest.mark.parametrize(
    ("model", "method", "reason"),
    [
        ({"name": "speedy"}, "4dvar", "adjoint"),
        ({"name": "speedy"}, "vkf", "adjoint"),
        ({"name": "speedy"}, "gmm-enkf-mcmc", "37 GB"),
        ({"name": "speedy"}, "ienks", "past states"),
        ({"name": "lorenz96"}, "kf", "linear model"),
        ({"name": "lorenz96", "size": 40_000}, "ekf", "13 GB"),
    ],
)
def test_a_method_that_cannot_serve_is_refused_with_alternatives(model, method, reason):
    with pytest.raises(InputError, match=f"{reason}.*These can: letkf.*3dvar"):
        load_config(None, {"model": model, "method.name": method})


def test_a_lack_of_memory_names_the_methods_that_fit():
    with pytest.raises(InputError, match=r"GB of memory.*letkf"):
        require_memory(
            load_config(None, {"model": {"name": "lorenz96", "size": 300_000}, "method.name": "enkf"})
        )


@pytest.mark.parametrize("method", [name for name in METHODS if name != "kf"])
def test_single_state_says_whether_a_method_carries_members(method):
    config = small(method)
    assert (len(next(cycles(Experiment(config))).analysis.members) == 1) == config.method.single_state


@pytest.mark.parametrize(("method", "carried"), [("3dvar", "one state"), ("etkf", "9 members")])
def test_the_heading_counts_only_members_that_are_carried(method, carried, tmp_path):
    run = run_experiment(small(method, ensemble__size=9), tmp_path)
    assert f"{method} on lorenz96, {carried}, " in run.heading[0]


def test_another_methods_setting_is_not_taken_for_a_misspelling():
    with pytest.raises(InputError, match="inflation is not a setting of 3dvar; `speedy-da methods 3dvar`"):
        small("3dvar", method__inflation=1.1)


def test_the_catalogue_lists_methods_settings_and_models():
    listing, shared = describe_methods().split("\n\n")[:2]
    assert "relax_spread" in shared
    assert "those of the ensemble filters, lag" in listing
    assert {line.split()[0] for line in listing.splitlines() if line[:1].isalnum()} == set(METHODS)
    details = describe_method("4DVar")
    assert "no: it needs tangent-linear" in details
    assert "Length of the window" in details
    assert "0.01 (lorenz63)" in details


@pytest.mark.parametrize("method", ["oi", "3dvar", "enks"])
def test_rivals_run_on_speedy(method, tmp_path):
    settings = {"truth.source": "twin", "method.name": method, "ensemble": {"size": 6, "start": "climate"}}
    settings |= {"cycle.count": 2} | ({"method.fine_control": False} if method == "enks" else {})
    first, second = cycles(Experiment(load_config(None, settings)))
    temperature = slice(0, 8 * 64 * 32)
    before, after = (
        np.std((b.mean - second.truth.state)[temperature]) for b in (first.background, second.analysis)
    )
    assert after < 0.7 * before
