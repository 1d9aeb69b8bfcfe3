"""How much memory one EnKF-MC analysis takes."""

from pipeline.geometry import Geometry
from pipeline.methods.localization import Localization
from pipeline.methods.modified_cholesky.factors import MEMBERS_AT_ONCE
from pipeline.methods.modified_cholesky.native import VECTOR_BYTES, threads_for
from pipeline.methods.modified_cholesky.predecessors import block_shape

__all__ = ["bytes_needed"]

PAIRS_PER_LINK = 3  # distinct pairs of blocks; 2 to 2.5 on SPEEDY's grid
PLAN_BYTES = 250  # per element, with all observed: the operator and the preconditioner's pattern


def bytes_needed(
    geometry: Geometry, localization: Localization, predecessors: int | None, size: int, itemsize: int
) -> float:
    """An upper estimate with the iterative solver, beside the background and the analysis."""
    height, predecessors = block_shape(geometry, localization, predecessors)
    width = min(height + predecessors, geometry.size)
    links = width / height + 1
    pattern = 4 * (links**2 / 2 + (2 + 4 * PAIRS_PER_LINK) * links + width) / height
    factor = itemsize * width
    covariances = PAIRS_PER_LINK * factor
    padded = itemsize * (size + MEMBERS_AT_ONCE)
    solver = threads_for(geometry.size, -(-size * itemsize // VECTOR_BYTES)) * 5 * VECTOR_BYTES
    per_element = PLAN_BYTES + pattern + factor + padded + max(covariances, solver)
    return (
        geometry.size * per_element
        + threads_for(geometry.size, geometry.size) * VECTOR_BYTES * (width + 8) ** 2
    )
