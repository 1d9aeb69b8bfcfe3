"""Everything about an analysis that depends only on the network, and so serves many cycles."""

from dataclasses import dataclass
from functools import cached_property, lru_cache

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from pipeline.errors import InputError
from pipeline.geometry import Geometry
from pipeline.methods.localization import Localization
from pipeline.methods.modified_cholesky.pattern import Pattern
from pipeline.methods.modified_cholesky.predecessors import observation_pattern, state_pattern
from pipeline.observations import Network, Observations

__all__ = ["Plan", "make_plan"]


@dataclass(frozen=True)
class Plan:
    state: Pattern
    observed: Pattern
    merged_into: NDArray[np.int32]  # by observation: its row of `operator`
    operator: sparse.csr_array  # H without repeats, with rows and columns in the patterns' orders

    @cached_property
    def operator_pattern(self) -> tuple[NDArray[np.int32], NDArray[np.int32]]:
        return self.operator.indptr.astype(np.int32), self.operator.indices.astype(np.int32)

    def merge(self, observations: Observations) -> tuple[NDArray[np.float64], NDArray[np.float64]]:
        """Values and precisions. Repeats become their weighted mean, which leaves the analysis as it is."""
        weights = observations.errors.astype(np.float64) ** -2
        precisions = np.bincount(self.merged_into, weights).astype(np.float64)
        sums = np.bincount(self.merged_into, weights * observations.values)
        return sums / np.where(precisions > 0, precisions, 1), precisions


@lru_cache(maxsize=2)  # a run with Leap has two networks
def make_plan(
    geometry: Geometry, network: Network, localization: Localization, predecessors: int | None
) -> Plan:
    operator = sparse.csr_array(network.operator, dtype=np.float64, copy=True)
    if operator.shape != (network.size, geometry.size) or not np.isfinite(operator.data).all():
        raise InputError(f"The observation operator must be finite, of shape {network.size, geometry.size}.")
    operator.sum_duplicates()
    kept, merged_into = _distinct_rows(operator)
    operator = operator[kept]
    used, site = np.unique(network.site[kept], return_inverse=True)

    state = state_pattern(geometry, localization, predecessors, operator.indices % geometry.point_count)
    observed = observation_pattern(geometry, localization, network.sites[used], site, network.field[kept])
    return Plan(state, observed, observed.place[merged_into], operator[observed.order][:, state.order])


def _distinct_rows(matrix: sparse.csr_array) -> tuple[NDArray[np.intp], NDArray[np.intp]]:
    """The first row of each kind, and the kind of every row."""
    rows = np.arange(matrix.shape[0])
    fingerprint = matrix @ np.random.default_rng(0).random(matrix.shape[1])
    _, first, kind = np.unique(fingerprint, return_index=True, return_inverse=True)
    twin = first[kind]
    differs = np.diff((matrix != matrix[twin]).indptr) > 0
    return np.unique(np.where(differs, rows, twin), return_inverse=True)
