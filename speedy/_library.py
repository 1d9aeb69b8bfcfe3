"""The compiled model."""

import ctypes
import sys
from ctypes import c_double, c_int, c_void_p
from functools import cache
from importlib import resources
from typing import Any

import numpy as np

from speedy.grid import Grid

__all__ = ["build_info"]

_LIBRARY_NAME = "libspeedy" + {"darwin": ".dylib", "win32": ".dll"}.get(sys.platform, ".so")


class Request(ctypes.Structure):
    """request_type of fortran/model/driver/members.f90."""

    _fields_ = tuple(
        (name, kind)
        for kind, names in (
            (c_double, "step_seconds second_of_day fastest_safe_wind"),
            (c_int, "members steps steps_done total_maps start_up physics diurnal"),
            (c_void_p, "ground sun parameters air log_ps slabs pace totals failures"),
            (c_void_p, "radiation_in radiation_out pattern generators"),
        )
        for name in names.split()
    )


@cache
def _library() -> ctypes.CDLL:
    file = resources.files("speedy") / _LIBRARY_NAME
    if not file.is_file():
        raise OSError(
            f"the compiled model ({_LIBRARY_NAME}) is missing. Install the package with `pip install .`, "
            "and start Python outside the source folder, whose files would hide the installed ones"
        )
    return ctypes.CDLL(str(file))


def call(name: str, *arguments: Any, returns: Any = None) -> Any:
    """Call speedy_<name>. Arrays go by address and integers by value."""
    function = _library()[f"speedy_{name}"]
    function.restype = returns
    return function(*(c_void_p(address(a)) if isinstance(a, np.ndarray) else a for a in arguments))


def address(array: np.ndarray | None) -> int | None:
    assert array is None or array.flags.c_contiguous
    return None if array is None else array.ctypes.data


@cache
def tables(grid: Grid, precision: str) -> c_void_p:
    """A resolution's transform tables, which are shared by all models and never change."""
    arguments = grid.truncation, grid.nlat, grid.sin_lat, grid.weights
    return c_void_p(call(f"create_{precision}", *arguments, returns=c_void_p))


def build_info() -> dict[str, Any]:
    """`compiler`, `vector_bits` and `threads` of the compiled model."""
    compiler, bits, threads = ctypes.create_string_buffer(128), c_int(), c_int()
    call("build_facts", compiler, ctypes.byref(bits), ctypes.byref(threads))
    return {"compiler": compiler.value.decode().strip(), "vector_bits": bits.value, "threads": threads.value}
