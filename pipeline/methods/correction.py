"""The correction of the forecast's mean: its bias, and what a finer forecast knows better.

The bias is a running mean of analysis − raw forecast. Each further predictor enters with its own running
mean, and all the weights are fitted to the innovations, field by field, by recursive least squares. A
predictor that is of no use, as in a perfect-model twin, therefore loses its weight.
"""

import numpy as np

from pipeline.geometry import Array, Geometry
from pipeline.methods.base import Belief
from pipeline.methods.innovations import Innovations
from pipeline.models import Memory

MEMORY = 0.9  # share of the least-squares sums that is kept for the next cycle
FIRST_WEIGHT = 0.7
WEIGHT_SCATTER = 0.1  # expected deviation of a field's weight from that of all fields


def correction(memory: Memory, raw_mean: Array, hints: list[Array], geometry: Geometry) -> Array:
    """What to add to the raw forecast. Each hint is another estimate of that, made without observations."""
    news = np.array([raw_mean, *hints])
    means = memory.get("correction/means", np.zeros_like(news))
    predictors = np.concatenate([means, news[1:]])
    weights = _weights(memory, len(hints), geometry).astype(predictors.dtype)
    total = np.einsum("fk,kfp->fp", weights, predictors.reshape(len(predictors), len(weights), -1)).ravel()
    memory |= {"correction/means": means, "correction/news": news, "correction/applied": total}
    return total


def bias(memory: Memory) -> Array:
    """The estimated mean of raw forecast − truth."""
    return -memory["correction/means"][0]


def learn(
    memory: Memory,
    innovations: Innovations,
    analysis: Array,
    background: Belief,
    least_gain: float,
    geometry: Geometry,
) -> None:
    """Fit the weights, then update the running means, in which this analysis counts by `trust` for each field."""
    network, field_count = innovations.network, len(geometry.fields)
    news, means = memory.pop("correction/news"), memory["correction/means"]
    predictors = network.observe(np.concatenate([means, news[1:]]))
    target = innovations.values + network.observe(memory.pop("correction/applied"))
    columns = np.vstack([predictors, target]) / np.sqrt(innovations.variances)
    sums = np.array([[innovations.field_sums(a * b, geometry) for b in columns] for a in columns[:-1]])
    memory["correction/sums"] = MEMORY * memory.get("correction/sums", 0) + sums.transpose(2, 0, 1)

    # Nothing checks the bias of a variable that is never observed, so its sum of increments would run away.
    seen = innovations.field_sums(1.0 * np.isfinite(innovations.variances), geometry) > 0
    variables = np.array([field.variable for field in geometry.fields])
    trust = 1.0 * np.isin(variables, variables[seen])
    memory["correction/trust"] = total = np.maximum(
        (1 - least_gain) * memory.get("correction/trust", 1.0) + trust, 1
    )
    gain = np.repeat(trust / total, geometry.size // field_count).astype(means.dtype)
    memory["correction/means"] = means + gain * (np.vstack([analysis - news[0], news[1:]]) - means)


def _weights(memory: Memory, hint_count: int, geometry: Geometry) -> Array:
    """(field, predictor): of the bias, the hints' means and the hints."""
    share = FIRST_WEIGHT / max(hint_count, 1)
    first = np.array([1.0, *[-share] * hint_count, *[share] * hint_count])
    sums = memory.get("correction/sums")
    if sums is None:
        return np.tile(first, (len(geometry.fields), 1))
    return _ridge(sums, _ridge(sums.sum(axis=0), first))


def _ridge(sums: Array, prior: Array) -> Array:
    stiffness = WEIGHT_SCATTER**-2
    matrix, right = sums[..., :-1] + stiffness * np.eye(prior.size), sums[..., -1] + stiffness * prior
    return np.linalg.solve(matrix, right[..., None])[..., 0]
