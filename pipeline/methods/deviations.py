"""Changes to an ensemble's mean and deviations."""

from ctypes import c_double, c_float, c_int64, c_void_p

import numpy as np

from pipeline.geometry import Array, Geometry
from pipeline.kernels import kernel

_PRECISIONS = {4: ("reshape_single_precision", c_float), 8: ("reshape_double_precision", c_double)}


def reshaped(
    members: Array,
    factor: Array | float = 1.0,
    mean: Array | None = None,
    bounds: Array | None = None,
    noise: Array | None = None,
    amplitude: Array | None = None,
) -> Array:
    """mean + factor × the deviations of members + amplitude × noise. `members` is overwritten if it can be.

    Values below `bounds` are raised to them, and the others shrunk so that the mean does not rise.
    """
    members = np.ascontiguousarray(members, np.float32 if members.dtype == np.float32 else np.float64)
    name, real = _PRECISIONS[members.itemsize]
    factors, scalar = (
        (factor, 1.0) if isinstance(factor, np.ndarray) and factor.ndim else (None, float(factor))
    )
    arrays = [
        None if array is None else np.ascontiguousarray(array, members.dtype)
        for array in (factors, mean, noise, amplitude, bounds)
    ]
    assert all(array is None or array.shape in (members.shape, members.shape[1:]) for array in arrays)
    kernel(name, c_int64, c_int64, c_void_p, real, *[c_void_p] * len(arrays))(
        members.shape[1],
        len(members),
        members.ctypes.data,
        scalar,
        *[None if a is None else a.ctypes.data for a in arrays],
    )
    return members


def keep_above_bounds(members: Array, geometry: Geometry) -> None:
    if geometry.lower_bounds is not None:
        members[:] = reshaped(members, bounds=geometry.lower_bounds)
