"""EM on linear models, where each step has an exact answer."""

import numpy as np
import pytest

from pipeline.estimation.objectives import Likelihood
from pipeline.estimation.record import Record
from pipeline.experiment import load_config
from tests.pipeline.estimation.setups import LINEAR, TRUE_Q, JointGaussian, estimated

EVERYTHING = {
    "estimate.method": "em",
    "estimate.model_error": "full",
    "estimate.observation_error": True,
    "observations.error_factors.x": 1.6,
}


@pytest.mark.parametrize(
    ("changes", "tolerance"),
    [
        ({}, 1e-9),
        ({"observations.stride": 2}, 1e-9),
        ({"method.name": "enkf", "ensemble.size": 20_000}, 0.02),
    ],
)
def test_a_step_is_the_expectation_under_the_exact_posterior(changes, tolerance):
    settings = LINEAR | EVERYTHING | changes | {"estimate.first_background": True, "estimate.iterations": 1}
    joint = JointGaussian(load_config(None, settings))
    mean, covariance = joint.posterior()
    moments = (np.outer(mean, mean) + covariance).reshape(30, 2, 30, 2)
    misses = (joint.values - joint.design @ mean) ** 2 + np.diag(joint.design @ covariance @ joint.design.T)
    values = estimated(settings).values
    np.testing.assert_allclose(values["Q"], np.einsum("kikj->ij", moments[1:, :, 1:]) / 29, atol=tolerance)
    np.testing.assert_allclose(values["R"], misses.mean(), atol=tolerance)
    np.testing.assert_allclose(values["first_mean"], mean[:2], atol=tolerance)
    np.testing.assert_allclose(values["first_covariance"], covariance[:2, :2], atol=tolerance)


@pytest.mark.parametrize("accelerate", [False, True])
@pytest.mark.parametrize("form", ["scaled", "diagonal", "full", "fixed"])
def test_no_step_lowers_the_likelihood_and_the_configuration_reproduces_it(form, accelerate):
    wanted = {"model_error": form, "first_background": True, "accelerate": accelerate, "iterations": 12}
    result = estimated(LINEAR | EVERYTHING | {f"estimate.{key}": value for key, value in wanted.items()})
    scores = [row["log-likelihood"] for row in result.history]
    assert np.diff(scores).min() > -1e-9 and scores[-1] > scores[0] + 1
    record = Record(result.config)
    assert Likelihood(record, 0, 30)(record.config).sum() == pytest.approx(result.score)


def test_em_and_a_search_agree_on_beta_and_its_error():
    settings = LINEAR | {"cycle.count": 200, "estimate.parameters": ["beta"], "estimate.tolerance": 0.001}
    em, search = estimated(settings | {"estimate.method": "em"}), estimated(settings)
    assert em.converged and em.values["beta"] == pytest.approx(search.values["beta"], rel=0.01)
    assert em.uncertainty["beta"] == pytest.approx(search.uncertainty["beta"], rel=0.6)


@pytest.mark.parametrize(
    ("changes", "tolerance"),
    [
        ({"cycle.count": 500}, 0.2),
        pytest.param({"cycle.count": 5000}, 0.05, marks=pytest.mark.validate),
        pytest.param(
            {"cycle.count": 5000, "method.name": "enkf", "ensemble.size": 300},
            0.05,
            marks=pytest.mark.validate,
        ),
    ],
)
def test_em_recovers_q_and_r(changes, tolerance):
    result = estimated(LINEAR | EVERYTHING | changes | {"estimate.tolerance": 0.01})
    print(
        f"\nQ {np.round(result.values['Q'], 3).tolist()} (true {TRUE_Q}), "
        f"R {result.values['R']:.3f} (true 0.49)"
    )
    np.testing.assert_allclose(result.values["Q"], TRUE_Q, atol=tolerance)
    assert result.values["R"] == pytest.approx(0.49, abs=tolerance)
    assert abs(result.values["R"] - 0.49) < 3 * result.uncertainty["R"] < 2 * tolerance
    if "method.name" not in changes:
        assert np.diff([row["log-likelihood"] for row in result.history]).min() > -1e-9


def test_sequential_em_ends_where_the_analyses_move_as_far_as_alpha_predicts():
    """For one variable the condition is (K d)² + (1 − K) P = P on average, that is d² = P + R."""
    model = {"model.matrix": [[1.0]], "model.noise": 0.0, "truth.model.noise": 0.5, "method.name": "etkf"}
    wanted = {
        "estimate.method": "sequential-em",
        "cycle.count": 300,
        "cycle.spinup": 30,
        "ensemble.size": 100,
    }
    result = estimated(LINEAR | model | wanted | {"estimate.tolerance": 0.001})
    record = Record(result.config)
    steps = list(record.replay(record.config).steps(300))[30:]
    squares = np.mean([(step.observations.values - step.background.mean) ** 2 for step in steps])
    assert squares == pytest.approx(steps[-1].background.variance[0] + 0.49, rel=0.03)
