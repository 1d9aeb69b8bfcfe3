"""The correction of the forecast's mean: its bias, and what a finer control forecast knows better.

The bias is a running mean of what the analysis adds to the forecast beyond the control's part, so between
the sites that part stands whole. The two weights are fitted to the innovations, field by field, by recursive
least squares. A predictor that is of no use, as in a perfect-model twin, therefore loses its weight.
"""

from dataclasses import dataclass

import numpy as np

from pipeline.geometry import Array, Geometry
from pipeline.methods.base import Window
from pipeline.methods.innovations import Innovations
from pipeline.models import Memory
from pipeline.observations import Observations

MEMORY = 0.9  # share of the least-squares sums that is kept for the next cycle
FIRST_WEIGHTS = (1.0, 0.7)  # of the bias, and of the control's difference from the raw forecast
WEIGHT_SCATTER = 0.1  # expected deviation of a field's weight from that of all fields
DENSITY_EXPONENT = 0.5
MEANS = "correction/means"
CONTROL = "control/"


@dataclass(frozen=True)
class Control:
    state: Array | None  # None if the model has no finer forecast
    memory: Memory


def control_forecast(start: Array, memory: Memory, window: Window) -> Control:
    own = {key.removeprefix(CONTROL): array for key, array in memory.items() if key.startswith(CONTROL)}
    return Control(window.model.refined_forecast(start, window.leg, own), own)


def correction(memory: Memory, raw_mean: Array, control: Control | None, geometry: Geometry) -> Array:
    """What to add to the raw forecast."""
    advice = np.zeros_like(raw_mean)
    if control:
        for key in [key for key in memory if key.startswith(CONTROL)]:
            del memory[key]
        memory |= {CONTROL + name: array for name, array in control.memory.items()}
        advice[:] = 0 if control.state is None else control.state - raw_mean
    predictors = np.array([memory.setdefault(MEANS, np.zeros_like(raw_mean)), advice])
    terms = predictors * _weights(memory, geometry).T.astype(advice.dtype).repeat(
        geometry.point_count, axis=1
    )
    memory["correction/predictors"], memory["correction/applied"] = predictors, terms.sum(axis=0)
    memory["correction/advised"] = raw_mean + terms[1]
    return memory["correction/applied"]


def bias(memory: Memory) -> Array:
    """The estimated mean of forecast − truth, after the control's part and before this is corrected."""
    return -memory[MEANS]


def fit_weights(memory: Memory, innovations: Innovations, geometry: Geometry) -> Memory:
    network = innovations.network
    target = innovations.values + network.observe(memory["correction/applied"])
    columns = np.vstack([network.observe(memory["correction/predictors"]), target]) / np.sqrt(
        innovations.variances
    )
    sums = np.array([[innovations.field_sums(a * b, geometry) for b in columns] for a in columns[:-1]])
    # In the order that a checkpoint gives back, since the rounding of a sum depends on it.
    sums = np.ascontiguousarray(sums.transpose(2, 0, 1))
    return {"correction/sums": MEMORY * memory.get("correction/sums", 0) + sums}


def update_means(
    memory: Memory, observations: Observations, analysis: Array, least_gain: float, geometry: Geometry
) -> None:
    """With a site at every point, the gain falls from a half to `least_gain`. If that is 0, it stays 0."""
    advised, means = memory.pop("correction/advised"), memory[MEANS]
    del memory["correction/applied"], memory["correction/predictors"]
    # Nothing checks the bias of a variable that is never observed, so its sum of increments would run away.
    # A bias of the surface pressure alone would force the air above it out of balance.
    seen, aloft = (
        observations.covers(geometry),
        np.array([field.log_pressure < 0 for field in geometry.fields]),
    )
    trust = float(least_gain > 0 and (seen[aloft].any() or not aloft.any())) * seen
    total = np.maximum((1 - least_gain) * memory.get("correction/trust", 1.0) + trust, 1)
    # Sparse sites tell less of the bias between them than of their own peculiarities.
    density = min(len(observations.network.sites) / geometry.point_count, 1)
    gain = np.repeat(density**DENSITY_EXPONENT * trust / total, geometry.point_count).astype(means.dtype)
    memory["correction/trust"] = total
    memory[MEANS] = means + gain * (analysis - advised - means)


def _weights(memory: Memory, geometry: Geometry) -> Array:
    """(field, predictor)."""
    first, sums = np.array(FIRST_WEIGHTS), memory.get("correction/sums")
    if sums is None:
        return np.tile(first, (len(geometry.fields), 1))
    return _ridge(sums, _ridge(sums.sum(axis=0), first))


def _ridge(sums: Array, prior: Array) -> Array:
    stiffness = WEIGHT_SCATTER**-2
    matrix, right = sums[..., :-1] + stiffness * np.eye(prior.size), sums[..., -1] + stiffness * prior
    return np.linalg.solve(matrix, right[..., None])[..., 0]
