"""Means and variances of an ensemble."""

from ctypes import c_int64, c_void_p

import numpy as np

from pipeline.errors import InputError
from pipeline.geometry import Array
from pipeline.methods._kernels import kernel

__all__ = ["moments"]


def moments(members: Array) -> tuple[Array, Array]:
    """Mean and unbiased variance of each state element; a single member has no variance."""
    if members.ndim != 2 or len(members) == 0:
        raise InputError(f"An ensemble is an array of (member, state), not one of shape {members.shape}.")
    single = members.dtype == np.float32
    members = np.ascontiguousarray(members, np.float32 if single else np.float64)
    size, elements = members.shape
    results = np.empty((2, elements), members.dtype)
    name = "moments_single_precision" if single else "moments_double_precision"
    kernel(name, c_int64, c_int64, c_void_p, c_void_p)(
        elements, size, members.ctypes.data, results.ctypes.data
    )
    return results[0], results[1]
