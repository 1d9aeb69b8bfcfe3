"""`speedy-da estimate` as a user meets it."""

import json
from dataclasses import fields

import numpy as np
import pytest

from pipeline.estimation import estimate, load_estimate
from pipeline.estimation.objectives import Likelihood
from pipeline.estimation.record import Record, Step
from pipeline.estimation.space import Space
from pipeline.experiment import Experiment, cycles, load_config
from tests.helpers import sets, speedy_da
from tests.pipeline.estimation.setups import CONFIGS, LINEAR, estimated, wrong_forcing

INFLATION = CONFIGS / "estimate-inflation.toml"
SHORT = sets("cycle.count=40", "model.size=8", "ensemble.size=20", "estimate.tolerance=0.03")


@pytest.fixture(autouse=True)
def _in_an_empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def test_the_written_configuration_is_the_estimated_filter(tmp_path):
    outcome = speedy_da(
        "estimate", INFLATION, *SHORT, *sets("estimate.parameters.beta.high=1"), "--out", "out"
    )
    assert outcome.status == 0 and "factor on the forecast covariance" in outcome.out
    found = json.loads((tmp_path / "out/estimate.json").read_text("utf-8"))
    config = load_config("out/config.toml")
    assert (config.method.covariance_inflation, config.model.noise) == (found["alpha"], found["beta"])
    assert (config.method.inflation, config.truth.model.noise) == (1, 0)
    assert Likelihood(Record(config), 0, 40)(config).sum() == pytest.approx(found["score"])
    assert (tmp_path / "out/estimate.png").read_bytes().startswith(b"\x89PNG")
    assert (tmp_path / "out/history.csv").read_text("utf-8").startswith("alpha,beta,log-likelihood\n")
    assert speedy_da("run", "out/config.toml", "--out", "run").status == 0
    assert "not an estimate's folder" in speedy_da("estimate", INFLATION, *SHORT, "--out", "run").err


@pytest.mark.parametrize(
    "settings",
    [
        ["estimate.method=grid", "estimate.cycles=30", "estimate.parameters.alpha.low=0.1"],
        ["estimate.method=em", "estimate.parameters=[]", "estimate.model_error=full", "estimate.iterations=2",
         "estimate.observation_error=true", "estimate.first_background=true"],
        ["estimate.method=eppes", "estimate.parameters=model.forcing", "method.inflation=1.2"],
    ],
)  # fmt: skip
def test_each_kind_of_estimate_is_written(settings, tmp_path):
    outcome = speedy_da("estimate", INFLATION, *SHORT, *sets(*settings), "--workers", "1")
    assert outcome.status == 0, outcome.err
    (folder,) = (tmp_path / "runs").iterdir()
    found = json.loads((folder / "estimate.json").read_text("utf-8"))
    assert all(name in found and name in outcome.out for name in found["uncertainty"])


@pytest.mark.parametrize("path", sorted(CONFIGS.glob("estimate-*.toml")), ids=lambda path: path.stem)
def test_the_examples_are_valid_and_run_ignores_their_section(path):
    config, settings = load_estimate(path)
    assert config == load_config(path)
    assert Space(config, settings.parameters).names == list(settings.parameters)


@pytest.mark.parametrize("truth", [{}, {"truth.model.initial_variance": 0.5}])
def test_a_twins_observations_stay_the_same_whatever_is_tried(truth):
    settings = {"model.name": "lorenz96", "cycle.count": 20, "estimate.parameters": ["model.forcing", "beta"]}
    config, wanted = load_estimate(None, settings | truth)
    tried = Space(Record(config).config, wanted.parameters).config_at(np.array([0.6, 0.1]))
    ours, theirs = ([c.observations.values for c in cycles(Experiment(each))] for each in (config, tried))
    assert tried.model != config.model
    np.testing.assert_array_equal(ours, theirs)
    assert "truth" not in {field.name for field in fields(Step)}


def test_a_speedy_twin_keeps_its_standard_physics():
    settings = {"truth.source": "twin", "estimate.parameters": ["model.parameters.sea_drag"]}
    config, wanted = load_estimate(None, settings)
    tried = Space(Record(config).config, wanted.parameters).config_at(np.ones(1))
    assert tried.model.parameters["sea_drag"] == pytest.approx(3e-3)
    assert tried.truth.model.parameters["sea_drag"] == 1e-3


