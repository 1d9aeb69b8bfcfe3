"""Checks of a filter's self-knowledge: innovation statistics, CRPS and rank histograms."""

from collections.abc import Iterator

import numpy as np
from numpy.typing import NDArray

from pipeline.geometry import Array, Geometry
from pipeline.methods import Belief
from pipeline.methods.resampling import systematic_resample
from pipeline.observations import Observations
from pipeline.scores.fields import Row

INNOVATION_COLUMNS = (
    "variable", "level", "used", "rejected", "innovation_mean", "innovation_rms", "expected_rms",
    "residual_rms", "assumed_error", "desroziers_error", "desroziers_spread", "unit",
)  # fmt: skip
ENSEMBLE_COLUMNS = ("variable", "level", "rmse", "spread", "crps", "unit")
RANK_COLUMNS = ("variable", "counts")
ESTIMATE_COLUMNS = ("quantity", "variable", "level", "mean", "rms", "unit")
FACTORS = ("inflation", "additive")  # estimates without a unit; the others are in the state's
SAMPLED_POINTS = 300  # per field: sorting every element's members would cost more than the forecast


def innovation_rows(
    background: Belief, analysis: Belief, observations: Observations, geometry: Geometry
) -> Iterator[Row]:
    """Rows of INNOVATION_COLUMNS, for the first time level.

    With d = y − H(background) and r = y − H(analysis), a consistent filter has E[d r] = R and
    E[d (d − r)] = H B Hᵀ (Desroziers et al. 2005).
    """
    network = observations.network
    offered = np.isfinite(observations.errors)
    used = np.isfinite((analysis.assimilated or observations).errors)
    innovation = observations.values - network.observe(background.mean)
    residual = observations.values - network.observe(analysis.mean)
    variance = np.where(used, observations.errors, 0) ** 2
    terms = (
        innovation,
        innovation**2,
        variance + network.observe(background.variance),
        residual**2,
        variance,
        innovation * residual,
        innovation * (innovation - residual),
    )
    sums = np.array(
        [
            np.bincount(network.field, term, len(geometry.fields))
            for term in (used, offered, *(used * np.array(terms)))
        ]
    )
    for field, (count, total, *field_sums) in zip(geometry.fields, sums.T.tolist(), strict=True):
        if total and field.time_level == 0:
            figures: list[float | None] = [None] * len(terms)
            if count:
                figures = [
                    field.scale * (value / count) ** 0.5 if value >= 0 else None for value in field_sums
                ]
                figures[0] = field.scale * field_sums[0] / count
            yield field.variable, field.level, int(count), int(total - count), *figures, field.unit


def estimate_rows(analysis: Belief, geometry: Geometry) -> Iterator[Row]:
    """Rows of ESTIMATE_COLUMNS: area means of what the method has learnt."""
    for quantity, values in analysis.estimates.items():
        by_field = values.reshape(len(geometry.fields), -1)
        means, squares = ((by_field**power @ geometry.area_weights).tolist() for power in (1, 2))
        for field, mean, square in zip(geometry.fields, means, squares, strict=True):
            scale, unit = (1.0, "1") if quantity in FACTORS else (field.scale, field.unit)
            if field.time_level == 0:
                yield quantity, field.variable, field.level, scale * mean, scale * square**0.5, unit


def crps(members: Array, truth: Array) -> Array:
    """The continuous ranked probability score of members on the last axis: E|x − y| − ½ E|x − x′|."""
    size = members.shape[-1]
    errors = np.sort(members - truth[..., None], axis=-1)
    pair_weights = ((2 * np.arange(size) + 1 - size) / size**2).astype(errors.dtype)
    return np.abs(errors).mean(axis=-1) - errors @ pair_weights


def ensemble_rows(
    background: Belief, truth: Array, valid: NDArray[np.bool_], geometry: Geometry, rng: np.random.Generator
) -> tuple[list[Row], list[Row]]:
    """Rows of ENSEMBLE_COLUMNS and RANK_COLUMNS for the background, at points drawn by area.

    Variance that the members do not show is added to them as noise.
    """
    fields = [index for index, field in enumerate(geometry.fields) if valid[index] and field.time_level == 0]
    points = np.arange(geometry.point_count)
    if points.size > SAMPLED_POINTS:
        quantiles = (np.arange(SAMPLED_POINTS) + rng.random(SAMPLED_POINTS)) / SAMPLED_POINTS
        points = np.searchsorted(np.cumsum(geometry.area_weights)[:-1], quantiles)
    elements = np.add.outer(np.array(fields, np.intp) * geometry.point_count, points)
    members = np.moveaxis(background.members.take(elements, axis=1), 0, -1)
    if background.weights is not None:
        members = members[..., systematic_resample(background.weights, rng)]
    if background.static_variance is not None:
        noise = rng.standard_normal((points.size, len(background.members)), np.float32)
        members = members + np.sqrt(background.static_variance[elements])[..., None] * noise
    sampled_truth = truth[elements].astype(members.dtype)
    scores = (
        np.sqrt(((background.mean[elements] - sampled_truth) ** 2).mean(axis=1)),
        np.sqrt(background.variance[elements].mean(axis=1)),
        crps(members, sampled_truth).mean(axis=1),
    )
    ranks = (members < sampled_truth[..., None]).sum(axis=-1)
    rows: list[Row] = []
    histograms: dict[str, np.ndarray] = {}
    for index, field_scores, field_ranks in zip(fields, np.transpose(scores).tolist(), ranks, strict=True):
        field = geometry.fields[index]
        rows.append(
            (field.variable, field.level, *(field.scale * score for score in field_scores), field.unit)
        )
        counts = np.bincount(field_ranks, minlength=members.shape[-1] + 1)
        histograms[field.variable] = histograms.get(field.variable, 0) + counts
    return rows, [(name, " ".join(map(str, counts.tolist()))) for name, counts in histograms.items()]
