"""The expectation step: the ensemble Rauch-Tung-Striebel smoother, in its adjoint form.

The ensemble gives the background covariance P and, by regression, the step M from each analysis to the next
background. With S = H P Hᵀ + R and K = P Hᵀ S⁻¹, and going back in time from ρ = 0 and Λ = 0:

    u = S⁻¹ d − Kᵀ ρ     D = S⁻¹ + Kᵀ Λ K     r = Hᵀ u + ρ     N = Hᵀ S⁻¹ H + (I − K H)ᵀ Λ (I − K H)

and then ρ = Mᵀ r, Λ = Mᵀ N M. Given all observations, the model error η and the observation error ε have
E[η ηᵀ] = Q + Q (r rᵀ − N) Q and E[ε εᵀ] = R + R (u uᵀ − D) R. Differences of smoothed members estimate
the same moments, but as sums of squares, in which every sampling error counts as model error.
"""

from dataclasses import dataclass

import numpy as np
from scipy.linalg import cho_factor, cho_solve

from pipeline.estimation.likelihood import Indices, gaussian_log_density
from pipeline.estimation.predictions import Prediction, covariance_root
from pipeline.estimation.record import Replay, Step
from pipeline.geometry import Array
from pipeline.methods import Belief


@dataclass(frozen=True)
class Smoothed:
    log_likelihood: float
    model_terms: Array  # (cycle from 1, state, state): r rᵀ − N
    error_terms: Array  # (cycle, field): R (u² − D), summed over the field's observations
    error_counts: Array  # (field,)
    first_mean: Array
    first_covariance: Array


@dataclass(frozen=True)
class _Update:
    operator: Array  # H
    precision: Array  # S⁻¹
    gain: Array
    departures: Array
    variances: Array
    field: Indices


def smooth(replay: Replay, stop: int) -> Smoothed:
    size, fields = replay.geometry.size, len(replay.geometry.fields)
    identity, log_likelihood = np.eye(size), 0.0
    transitions, updates, last = [], [], None
    for step in replay.steps(stop):
        root, update = covariance_root(step.background), None
        if last is None:
            first_mean, first_covariance = step.background.mean, root.T @ root
        else:
            transitions.append(_transition(last, root, step, replay))
        if step.observations and (seen := Prediction.of(step.background, step.observations)).departures.size:
            network = step.observations.network
            covariance = seen.deviations.T @ seen.deviations + np.diag(seen.variances)
            log_likelihood += gaussian_log_density(seen.departures, covariance)
            precision, operator = np.linalg.inv(covariance), network.observe(identity).T[seen.rows]
            gain = root.T @ seen.deviations @ precision
            errors = step.observations.errors[seen.rows]
            update = _Update(operator, precision, gain, seen.departures, errors**2, network.field[seen.rows])
        updates.append(update)
        last = step.analysis

    model_terms, error_terms = np.empty((len(transitions), size, size)), np.zeros((len(updates), fields))
    counts, pull, information = np.zeros(fields), np.zeros(size), np.zeros((size, size))  # r and N
    for number, update in reversed(list(enumerate(updates))):
        if update:
            gain, operator = update.gain, update.operator
            weighted = update.precision @ update.departures - pull @ gain
            expected = update.precision.diagonal() + np.einsum("so,so->o", gain, information @ gain)
            error_terms[number] = np.bincount(
                update.field, update.variances * (weighted**2 - expected), fields
            )
            counts += np.bincount(update.field, None, fields)
            kept = identity - gain @ operator
            pull = pull + weighted @ operator
            information = operator.T @ update.precision @ operator + kept.T @ information @ kept
        if number:
            model_terms[number - 1] = np.outer(pull, pull) - information
            transition = transitions[number - 1]
            pull, information = pull @ transition, transition.T @ information @ transition
    smoothed_covariance = first_covariance - first_covariance @ information @ first_covariance
    smoothed_mean = first_mean + first_covariance @ pull
    return Smoothed(log_likelihood, model_terms, error_terms, counts, smoothed_mean, smoothed_covariance)


def _transition(analysis: Belief, background_root: Array, step: Step, replay: Replay) -> Array:
    if len(analysis.members) == 1:  # the Kalman filter proper
        return replay.model.tangent(analysis.mean, np.eye(analysis.mean.size), step.leg).T
    root = covariance_root(analysis)
    return cho_solve(
        cho_factor(root.T @ root, check_finite=False), root.T @ background_root, check_finite=False
    ).T
