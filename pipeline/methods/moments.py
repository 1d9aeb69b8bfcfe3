"""Means and variances of an ensemble."""

from ctypes import c_int64, c_void_p
from functools import cache
from typing import Any

import numpy as np

from pipeline.errors import InputError
from pipeline.geometry import Array
from pipeline.kernels import address, kernel

__all__ = ["moments"]


def moments(members: Array) -> tuple[Array, Array]:
    """Mean and unbiased variance of each state element; a single member has no variance."""
    if members.ndim != 2 or len(members) == 0:
        raise InputError(f"An ensemble is an array of (member, state), not one of shape {members.shape}.")
    members = np.ascontiguousarray(members, np.float32 if members.dtype.char == "f" else np.float64)
    size, elements = members.shape
    results = np.empty((2, elements), members.dtype)
    _kernel(members.itemsize)(elements, size, address(members), address(results))
    return results[0], results[1]


@cache
def _kernel(itemsize: int) -> Any:
    precision = "single" if itemsize == 4 else "double"
    return kernel(f"moments_{precision}_precision", c_int64, c_int64, c_void_p, c_void_p)
