"""Area-weighted errors of an estimate, by field and by kind of point."""

from collections.abc import Iterator

import numpy as np
from numpy.typing import NDArray

from pipeline.geometry import Array, Geometry
from pipeline.observations import Network

SCORE_COLUMNS = ("estimate", "variable", "level", "points", "rmse", "bias", "spread", "unit")
POINT_SETS = ("all", "observed", "unobserved")

Row = tuple[object, ...]


class Scorer:
    """Scores the first time level. A field that has no points of a kind gets no row for it."""

    def __init__(self, geometry: Geometry, network: Network) -> None:
        self._fields = [field for field in geometry.fields if field.time_level == 0]
        self._shape = len(geometry.fields), geometry.point_count
        observed = np.zeros(geometry.size, bool)
        observed[network.operator.indices] = True
        observed = observed.reshape(self._shape)
        weights = geometry.area_weights * np.stack([np.ones_like(observed), observed, ~observed], axis=1)
        area = weights.sum(axis=2, keepdims=True)
        self._present = area[..., 0] > 0
        self._weights = weights / np.where(area > 0, area, 1)  # (field, point set, point)

    def rows(
        self, estimate: str, mean: Array, variance: Array | None, truth: Array, valid: NDArray[np.bool_]
    ) -> Iterator[Row]:
        """Rows of SCORE_COLUMNS. Fields in which `mean` is NaN are left out."""
        error = mean.astype(np.float64) - truth
        terms = np.stack([error**2, error, np.zeros_like(error) if variance is None else variance])
        means = self._weights @ terms.reshape(3, *self._shape).transpose(1, 2, 0)
        for field, by_set, present, usable in zip(
            self._fields, means.tolist(), self._present, valid, strict=False
        ):
            for points, (square, bias, spread), exists in zip(POINT_SETS, by_set, present, strict=True):
                if usable and exists and square == square:
                    scale = field.scale
                    scores = (
                        scale * square**0.5,
                        scale * bias,
                        None if variance is None else scale * spread**0.5,
                    )
                    yield estimate, field.variable, field.level, points, *scores, field.unit
