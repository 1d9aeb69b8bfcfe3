"""The likelihood and the other objectives, against densities that use no filter."""

import numpy as np
import pytest
from scipy.stats import multivariate_normal

from pipeline.estimation.likelihood import ensemble_log_density, local_log_density
from pipeline.estimation.objectives import Likelihood, SpreadSkill, Withheld
from pipeline.estimation.record import Record
from pipeline.experiment import load_config
from pipeline.observations.batch import Fate
from tests.pipeline.estimation.setups import LINEAR, JointGaussian, estimated, run


@pytest.mark.parametrize("members", [3, 20])
def test_the_density_is_the_same_in_either_space(members):
    rng = np.random.default_rng(0)
    departures, deviations, variances = (
        rng.normal(size=7),
        rng.normal(size=(members, 7)),
        rng.uniform(1, 2, 7),
    )
    exact = multivariate_normal(cov=deviations.T @ deviations + np.diag(variances)).logpdf(departures)
    assert ensemble_log_density(departures, deviations, variances) == pytest.approx(exact)


def test_the_local_density_is_that_of_the_localized_covariance():
    rng = np.random.default_rng(0)
    site, field = np.array([0, 0, 0, 2, 3, 3, 5, 5, 5]), np.array([0, 1, 2, 1, 0, 2, 0, 1, 2])
    taper = np.exp(-0.5 * np.subtract.outer(range(3), range(3)) ** 2)
    departures, deviations, variances = rng.normal(size=9), rng.normal(size=(4, 9)), rng.uniform(1, 2, 9)
    weights = (site[:, None] == site) * taper[field][:, field]
    exact = multivariate_normal(cov=weights * (deviations.T @ deviations) + np.diag(variances))
    found = local_log_density(departures, deviations, variances, site, field, taper)
    assert found == pytest.approx(exact.logpdf(departures))


@pytest.mark.parametrize("count", [30, pytest.param(500, marks=pytest.mark.validate)])
@pytest.mark.parametrize(
    ("changes", "tolerance"),
    [
        ({}, 1e-9),
        ({"observations.stride": 2, "model.noise": [[0.4, 0.1], [0.1, 0.2]]}, 1e-9),
        ({"method.name": "etkf", "model.noise": 0.0, "truth.model.noise": 0.0}, 1e-9),
        ({"method.name": "enkf", "ensemble.size": 5000}, 5e-3),
    ],
)
def test_the_likelihood_of_a_linear_model_is_exact(changes, tolerance, count):
    record = Record(load_config(None, LINEAR | changes | {"cycle.count": count}))
    joint = JointGaussian(record.config)
    exact = multivariate_normal(joint.mean, joint.covariance).logpdf(joint.values)
    assert Likelihood(record, 0, count)(record.config).sum() == pytest.approx(exact, rel=tolerance)


def test_alpha_multiplies_the_forecast_covariance_but_not_the_noise():
    settings = LINEAR | {"method.name": "etkf", "method.covariance_inflation": 1.7, "cycle.count": 2}
    matrix = np.array(LINEAR["model.matrix"])
    for noise, name, size, tolerance in ((0.0, "etkf", 5, 1e-12), (1.0, "enkf", 50_000, 0.03)):
        first, second = run(settings | {"model.noise": noise, "method.name": name, "ensemble.size": size})
        expected = 1.7 * matrix @ np.cov(first.analysis.members.T) @ matrix.T + noise * np.eye(2)
        np.testing.assert_allclose(np.cov(second.background.members.T), expected, atol=tolerance)


def test_only_withheld_observations_count_as_withheld():
    settings = {"model.name": "lorenz96", "observations.withheld": 0.25, "cycle.count": 12}
    record = Record(load_config(None, settings))
    misses = [(c.batch.values - c.analysis.mean)[c.batch.fates == Fate.WITHHELD] for c in run(settings)[4:]]
    objective = Withheld(record, 4, 12)
    assert objective.cost(objective(record.config).sum(axis=0)) == pytest.approx(
        np.sqrt(np.square(misses).mean())
    )


def test_spread_matches_skill_at_every_lead_only_with_the_true_noise():
    def mismatch(noise):
        record = Record(load_config(None, LINEAR | {"model.noise": noise, "cycle.count": 900}))
        objective = SpreadSkill(record, 0, 900, lead=3)
        return np.sqrt(objective.cost(objective(record.config).sum(axis=0)))

    assert mismatch(LINEAR["truth.model.noise"]) < 0.05 < 0.25 < mismatch(0.1)


def test_tuning_the_spread_finds_the_true_noise():
    settings = {"model.name": "linear", "model.noise": 0.5, "truth.model.noise": 0.1, "method.name": "kf"}
    wanted = {"objective": "spread-skill", "lead": 4, "parameters": ["beta"], "tolerance": 0.01}
    result = estimated(settings | {"observations.errors.x": 0.3, "cycle.count": 300, "estimate": wanted})
    assert result.config.model.noise == pytest.approx(0.1, rel=0.15)
