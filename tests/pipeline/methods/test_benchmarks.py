"""The published Lorenz scores, and every method with nothing but its defaults."""

import numpy as np
import pytest

from benchmarks.nonlinear import CASES, medians
from benchmarks.twins import FOLDER, benchmark, scores, targets
from pipeline.experiment import load_config, run_experiment
from pipeline.methods import METHODS
from pipeline.report.summary import skill_score

CLIMATE_ERROR = 3.6


def test_every_benchmark_loads_and_has_a_target():
    assert {path.stem for path in FOLDER.glob("*.toml")} == set(targets())
    for name in targets():
        assert name.startswith(benchmark(name).model.name)


@pytest.mark.validate
@pytest.mark.parametrize("name", targets())
def test_benchmark_comes_within_five_percent(name):
    by_seed, target = scores(name), targets()[name]
    print(f"\n{name}: {np.mean(by_seed):.3f} against {target}; by seed {np.round(by_seed, 3)}")
    assert np.mean(by_seed) <= 1.05 * target


@pytest.mark.validate
@pytest.mark.parametrize("method", METHODS)
def test_defaults_halve_the_error_of_the_free_run(method, tmp_path):
    model = {"kf": "linear", "pf": "lorenz63"}.get(method, "lorenz96")
    run = run_experiment(load_config(None, {"model.name": model, "method.name": method}), tmp_path)
    ratio = skill_score(run.summary, "free_run")
    print(f"\n{method} on {model}: {ratio:.3f} of the free run's error")
    assert ratio <= 0.5


@pytest.mark.validate
@pytest.mark.parametrize("case", [case for case in CASES if case[0] == 2], ids=str)
def test_mixture_filter_gains_two_orders_of_magnitude_in_the_papers_experiment(case):
    late = {rival: medians(rival, *case)[0] for rival in ("LETKF", "EnKF-MC", "mixture")}
    print(f"\nsteps, γ, share, members = {case}:", ", ".join(f"{name} {x:.2g}" for name, x in late.items()))
    assert late["mixture"] < CLIMATE_ERROR / 100
