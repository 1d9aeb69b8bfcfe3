"""Calls of the kernels in fortran/analysis/cholesky."""

from ctypes import c_double, c_int, c_void_p
from math import prod
from typing import Any

import numpy as np

from pipeline.errors import DivergenceError, InputError
from pipeline.geometry import Array
from pipeline.kernels import kernel

__all__ = ["aligned_empty", "call", "lanes", "threads_for"]

NOT_FINITE, UNFINISHED, TOO_LARGE = 1, 2, 3  # statuses of the kernels
VECTOR_BYTES = 64
LEAST_SHARED_WORK = 500  # elements; smaller problems are done before a second thread wakes
_SUFFIXES = {None: "", 4: "_single", 8: "_double"}  # by item size
_ARGUMENT_TYPES = {int: c_int, float: c_double}


def call(name: str, dtype: np.dtype | None, *arguments: Any) -> bool:
    """Run a kernel on contiguous arrays, numbers and addresses. False if it ran out of steps or room."""
    types = (_ARGUMENT_TYPES.get(type(argument), c_void_p) for argument in arguments)
    function = kernel(f"cholesky_{name}{_SUFFIXES[None if dtype is None else dtype.itemsize]}", *types)
    status = function(*(a.ctypes.data if isinstance(a, np.ndarray) else a for a in arguments))
    if status == NOT_FINITE:
        raise not_finite()
    if status == TOO_LARGE:
        raise InputError(
            "EnKF-MC cannot index so many covariances. Use fewer predecessors or a smaller radius."
        )
    return bool(status != UNFINISHED)


def not_finite() -> DivergenceError:
    return DivergenceError("The ensemble holds values that are not finite, so it cannot be analysed.")


def lanes(dtype: np.dtype) -> int:
    return VECTOR_BYTES // dtype.itemsize


def threads_for(elements: int, tasks: int) -> int:
    return 1 if elements < LEAST_SHARED_WORK else int(min(kernel("analysis_thread_count")(), tasks))


def aligned_empty(shape: tuple[int, ...], dtype: np.dtype) -> Array:
    """Vectors that straddle two cache lines load at half speed."""
    size = prod(shape)
    buffer = np.empty(size + lanes(dtype), dtype)
    start = -buffer.ctypes.data % VECTOR_BYTES // dtype.itemsize
    return buffer[start : start + size].reshape(shape)
