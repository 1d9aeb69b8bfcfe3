"""The published Lorenz scores, and every method with nothing but its defaults."""

import numpy as np
import pytest

from benchmarks.methods import NONLINEAR_METHODS, with_defaults
from benchmarks.nonlinear import CASES, medians
from benchmarks.twins import FOLDER, benchmark, scores, targets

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
@pytest.mark.parametrize("method", NONLINEAR_METHODS)
@pytest.mark.parametrize("model", ["lorenz96", "lorenz63"])
def test_defaults_halve_the_error_of_the_free_run(model, method):
    rmse, free_run, seconds = with_defaults(model, method)
    print(f"\n{method} on {model}: {rmse:.3f} against the free run's {free_run:.2f}; {1e3 * seconds:.2f} ms")
    assert rmse <= free_run / 2


@pytest.mark.validate
@pytest.mark.parametrize("case", [case for case in CASES if case[0] == 2], ids=str)
def test_mixture_filter_gains_two_orders_of_magnitude_in_the_papers_experiment(case):
    late = {rival: medians(rival, *case)[0] for rival in ("LETKF", "EnKF-MC", "mixture")}
    print(f"\nsteps, γ, share, members = {case}:", ", ".join(f"{name} {x:.2g}" for name, x in late.items()))
    assert late["mixture"] < CLIMATE_ERROR / 100
