"""The tables of Nievas Lio's thesis, in her set-ups. Where ours differ, a test shows the cause.

One Runge-Kutta step spans each cycle, where she takes 10 or 25; configs/estimate-inflation.toml has all 25.
"""

import json
from itertools import pairwise

import numpy as np
import pytest

from pipeline.estimation.likelihood import ensemble_log_density
from pipeline.estimation.search import nelder_mead
from pipeline.experiment import load_config
from tests.helpers import speedy_da
from tests.pipeline.estimation.setups import CONFIGS, estimated, run

pytestmark = pytest.mark.validate

VARIANCES = 0.5, 1.0, 1.5
IMPERFECT = {
    "lorenz63": {
        "model": {"name": "lorenz63", "sigma": 11.5, "rho": 32.0, "beta": 2.87},
        "truth.model": {"sigma": 10.0, "rho": 28.0, "beta": 8 / 3, "noise": 0.0},
    },
    "lorenz96": {
        "model": {"name": "lorenz96", "forcing": 10.0},
        "truth.model": {"forcing": 8.0, "initial_variance": 13.0, "noise": 0.0},
    },
}
PERFECT = {"model.forcing": 8.0}
NOISY = PERFECT | {"model.noise": 0.01, "truth.model.noise": 0.013}
ALPHAS = {"lorenz63": (2.219, 1.862, 1.744), "lorenz96": (2.185, 1.836, 1.694)}
BETAS = {"lorenz63": (0.196, 0.238, 0.264), "lorenz96": (0.072, 0.085, 0.094)}


def twin(model, variance, members=100):
    return IMPERFECT[model] | {
        "cycle": {"count": 1000, "steps": 1, "spinup": 0},
        "ensemble": {"size": members, "start": "climate"},
        "observations.errors.x": variance**0.5,
        "method": {"name": "enkf", "taper": "none", "inflation": 1.0},
    }


def by_variance(table):
    return [(model, r, hers) for model, row in table.items() for r, hers in zip(VARIANCES, row, strict=True)]


def show(what, ours, hers):
    print(f"\n{what}: {ours:.3f}, hers {hers} ({100 * (ours / hers - 1):+.0f} %)", end=" ")
    return ours


def analysis_error(settings):
    return np.mean([np.sqrt(np.mean((c.analysis.mean - c.truth.state) ** 2)) for c in run(settings)])


def both_likelihoods(settings, alpha):
    """With the covariance that the filter uses, and with that from before the inflation."""
    totals = np.zeros(2)
    for cycle in run(settings | {"method.covariance_inflation": alpha})[1:]:
        seen, members, mean = cycle.observations, cycle.background.members, cycle.background.mean
        root = (members - mean) / np.sqrt(len(members) - 1)
        totals += [
            ensemble_log_density(seen.values - mean, root / f, seen.errors**2) for f in (1, alpha**0.5)
        ]
    return totals


def likeliest(settings, name, low, high):
    """A grid of three, halved three times."""
    wanted = {
        "method": "grid",
        "points": 3,
        "iterations": 4,
        "parameters": {name: {"low": low, "high": high}},
    }
    return estimated(settings | {"estimate": wanted}).values[name]


@pytest.mark.parametrize(
    ("model", "hers", "used", "printed"), [("lorenz63", 0.578, 1.78, 1.46), ("lorenz96", 0.593, 1.67, 1.36)]
)
def test_errors_with_inflation_are_those_of_the_alphas_in_her_appendix(model, hers, used, printed):
    errors = {}
    for alpha in (used, printed):
        error = analysis_error(twin(model, 1.5) | {"method.covariance_inflation": alpha})
        errors[alpha] = show(f"{model} RMSE, alpha {alpha}", error, hers)
    assert errors[used] == pytest.approx(hers, rel=0.1)
    assert abs(errors[used] - hers) < abs(errors[printed] - hers)


