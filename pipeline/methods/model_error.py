"""How large the errors are that the ensemble's own forecast does not account for.

They are taken to have the variance α × the model's typical change, with α a slowly varying map for each
field. An innovation d of expected variance V tells α with the information pattern² / 2V², so the estimate is
a weighted mean of the excess of d², which is summed with fading memory and shrunk from each place towards
its field, and from each field towards all fields.
"""

import numpy as np

from pipeline.geometry import Array, Geometry
from pipeline.methods.innovations import Innovations
from pipeline.methods.smoothing import neighbourhood_sums
from pipeline.models import Memory, Model

FIRST_AMPLITUDE = 1.0
MEMORY = 0.85  # share of the evidence that is kept for the next cycle
FIELD_SCATTER = 0.6  # expected relative deviation of a field's α from that of all fields
LOCAL_SCATTER = 0.6  # and of a place's α from that of its field
NEIGHBOURHOOD = 0.11  # radians from south to north
ZONAL_STRETCH = 2.0
LEAST_AMPLITUDE = 1e-4
EVEN_SHARE = 0.6
ADDITIVE_SHARE = 0.4


def pattern(model: Model, time: float) -> Array:
    """The model's typical change, evened out: it errs also where its weather is calm."""
    geometry, change = model.geometry, model.typical_change(time)
    by_field = change.reshape(len(geometry.fields), -1)
    means = (by_field @ geometry.area_weights).astype(change.dtype)
    return (by_field + EVEN_SHARE * (means[:, None] - by_field)).ravel()


def gather_evidence(
    memory: Memory, innovations: Innovations, pattern: Array, applied: Array, geometry: Geometry
) -> None:
    """Add one time. The background's variance included `applied` × `pattern`."""
    network = innovations.network
    usable = np.isfinite(innovations.variances)
    seen, expected = network.observe(pattern), np.where(usable, innovations.variances, 1)
    weights = usable * seen / (2 * expected**2)
    excess = innovations.values**2 - expected + seen * network.observe(applied)
    evidence = np.array([network.scatter((weights * term).astype(np.float32)) for term in (excess, seen)])
    memory["model_error/evidence"] = MEMORY * memory.get("model_error/evidence", 0) + evidence
    memory["model_error/amplitude"] = _estimate(memory["model_error/evidence"], geometry)


def amplitude(memory: Memory, geometry: Geometry) -> Array:
    """α for each state element."""
    return memory.get("model_error/amplitude", np.full(geometry.size, FIRST_AMPLITUDE, np.float32))


def shares(
    memory: Memory, additive: float | str, unresolved: float | str, geometry: Geometry
) -> tuple[Array, Array]:
    """The variances of the two kinds of error, over the pattern. The adaptive ones share α."""
    alpha = amplitude(memory, geometry)
    both = additive == unresolved == "adaptive"
    first, second = (
        alpha * (share if both else 1) if isinstance(setting, str) else np.full_like(alpha, setting**2)
        for setting, share in ((additive, ADDITIVE_SHARE), (unresolved, 1 - ADDITIVE_SHARE))
    )
    return first, second


def _estimate(evidence: Array, geometry: Geometry) -> Array:
    by_field = evidence.reshape(2, len(geometry.fields), -1)
    overall = _shrunk(by_field.sum(axis=(1, 2)), np.float32(FIRST_AMPLITUDE), 1.0)
    of_field = _shrunk(by_field.sum(axis=2), overall, FIELD_SCATTER)
    nearby = neighbourhood_sums(by_field, geometry, NEIGHBOURHOOD * geometry.radius, ZONAL_STRETCH)
    return _shrunk(nearby, of_field[:, None], LOCAL_SCATTER).ravel()


def _shrunk(evidence: Array, prior: Array | np.floating, scatter: float) -> Array:
    total, information = evidence
    prior_information = (scatter * np.maximum(prior, 0.05)) ** -2
    estimate = (total + prior_information * prior) / (np.maximum(information, 0) + prior_information)
    return np.maximum(estimate, LEAST_AMPLITUDE)
