"""Methods in the cycling loop, against the posterior of the whole trajectory by direct conditioning."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.linalg import block_diag

from pipeline.experiment import Experiment, cycles, load_config

M = np.array([[0.9, 0.3, 0.0, 0.1], [-0.3, 0.9, 0.2, 0.0], [0.0, -0.1, 1.0, 0.2], [0.2, 0.0, -0.3, 0.8]])
Q = 0.1 * np.eye(4) + 0.05
H, R = np.eye(4)[::2], 0.49 * np.eye(2)
COUNT, LAG = 6, 3


class Case:
    def __init__(self, method, size=8, noise=None, **settings):
        self.q = np.zeros((4, 4)) if noise is None else noise
        table = {
            "model": {"name": "linear", "matrix": M.tolist(), "noise": self.q.tolist()},
            "method": {"name": method, **settings},
            "observations": {"stride": 2, "errors": 0.7},
            "cycle.count": COUNT,
            "ensemble.size": size,
        }
        experiment = Experiment(load_config(None, table))
        self.cycles = list(cycles(experiment))
        self.values = [cycle.observations.values for cycle in self.cycles]
        members = experiment.first_members(self.cycles[0].truth)
        self.mean, self.covariance = members.mean(axis=0), np.cov(members.T)

    def posterior(self, last, first=0, mean=None, covariance=None):
        """Means and variances of cycles first..last. A given prior has seen the first observations."""
        count, skip = last - first + 1, 0 if mean is None else 2
        power = np.linalg.matrix_power
        spread = np.block([[power(M, abs(k - j)) * (j <= k) for j in range(count)] for k in range(count)])
        prior_mean = spread[:, :4] @ (self.mean if mean is None else mean)
        start = self.covariance if covariance is None else covariance
        prior = spread @ block_diag(start, *[self.q] * (count - 1)) @ spread.T
        h, r = np.kron(np.eye(count), H)[skip:], np.kron(np.eye(count), R)[skip:, skip:]
        gain = prior @ h.T @ np.linalg.inv(h @ prior @ h.T + r)
        values = np.concatenate(self.values[first : last + 1])[skip:]
        means = prior_mean + gain @ (values - h @ prior_mean)
        return means.reshape(-1, 4), np.diag(prior - gain @ h @ prior).reshape(-1, 4)

    def check(self, tolerance, smoothed=False):
        for cycle in self.cycles:
            means, variances = self.posterior(cycle.number)
            assert_allclose(cycle.analysis.mean, means[-1], atol=tolerance)
            assert_allclose(cycle.analysis.variance, variances[-1], rtol=2 * tolerance)
            assert (cycle.analysis.smoothed is not None) == (smoothed and cycle.number >= LAG)
            if cycle.analysis.smoothed:
                assert_allclose(cycle.analysis.smoothed.mean, means[-1 - LAG], atol=tolerance)
                assert_allclose(cycle.analysis.smoothed.variance, variances[-1 - LAG], rtol=2 * tolerance)


@pytest.mark.parametrize("noise", [None, Q])
@pytest.mark.parametrize("method", ["kf", "ekf"])
def test_kalman_filters_are_exact(method, noise):
    Case(method, noise=noise).check(1e-11)


@pytest.mark.parametrize("noise", [None, Q])
def test_rts_smoother_is_exact(noise):
    Case("rts", noise=noise, lag=LAG).check(1e-10, smoothed=True)


@pytest.mark.parametrize("settings", [{}, {"rotate": True}, {"size": 2}, {"size": 100}])
def test_etkf_is_exact_for_a_perfect_model(settings):
    Case("etkf", **settings).check(1e-10)


@pytest.mark.parametrize(
    ("method", "settings"),
    [
        ("enks", {}),
        ("enks", {"taper": "gaussian", "length": 1e8}),
        ("ienks", {}),
        ("ienks", {"iterations": 1, "rotate": True}),
    ],
)
def test_ensemble_smoothers_are_exact_for_a_perfect_model(method, settings):
    Case(method, lag=LAG, **settings).check(1e-9, smoothed=True)


def test_finite_size_filters_become_exact_with_full_confidence():
    Case("enkf-n", size=300, confidence=1e6).check(3e-3)
    Case("ienks", size=300, confidence=1e6, lag=LAG).check(3e-3, smoothed=True)


@pytest.mark.parametrize(
    ("method", "settings"),
    [
        ("enkf", {}),
        ("enkf", {"taper": "gaspari-cohn", "length": 1e6}),
        ("etkf", {}),
        ("p-enkf", {"ridge": 0}),
        ("p-enkf", {"ridge": 0, "update": "sampled"}),
        ("pf", {"jitter": 0, "threshold": 0.5}),
        ("pf", {"jitter": 0.2, "threshold": 0.5}),
        ("gmm-enkf-mcmc", {"components": 1, "radius": 2, "ridge": 0, "inflation": 1}),
    ],
)
def test_sampling_filters_are_exact_within_sampling_error(method, settings):
    size = 100_000 if method == "pf" else 20_000
    Case(method, size, Q, **settings).check(0.04)


def test_ensemble_smoother_meets_the_noisy_case_within_sampling_error():
    Case("enks", 20_000, Q, lag=LAG).check(0.04, smoothed=True)


def test_variational_ensemble_filter_is_exact_within_sampling_error():
    case = Case("venkf", 1500, Q, model_error=1e-9)
    case.covariance += Q  # its first background has the model's error too
    case.check(0.08)


@pytest.mark.parametrize("method", ["lbfgs-ekf", "vkf"])
def test_limited_memory_filters_are_exact_with_full_memory(method):
    case = Case(method, noise=Q, vectors=4, model_error=1e-14)
    case.covariance = np.diag(np.diag(case.covariance))
    case.check(1e-9)


@pytest.mark.parametrize("method", ["oi", "3dvar", "psas"])
def test_static_methods_make_the_kalman_update_with_their_covariance(method):
    for cycle in Case(method, noise=Q, tolerance=1e-12).cycles:
        b, state = cycle.background.memory["climate/matrix"], cycle.background.mean
        increment = b @ H.T @ np.linalg.solve(H @ b @ H.T + R, cycle.observations.values - H @ state)
        assert_allclose(cycle.analysis.mean, state + increment, atol=1e-8)


@pytest.mark.parametrize(("constraint", "noise"), [("strong", None), ("weak", Q)])
def test_4dvar_is_the_smoother_of_its_window(constraint, noise):
    case = Case("4dvar", noise=noise, constraint=constraint, lag=LAG, tolerance=1e-12, scale=1e-3)
    b = case.cycles[0].background.memory["climate/matrix"]
    for cycle in case.cycles[1:]:
        first = max(cycle.number - LAG, 0)
        means, _ = case.posterior(cycle.number, first, case.cycles[first].analysis.mean, b)
        assert_allclose(cycle.analysis.mean, means[-1], atol=1e-8)
        if cycle.number >= LAG:
            assert_allclose(cycle.analysis.smoothed.mean, means[0], atol=1e-8)
