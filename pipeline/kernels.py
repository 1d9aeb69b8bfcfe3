"""The kernels of fortran/analysis, and the BLAS and LAPACK routines that they borrow from SciPy."""

import ctypes
import sys
import threading
from functools import cache
from importlib import import_module, resources
from typing import Any

from pipeline.errors import SpeedyDAError

__all__ = ["address", "kernel", "one_blas_thread", "scipy_routine"]

_LIBRARY_NAME = "libanalysis" + {"darwin": ".dylib", "win32": ".dll"}.get(sys.platform, ".so")


@cache
def _library() -> ctypes.CDLL:
    file = resources.files("pipeline.methods") / _LIBRARY_NAME
    if not file.is_file():
        raise SpeedyDAError(
            f"The compiled kernels ({_LIBRARY_NAME}) are missing. Install the package with `pip install .`, "
            "and start Python outside the source folder, whose files would hide the installed ones."
        )
    return ctypes.CDLL(str(file))


@cache
def kernel(name: str, *argument_types: Any) -> Any:
    """The bind(C) function `name`, which returns a C int. Pass arrays as `c_void_p`: `address(array)`."""
    return ctypes.CFUNCTYPE(ctypes.c_int, *argument_types)((name, _library()))


def address(array: Any) -> int:
    """Where a contiguous array's data begin. The caller keeps the array alive."""
    try:
        return ctypes.addressof(ctypes.c_char.from_buffer(array))  # a third of the time of `ctypes.data`
    except (TypeError, ValueError):  # read-only or empty
        return int(array.ctypes.data)


@cache
def scipy_routine(name: str) -> int:
    """The address of a BLAS or LAPACK routine, for a `type(c_funptr), value` argument.

    It takes every argument by reference, 32-bit integers, and no hidden string lengths.
    """
    blas, lapack = (import_module(f"scipy.linalg.cython_{part}").__pyx_capi__ for part in ("blas", "lapack"))
    capsule = blas[name] if name in blas else lapack[name]
    name_of = ctypes.PYFUNCTYPE(ctypes.c_char_p, ctypes.py_object)(("PyCapsule_GetName", ctypes.pythonapi))
    address_of = ctypes.PYFUNCTYPE(ctypes.c_void_p, ctypes.py_object, ctypes.c_char_p)(
        ("PyCapsule_GetPointer", ctypes.pythonapi)
    )
    signature = name_of(capsule)
    if b"int *" not in signature or b"64" in signature:
        raise SpeedyDAError("This SciPy's LAPACK has 64-bit integers. Install SciPy's standard wheel.")
    return int(address_of(capsule, signature))


@cache
def _blas_libraries() -> list[Any]:
    from threadpoolctl import ThreadpoolController

    import_module("scipy.linalg")  # its BLAS must be loaded to be found
    return list(ThreadpoolController().select(user_api="blas").lib_controllers)


class _OneBlasThread:
    """A context in which BLAS starts no threads of its own, which would fight with OpenMP's.

    It may be nested, and entered by several Python threads at once.
    """

    def __init__(self) -> None:
        self._lock = threading.Lock()
        self._depth = 0
        self._to_restore: list[tuple[Any, int]] = []

    def __enter__(self) -> None:
        with self._lock:
            if self._depth == 0:
                self._to_restore = [(blas, n) for blas in _blas_libraries() if (n := blas.num_threads) != 1]
                for blas, _ in self._to_restore:
                    blas.set_num_threads(1)
            self._depth += 1

    def __exit__(self, *_: object) -> None:
        with self._lock:
            self._depth -= 1
            if self._depth == 0:
                for blas, count in self._to_restore:
                    blas.set_num_threads(count)


one_blas_thread = _OneBlasThread()
