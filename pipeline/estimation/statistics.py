"""The error statistics that EM estimates: their maximisation step, their settings and their uncertainty."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from pipeline.errors import InputError
from pipeline.estimation.settings import EstimateSettings
from pipeline.estimation.smoother import Smoothed
from pipeline.estimation.space import NOISE_KEY, noise_shape
from pipeline.estimation.uncertainty import FEWEST_CYCLES, blocks
from pipeline.experiment import Config, replace_settings
from pipeline.geometry import Array

LARGEST_FALL = 0.999  # of a variance in one step; a small ensemble could take it below zero


@dataclass(frozen=True)
class Guess:
    logs: Array  # of Q in its form, then of the factor on R for each variable; any values give covariances
    first_mean: Array | None = None
    first_covariance: Array | None = None


def _spectral(function: Callable[[Array], Array], matrix: Array) -> Array:
    values, vectors = np.linalg.eigh(matrix)
    result = (vectors * function(values)) @ vectors.T
    return (result + result.T) / 2


def _log(values: Array) -> Array:
    return np.log(np.maximum(values, 1e-12 * np.max(values)))


class Statistics:
    def __init__(self, config: Config, settings: EstimateSettings) -> None:
        self._config, self._form, self._background = config, settings.model_error, settings.first_background
        self._variables = config.observations.variables if settings.observation_error else ()
        if self._form == "fixed" and not (self._variables or self._background):
            raise InputError(
                "em has nothing to estimate; set estimate.observation_error = true, or a model_error"
            )
        self._unit, beta = noise_shape(config)
        unit, size = np.asarray(self._unit), config.model.geometry.size
        self._shape = unit if unit.ndim == 2 else np.diag(np.broadcast_to(unit, size))
        logs = {
            "scaled": lambda: np.log([beta]),
            "diagonal": lambda: _log(beta * self._shape.diagonal()),
            "full": lambda: _spectral(_log, beta * self._shape).ravel(),
            "fixed": lambda: np.empty(0),
        }[self._form]()
        self._split = logs.size
        factors = [config.observations.error_factors.get(name, 1.0) for name in self._variables]
        self.first = Guess(np.hstack([logs, 2 * np.log(factors)]))
        fields = config.model.geometry.fields
        self._by_variable = np.array(
            [[f.variable == name for name in self._variables] for f in fields], float
        )
        self._stated = np.array([config.observations.errors.get(name, 1.0) ** 2 for name in self._variables])

    def _noise(self, guess: Guess) -> Array:
        """Q as a matrix."""
        logs = guess.logs[: self._split]
        if self._form == "full":
            return _spectral(np.exp, logs.reshape(self._shape.shape))
        return np.diag(np.exp(logs)) if self._form == "diagonal" else np.exp(logs.sum()) * self._shape

    def _model_steps(self, guess: Guess, smoothed: Smoothed) -> Array:
        """By cycle: the relative change of beta or of each variance, or the change of the matrix."""
        noise, terms = self._noise(guess), smoothed.model_terms
        if self._form == "scaled":
            return np.einsum("ij,kij->k", noise, terms)[:, None] / np.linalg.matrix_rank(self._shape)
        if self._form == "diagonal":
            return noise.diagonal() * np.einsum("kii->ki", terms)
        return noise @ terms @ noise if self._form == "full" else np.empty((len(terms), 0))

    def maximise(self, guess: Guess, smoothed: Smoothed) -> Guess:
        step = self._model_steps(guess, smoothed).mean(axis=0)
        if self._form == "full":
            model = _spectral(_log, self._noise(guess) + step).ravel()
        else:
            model = guess.logs[: self._split] + np.log1p(np.maximum(step, -LARGEST_FALL))
        counts = np.maximum(smoothed.error_counts @ self._by_variable, 1)
        step = smoothed.error_terms.sum(axis=0) @ self._by_variable / counts
        errors = guess.logs[self._split :] + np.log1p(np.maximum(step, -LARGEST_FALL))
        covariance = _spectral(np.abs, smoothed.first_covariance)
        background = (smoothed.first_mean, covariance) if self._background else ()
        return Guess(np.hstack([model, errors]), *background)

    def distance(self, guess: Guess, other: Guess) -> float:
        """The largest relative change; for the first mean, in its standard deviations."""
        changes = [np.abs(other.logs - guess.logs)[self._split :]]
        if self._form != "fixed":
            noise = self._noise(guess)
            changes.append(np.abs(self._noise(other) - noise).ravel() / noise.diagonal().max())
        if guess.first_covariance is not None:
            assert guess.first_mean is not None and other.first_mean is not None
            changes.append(
                np.abs(other.first_mean - guess.first_mean) / np.sqrt(guess.first_covariance.diagonal())
            )
        return float(np.hstack(changes).max())

    def values(self, guess: Guess) -> dict[str, Any]:
        values: dict[str, Any] = {}
        if self._form == "scaled":
            values["beta"] = np.exp(guess.logs[0])
        elif self._form != "fixed":
            values["Q"] = self._noise(guess) if self._form == "full" else self._noise(guess).diagonal()
        if self._variables:
            values["R"] = np.squeeze(self._stated * np.exp(guess.logs[self._split :]))
        if guess.first_covariance is not None:
            values |= {
                "first_mean": guess.first_mean,
                "first_covariance": guess.first_covariance,
            }
        return {name: value.tolist() for name, value in values.items()}

    def summary(self, guess: Guess) -> dict[str, float]:
        """One number for each of Q and R: the mean variance."""
        values = {name: np.array(value) for name, value in self.values(guess).items() if "first" not in name}
        return {name: float(np.mean(x.diagonal() if x.ndim == 2 else x)) for name, x in values.items()}

    def config_at(self, guess: Guess) -> Config:
        values = self.values(guess)
        keys = {"Q": NOISE_KEY, "first_mean": "ensemble.mean", "first_covariance": "ensemble.covariance"}
        changes = {key: values[name] for name, key in keys.items() if name in values}
        if "beta" in values:
            changes[NOISE_KEY] = (values["beta"] * np.asarray(self._unit)).tolist()
        for name, log in zip(self._variables, guess.logs[self._split :], strict=True):
            changes[f"observations.error_factors.{name}"] = float(np.exp(log / 2))
        return replace_settings(self._config, changes)

    def errors(self, guess: Guess, smoothed: Smoothed) -> dict[str, Any]:
        """From the information in the likelihood's slope, which is its variance over blocks of cycles.

        The elements of a diagonal or full Q are too many to invert for: each error has all else fixed.
        """
        values, terms = self.values(guess), smoothed.model_terms
        errors: dict[str, Any] = dict.fromkeys(name for name in values if "first" not in name)
        if len(terms) < FEWEST_CYCLES:
            return errors

        def block_sums(slopes: Array) -> Array:
            sums = np.array([block.sum(axis=0) for block in blocks(slopes - slopes.mean(axis=0))])
            return sums * np.sqrt(len(sums) / (len(sums) - 1))

        slopes = smoothed.error_terms[1:] @ self._by_variable / 2
        if self._form != "fixed":  # the size of Q trades against R
            slopes = np.column_stack([np.einsum("ij,kij->k", self._noise(guess), terms) / 2, slopes])
        sums = block_sums(slopes)
        relative = np.sqrt(np.linalg.pinv(sums.T @ sums).diagonal())
        if "beta" in values:
            errors["beta"] = values["beta"] * float(relative[0])
        if "R" in values:
            errors["R"] = np.squeeze(values["R"] * relative[-len(self._variables) :]).tolist()
        if "Q" in values:
            information = (block_sums(terms * (1 - np.eye(terms.shape[1]) / 2)) ** 2).sum(axis=0)
            information = information if self._form == "full" else information.diagonal()
            errors["Q"] = (np.maximum(information, 1e-300) ** -0.5).tolist()
        return errors
