"""How large the errors are that the ensemble's own forecast does not account for.

They are taken to have the variance α × the model's typical change, with α a slowly varying map for each
field. An innovation d of expected variance V tells α with the information pattern² / 2V², so the estimate is
a weighted mean of the excess of d², which is summed with fading memory and shrunk from each place towards
its field, and from each field towards all fields.
"""

import numpy as np

from pipeline.geometry import Array, Geometry
from pipeline.methods.base import Window
from pipeline.methods.innovations import Innovations
from pipeline.methods.smoothing import neighbourhood_sums
from pipeline.models import Memory

EVEN_SHARE = 0.6  # of the pattern: the model errs also where its own weather is calm
ADDITIVE_SHARE = 0.2  # of α; the rest is the scales that the members lack
UNSEEN_BIAS = 5.0  # cycles for which a bias acts where nothing corrects it
HELD_CYCLES = 4  # model errors last, so a member gets the same noise several times
FIRST_AMPLITUDE, LEAST_AMPLITUDE = 1.0, 1e-4
MEMORY = 0.85  # share of the evidence that is kept for the next cycle
FIELD_SCATTER = 0.6  # expected relative deviation of a field's α from that of all fields
LOCAL_SCATTER = 0.6  # and of a place's α from that of its field
NEIGHBOURHOOD = 0.11  # radians from south to north
ZONAL_STRETCH = 2.0


def pattern(window: Window) -> Array:
    """The model's typical change, evened out."""
    geometry, change = window.model.geometry, window.model.typical_change(window.leg.end)
    by_field = change.reshape(len(geometry.fields), -1)
    means = (by_field @ geometry.area_weights).astype(change.dtype)
    return (by_field + EVEN_SHARE * (means[:, None] - by_field)).ravel()


def next_draw(memory: Memory, rng: np.random.Generator) -> Memory:
    """The seed of this cycle's noise, and how often it has been used."""
    seed, uses = memory.get("model_error/draw", (0, HELD_CYCLES))
    return {
        "model_error/draw": np.array((rng.integers(2**62), 1) if uses >= HELD_CYCLES else (seed, uses + 1))
    }


def noise(draw: Memory, size: int, window: Window) -> Array:
    return window.model.random_changes(
        size, window.leg.end, np.random.default_rng(draw["model_error/draw"][0])
    )


def shares(
    memory: Memory, additive: float | str, unresolved: float | str, geometry: Geometry
) -> tuple[Array, Array]:
    """The variances of the two kinds of error, over the pattern. The adaptive ones share α."""
    alpha = _amplitude(memory, geometry)
    both = additive == unresolved == "adaptive"
    first, second = (
        alpha * (share if both else 1) if isinstance(setting, str) else np.full_like(alpha, setting**2)
        for setting, share in ((additive, ADDITIVE_SHARE), (unresolved, 1 - ADDITIVE_SHARE))
    )
    return first, second


def learn(
    memory: Memory, innovations: Innovations, pattern: Array, bias: Array | None, geometry: Geometry
) -> Memory:
    """Add the evidence of one time, whose background's variance included α × `pattern`."""
    network = innovations.network
    usable = np.isfinite(innovations.variances)
    seen, expected = network.observe(pattern), np.where(usable, innovations.variances, 1)
    weights = usable * seen / (2 * expected**2)
    excess = innovations.values**2 - expected + seen * network.observe(_amplitude(memory, geometry))
    if bias is not None:
        excess += UNSEEN_BIAS * _bias_at_sites_only(bias, innovations, geometry)
    evidence = np.array([network.scatter((weights * term).astype(np.float32)) for term in (excess, seen)])
    evidence += MEMORY * memory.get("model_error/evidence", 0)
    return {"model_error/evidence": evidence, "model_error/amplitude": _estimate(evidence, geometry)}


def _bias_at_sites_only(bias: Array, innovations: Innovations, geometry: Geometry) -> Array:
    """Bias is learnt best at the sites, so their innovations understate the error between them."""
    squares, network = bias**2, innovations.network
    seen = network.observe(squares)
    everywhere = squares.reshape(len(geometry.fields), -1).mean(axis=1) * innovations.field_sums(
        np.ones_like(seen), geometry
    )
    at_sites = innovations.field_sums(seen, geometry)
    share = np.divide(
        at_sites - everywhere, at_sites, out=np.zeros_like(at_sites), where=at_sites > everywhere
    )
    return share[network.field] * seen


def _amplitude(memory: Memory, geometry: Geometry) -> Array:
    return memory.get("model_error/amplitude", np.full(geometry.size, FIRST_AMPLITUDE, np.float32))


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