def test_errors_without_inflation():
    assert show("lorenz96 RMSE", analysis_error(twin("lorenz96", 1.5)), 4.68) == pytest.approx(4.68, rel=0.1)
    # A filter that has lost Lorenz-63 for ten time units scores by chance.
    errors = [analysis_error(twin("lorenz63", 1.5) | {"seed": seed}) for seed in range(10)]
    show(f"lorenz63 RMSE, {min(errors):.2f} to {max(errors):.2f} over 10 seeds", np.mean(errors), 6.68)
    assert min(errors) < 6.68 < max(errors)


@pytest.mark.parametrize(("model", "variance", "hers"), by_variance(ALPHAS))
def test_the_likeliest_alpha(model, variance, hers):
    """Her α is what comes of leaving α out of the covariance in the likelihood, though not in the filter."""
    alphas = np.linspace(1.5, 2.5, 6)
    scores = [both_likelihoods(twin(model, variance), alpha) for alpha in alphas]
    fine = np.linspace(1.5, 2.5, 1001)
    ours, uninflated = fine[(np.vander(fine, 6) @ np.polyfit(alphas, scores, 5)).argmax(axis=0)]
    show(f"{model} alpha, R {variance}", ours, hers)
    assert show("  with the uninflated covariance", uninflated, hers) == pytest.approx(hers, rel=0.04)
    assert ours < uninflated
    if model == "lorenz96":
        assert ours == pytest.approx(hers, rel=0.1)


def test_the_example_gives_her_alpha(tmp_path):
    assert (
        speedy_da("estimate", CONFIGS / "estimate-inflation.toml", "--out", tmp_path, "--quiet").status == 0
    )
    alpha = json.loads((tmp_path / "estimate.json").read_text("utf-8"))["alpha"]
    assert show("configs/estimate-inflation.toml", alpha, 1.694) == pytest.approx(1.694, rel=0.1)


@pytest.mark.parametrize(("model", "variance", "hers"), by_variance(BETAS))
def test_the_likeliest_beta(model, variance, hers):
    low, high = {"lorenz63": (0.12, 0.36), "lorenz96": (0.04, 0.14)}[model]
    ours = likeliest(twin(model, variance, 1000), "beta", low, high)
    assert show(f"{model} beta, R {variance}", ours, hers) == pytest.approx(hers, rel=0.1)


@pytest.mark.parametrize(("members", "hers"), [(50, 1.087), (100, 1.030), (1000, 1.001)])
def test_alpha_for_sampling_error_alone(members, hers):
    ours = likeliest(twin("lorenz96", 1.5, members) | PERFECT, "alpha", 1.0, 1.24)
    assert show(f"perfect model alpha, {members} members", ours, hers) == pytest.approx(hers, rel=0.1)


def test_her_alpha_and_beta_together_come_partly_of_the_uninflated_covariance():
    """Inflating after the noise is added gives α(P + βQ)."""
    settings = twin("lorenz96", 1.5)

    def costs(points):
        pairs = [(1 + x, 0.1 * y) for x, y in points]
        return np.array([-both_likelihoods(settings | {"model.noise": a * b}, a)[1] for a, b in pairs])

    (x, y), _ = nelder_mead(costs, np.array([0.3, 0.4]), 40, 0.02)
    ranges = {
        "alpha": {"start": 1.3, "low": 1, "high": 2},
        "beta": {"start": 0.05, "low": 0.005, "high": 0.2},
    }
    values = estimated(settings | {"estimate": {"parameters": ranges, "tolerance": 0.03}}).values
    show("alpha beside beta", values["alpha"], 1.462)
    show("beta beside alpha", values["beta"], 0.020)
    show("  beta with the uninflated covariance", 0.1 * y, 0.020)
    assert show("  alpha with the uninflated covariance", 1 + x, 1.462) == pytest.approx(1.462, rel=0.1)
    assert abs(0.1 * y - 0.020) < abs(values["beta"] - 0.020)  # nearer, but along a ridge: not within 10 %


