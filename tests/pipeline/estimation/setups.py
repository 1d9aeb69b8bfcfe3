"""Experiments that the tests of estimation share, and their exact answers."""

from pathlib import Path

import numpy as np
from scipy.linalg import block_diag

from pipeline.estimation import estimate, load_estimate
from pipeline.experiment import Experiment, cycles, load_config

CONFIGS = Path(__file__).parents[3] / "configs"

TRUE_Q = [[0.5, 0.2], [0.2, 0.3]]
LINEAR = {
    "model.name": "linear",
    "model.matrix": [[0.9, 0.3], [-0.2, 0.8]],
    "model.noise": 1.0,
    "truth.model.noise": TRUE_Q,
    "observations.errors.x": 0.7,
    "method.name": "kf",
    "cycle.count": 30,
    "cycle.spinup": 0,
}


def estimated(settings, path=None):
    return estimate(*load_estimate(path, settings))


def run(settings):
    return list(cycles(Experiment(load_config(None, settings))))


def wrong_forcing(method, forcing=6.0, cycles=1000):
    return {
        "model.name": "lorenz96",
        "model.forcing": forcing,
        "truth.model.forcing": 8.0,
        "method.inflation": 1.1,
        "cycle.count": cycles,
        "cycle.spinup": 50,
        "estimate.method": method,
        "estimate.parameters": {"model.forcing": {"low": 4, "high": 13}},
    } | ({"estimate.objective": "forecast"} if method == "de" else {})


class JointGaussian:
    """A linear experiment as one Gaussian, without any filter: y = A z + ε for z = (x₀, η₁, η₂, ...)."""

    def __init__(self, config):
        experiment = Experiment(config)
        record = list(cycles(experiment))
        first = experiment.first_members(record[0].truth)
        matrix, count, size = np.array(config.model.matrix), len(record), config.model.size
        noise = np.array(config.model.noise)
        noise = noise if noise.ndim == 2 else noise * np.eye(size)
        operator = record[0].observations.network.operator.toarray()
        powers = [operator @ np.linalg.matrix_power(matrix, lag) for lag in range(count)]
        self.design = np.block([[powers[k - j] * (j <= k) for j in range(count)] for k in range(count)])
        self.prior_mean = np.hstack([first.mean(axis=0), np.zeros(size * (count - 1))])
        self.prior = block_diag(np.cov(first.T), *[noise] * (count - 1))
        self.values = np.hstack([cycle.observations.values for cycle in record])
        errors = np.hstack([cycle.observations.errors for cycle in record])
        self.mean = self.design @ self.prior_mean
        self.covariance = self.design @ self.prior @ self.design.T + np.diag(errors**2)

    def posterior(self):
        gain = self.prior @ self.design.T @ np.linalg.inv(self.covariance)
        return self.prior_mean + gain @ (
            self.values - self.mean
        ), self.prior - gain @ self.design @ self.prior
