"""Estimate a model's parameters in one pass, while the filter runs with the latest estimate."""

import logging
from collections.abc import Iterator
from itertools import islice

import numpy as np

from pipeline.errors import DivergenceError, InputError
from pipeline.estimation.batch import estimate_at
from pipeline.estimation.eppes import EPPES, EvolvingEPPES
from pipeline.estimation.evolution import NoisyEvolution
from pipeline.estimation.record import PHYSICS_PREFIX, Record, Replay, Step
from pipeline.estimation.result import Estimate
from pipeline.estimation.settings import EstimateSettings
from pipeline.estimation.space import Space
from pipeline.estimation.uncertainty import error_of_mean
from pipeline.experiment.streams import Stream
from pipeline.geometry import Array
from pipeline.methods import Belief
from pipeline.methods.ensemble_filter import EnsembleFilter
from pipeline.models import Memory

log = logging.getLogger(__name__)

Learner = EPPES | NoisyEvolution
Trace = Iterator[tuple[int, Array, Array]]  # cycle, mean and spread in the unit cube

KEPT_SPREAD = 0.25  # share of the first spread that augmentation keeps, so as to go on learning
LOG_LINES = 10


def online(space: Space, record: Record, settings: EstimateSettings, stop: int) -> Estimate:
    _require_member_parameters(space, settings.method)
    replay = record.replay(space.config_at(space.start))
    rng = replay.rng(Stream.DIAGNOSTICS)
    if settings.method == "augmentation":
        trace = _augment(space, replay, stop, settings.spread, rng)
    else:
        size = settings.population or (12 if replay.model.dated else 40)
        lead = settings.lead or (1 if replay.model.dated else 4)
        kind = EPPES if settings.method == "eppes" else EvolvingEPPES
        learner: Learner = (
            NoisyEvolution(space.start, size, rng)
            if settings.method == "de"
            else kind(space.start, settings.spread, size, rng)
        )
        trace = _compare_forecasts(space, replay, stop, learner, lead)

    history: list[dict[str, float]] = []
    means, logged = [], 0
    try:
        for number, mean, spread in trace:
            values = dict(zip(space.names, space.values(mean).tolist(), strict=True))
            spreads = zip(space.names, (spread * space.slopes(mean)).tolist(), strict=True)
            history.append({"cycle": number} | values | {f"{name} spread": value for name, value in spreads})
            means.append(mean)
            if number - logged >= stop / LOG_LINES:
                logged = number
                log.info("Cycle %d: %s", number, ", ".join(f"{key} {x:.4g}" for key, x in values.items()))
    except DivergenceError as error:
        raise DivergenceError(
            f"the filter diverged while estimating: {error}. Narrow the ranges in estimate.parameters, "
            "lower estimate.spread, or give the filter more inflation"
        ) from None
    if len(means) < 2:
        raise InputError(
            f"{stop} cycles are too few for {settings.method}; use more, or a shorter estimate.lead"
        )
    settled = np.array(means[len(means) // 2 :])
    result = estimate_at(space, settled.mean(axis=0), error_of_mean(settled), history)
    for key in ("method.bias_gain", "method.fine_control"):
        if space.config.values().get(key):
            result.notes.append(
                f"{key} corrects the forecasts, which can hide a wrong parameter; turn it off"
            )
    early, late = np.array_split(settled, 2)
    if len(late):
        drift, scatter = np.abs(late.mean(axis=0) - early.mean(axis=0)), late.std(axis=0)
        result.converged = bool(np.all(drift < np.maximum(3 * scatter, 0.02)))
    return result


def _require_member_parameters(space: Space, method: str) -> None:
    model = space.config.model
    known = [f"model.{name}" for name in getattr(model, "parameter_names", ())]
    for parameter in space.parameters:
        if parameter.key not in known and not parameter.key.startswith(PHYSICS_PREFIX):
            raise InputError(
                f"{method} compares forecasts, so it needs model parameters that can differ by member, which "
                f'{parameter.name} cannot; name others in estimate.parameters, or use method = "nelder-mead"'
            )


def _as_memory(space: Space, points: Array) -> Memory:
    columns = zip(space.parameters, space.values(points).T, strict=True)
    return {f"parameter/{parameter.key.rpartition('.')[2]}": values for parameter, values in columns}


def _augment(space: Space, replay: Replay, stop: int, spread: float, rng: np.random.Generator) -> Trace:
    if not isinstance(space.config.method, EnsembleFilter) or space.config.ensemble.size <= space.start.size:
        raise InputError("augmentation needs an ensemble Kalman filter with more members than parameters")
    points = None
    for step in replay.steps(stop):
        if points is None:
            draws = rng.standard_normal((len(step.analysis.members), space.start.size))
            points = space.start + spread * (draws - draws.mean(axis=0)) / draws.std(axis=0)
        elif step.observations:
            points = points + parameter_increments(points, step.background, step.analysis)
            mean, now = points.mean(axis=0), np.maximum(points.std(axis=0), 1e-12)
            mean, wanted = np.clip(mean, 0, 1), np.clip(now, KEPT_SPREAD * spread, spread)
            points = mean + (points - points.mean(axis=0)) * wanted / now
            yield step.number, mean, wanted
        step.analysis.memory.update(_as_memory(space, np.clip(points, 0, 1)))


def parameter_increments(points: Array, background: Belief, analysis: Belief) -> Array:
    """The regression of the parameters on the background, applied to each member's increment.

    This is what a global Kalman filter does to an augmented state. Of a local filter's updates it takes the
    average over the domain, so that any ensemble method serves without knowing of the parameters.
    """
    scale = np.sqrt(background.ensemble_variance)
    scale = np.where(scale > 0, scale, np.inf)
    deviations = (background.members - background.mean) / scale
    increments = (analysis.members - background.members) / scale
    anomalies = points - points.mean(axis=0)
    if deviations.shape[1] < len(deviations):
        return increments @ np.linalg.lstsq(deviations, anomalies, rcond=1e-6)[0]
    gram = (deviations @ deviations.T).astype(np.float64)
    return increments @ deviations.T @ np.linalg.pinv(gram, 1e-5, hermitian=True) @ anomalies


def _compare_forecasts(space: Space, replay: Replay, stop: int, learner: Learner, lead: int) -> Trace:
    """From one analysis, forecast `lead` cycles with each candidate, and judge them by the observations."""
    steps = replay.steps(stop)
    step = next(steps)
    while True:
        points, start = learner.propose(), step.analysis
        copies = len(start.members) if replay.model.dated else 1  # the small models spread one over all
        start.memory.update(_as_memory(space, np.tile(learner.mean, (copies, 1))))
        states = np.tile(start.mean, (len(points), 1))
        memory = _mean_memory(start, replay.model.name, len(points)) | _as_memory(space, points)
        costs, end = np.zeros(len(points)), step.number + lead
        for step in islice(steps, lead):
            with np.errstate(over="ignore", invalid="ignore"):
                states = replay.model.forecast(states, step.leg, memory)
                costs += _misfits(states, step)
        if step.number < end:
            return
        if costs.any():
            learner.learn(points, np.where(np.isfinite(costs), costs, np.inf))
            yield step.number, learner.mean, learner.spread


def _mean_memory(belief: Belief, model_name: str, count: int) -> Memory:
    """What the model keeps of each member beside its state, such as land temperatures: the mean, repeated."""
    kept = {}
    for key, values in belief.memory.items():
        if key.startswith(f"{model_name}/") and values.shape[:1] == belief.members.shape[:1]:
            shared = values.mean(axis=0) if values.dtype.kind == "f" else values[0]  # seeds have no mean
            kept[key] = np.repeat(shared[None], count, axis=0)
    return kept


def _misfits(states: Array, step: Step) -> Array:
    if not step.observations:
        return np.zeros(len(states))
    observe = step.observations.network.observe
    variances = step.observations.errors**2 + observe(step.background.variance)
    return ((step.observations.values - observe(states)) ** 2 / variances).sum(axis=1)
