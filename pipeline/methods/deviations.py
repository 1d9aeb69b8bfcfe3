"""Changes to an ensemble's mean and deviations, made in place."""

import numpy as np

from pipeline.geometry import Array, Geometry

_VALUES_PER_PASS = 200_000  # members are taken a few at a time, so that they stay in cache


def reshape_ensemble(
    members: Array, mean: Array, factor: Array | float, new_mean: Array | None = None
) -> None:
    """members ← new mean + factor × (members − mean)."""
    rows = max(_VALUES_PER_PASS // members.shape[1], 1)
    new_mean = mean if new_mean is None else new_mean.astype(members.dtype, copy=False)
    for first in range(0, len(members), rows):
        some = members[first : first + rows]
        some -= mean
        some *= factor
        some += new_mean


def keep_above_bounds(members: Array, geometry: Geometry) -> None:
    """Raise values to their field's lower bound, and shrink the others so that the mean does not rise with them."""
    for index, bound in geometry.lower_bounds:
        values = members.reshape(len(members), len(geometry.fields), -1)[:, index]
        above = np.maximum(values - bound, 0)
        wanted, raised = np.maximum(values.mean(axis=0) - bound, 0), above.mean(axis=0)
        values[:] = bound + above * np.divide(wanted, raised, out=np.zeros_like(raised), where=raised > 0)