def test_later_cycles_do_not_reach_the_estimate():
    settings = LINEAR | {"estimate.parameters": ["beta"], "model.noise": 5.0}
    short, checked = estimated(settings), estimated(settings | {"cycle.count": 60, "estimate.cycles": 30})
    assert checked.values == short.values and short.check is None
    assert checked.check["cycles"] == [30, 59] and checked.check["estimated"] > checked.check["configured"]


def test_workers_give_the_same_answer():
    loaded = load_estimate(
        None, LINEAR | {"estimate": {"method": "grid", "parameters": ["beta"], "iterations": 2}}
    )
    assert estimate(*loaded, workers=2).history == estimate(*loaded).history


@pytest.mark.parametrize("method", ["augmentation", "eppes", "de-eppes", "de"])
def test_one_pass_finds_the_forcing(method):
    assert estimated(wrong_forcing(method, cycles=300)).values["model.forcing"] == pytest.approx(8, rel=0.05)


def test_an_estimate_at_a_wall_says_so():
    result = estimated(LINEAR | {"estimate.parameters.beta": {"low": 2, "high": 5}})
    assert result.values["beta"] == pytest.approx(2, rel=0.01) and result.uncertainty["beta"] is None
    assert "edge of its range" in result.notes[0]


@pytest.mark.parametrize(
    ("settings", "status", "words"),
    [
        (["estimate.metod=em"], 2, "did you mean estimate.method?"),
        (["estimate=em"], 2, "estimate is a section"),
        (["estimate.parameters=forcing"], 2, "did you mean model.forcing?"),
        (["estimate.parameters=ensemble.size"], 2, "speedy-da sweep"),
        (["estimate.parameters=observations.errors.x"], 2, "not a real-valued setting of the model"),
        (["estimate.parameters=model.closure_1"], 2, "give low and high"),
        (["estimate.parameters=alpha method.covariance_inflation"], 2, "the same setting"),
        (["estimate.parameters.alpha=2"], 2, "should be a table"),
        (["estimate.parameters.alpha.lo=2"], 2, "did you mean estimate.parameters.alpha.low?"),
        (["estimate.parameters.alpha.low=5"], 2, "must be below high"),
        (["estimate.parameters.alpha.start=5"], 2, "must lie between"),
        (["estimate.parameters.alpha.low=-1"], 2, "too wide"),
        (["estimate.method=eppes"], 2, "can differ by member"),
        (["estimate.objective=withheld"], 2, "needs observations.withheld"),
        (["estimate.objective=forecast"], 2, "does not go with nelder-mead"),
        (["estimate.model_error=full"], 2, 'needs estimate.method = "em"'),
        (["estimate.method=em"], 2, "em takes no estimate.parameters"),
        (["estimate.method=sequential-em", "ensemble.size=5"], 2, "more members"),
        (
            ["estimate.method=grid", "estimate.points=10001", "estimate.parameters=alpha beta"],
            2,
            "over 20,000",
        ),
        (["cycle.count=1"], 2, "at least 2 cycles"),
        (["ensemble.mean=[1.0]"], 2, "the state's 8 values"),
        (["model.forcing=1e6"], 3, "diverged with all"),
    ],
)
def test_a_mistake_gets_one_message(settings, status, words, tmp_path):
    outcome = speedy_da("estimate", INFLATION, *SHORT, *sets(*settings), "--quiet", "--workers", "1")
    assert (outcome.status, outcome.err.count("\n")) == (status, 1) and words in outcome.err
    assert not list(tmp_path.iterdir())


def test_an_estimate_that_does_worse_on_unseen_cycles_says_so():
    too_large = {"estimate.parameters": {"beta": {"low": 100, "high": 200}}, "model.noise": 0.5}
    result = estimated(LINEAR | too_large | {"cycle.count": 40, "estimate.cycles": 20})
    assert any("the configured settings do better" in note for note in result.notes)


def test_a_check_that_cannot_be_made_does_not_cost_the_estimate():
    settings = ["cycle.count=21", "estimate.cycles=20", "estimate.objective=spread-skill", "estimate.lead=2"]
    result = estimate(*load_estimate(INFLATION, [*settings, "model.size=8", "estimate.tolerance=0.1"]))
    assert 1 <= result.values["alpha"] <= 3 and result.check is None
    assert any("too little to check" in note for note in result.notes)


def test_a_check_without_cycles_is_not_left_out_in_silence():
    result = estimated(LINEAR | {"estimate.parameters": ["beta"], "cycle.count": 20, "estimate.cycles": 20})
    assert any("none of the 20 cycles is left" in note for note in result.notes)