def member_step(settings):
    """Her maximisation step: the mean square of x_k − M(x_k−1) over members smoothed backwards."""
    record, model = run(settings), load_config(None, settings).model
    smoothed, squares = record[-1].analysis.members, []
    for later, earlier in pairwise(reversed(record)):
        analysis, background = earlier.analysis, later.background
        before, after = analysis.members - analysis.mean, background.members - background.mean
        gain = np.linalg.solve(after.T @ after, after.T @ before)
        previous = analysis.members + (smoothed - background.members) @ gain
        squares.append(np.mean((smoothed - model.forecast(previous, later.leg, {})) ** 2))
        smoothed = previous
    return np.mean(squares)


@pytest.mark.parametrize(("variance", "hers"), [(0.5, 1.374), (1.0, 1.760), (1.5, 2.266)])
def test_em_does_not_overestimate_beta(variance, hers):
    """Over three records, since one record's own scatter is 5 % of beta."""
    settings = twin("lorenz96", variance, 1000) | NOISY | {"estimate": {"method": "em", "tolerance": 0.02}}
    betas = [estimated(settings | {"seed": seed}).values["beta"] for seed in range(3)]
    ours = show(
        f"EM for a true beta of 1.3, R {variance}, mean of {np.round(betas, 3)}", np.mean(betas), hers
    )
    assert ours == pytest.approx(1.3, rel=0.1)


def test_her_overestimate_is_the_sampling_error_of_smoothed_members():
    settings = twin("lorenz96", 1.5, 1000) | NOISY
    step = member_step(settings | {"model.noise": 0.02266}) / 0.01
    assert show("her step from beta 2.266", step, 2.266) == pytest.approx(2.266, rel=0.005)
    ours = estimated(settings | {"model.noise": 0.02266, "estimate": {"method": "em", "iterations": 1}})
    fall = 1 - show("our step", 2.266 * ours.values["beta"], 2.266) / 2.266
    assert fall > 5 * abs(step / 2.266 - 1)


@pytest.mark.parametrize(
    ("model", "variance", "hers"),
    by_variance({"lorenz63": (0.152, 0.186, 0.211), "lorenz96": (0.124, 0.217, 0.306)}),
)
def test_em_for_an_imperfect_model_ends_at_her_likeliest_beta(model, variance, hers):
    settings = twin(model, variance, 1000) | {"estimate.method": "em", "estimate.tolerance": 0.02}
    ours = show(f"{model} EM beta, R {variance}", estimated(settings).values["beta"], hers)
    assert ours == pytest.approx(BETAS[model][VARIANCES.index(variance)], rel=0.1)


def test_her_lorenz96_betas_are_those_of_an_em_that_has_not_converged():
    """One number of plain steps from her start of 25 gives all three. A short record will do for that."""
    wanted = {"method": "em", "accelerate": False, "iterations": 14}
    settings, hers = {"model.noise": 25.0, "cycle.count": 100, "estimate": wanted}, (0.124, 0.217, 0.306)
    histories = [estimated(twin("lorenz96", variance, 1000) | settings).history for variance in VARIANCES]
    paths = 25 * np.array([[row["beta"] for row in history] for history in histories]).T
    steps = np.abs(paths / hers - 1).max(axis=1).argmin()
    for variance, ours, printed in zip(VARIANCES, paths[steps], hers, strict=True):
        assert show(f"{steps} plain steps, R {variance}", ours, printed) == pytest.approx(printed, rel=0.1)


@pytest.mark.parametrize(
    ("model", "forcing", "hers"),
    [("lorenz63", None, 1.744)]
    + [("lorenz96", *row) for row in ((10.0, 1.440), (9.0, 1.274), (8.5, 1.172), (8.1, 1.062), (8.0, 1.032))],
)
def test_sequential_em(model, forcing, hers):
    settings = twin(model, 0.5) | ({"model.forcing": forcing} if forcing else {})
    ours = estimated(settings | {"estimate.method": "sequential-em"}).values["alpha"]
    assert show(f"{model} sequential EM, forcing {forcing}", ours, hers) == pytest.approx(hers, rel=0.1)
