"""Unpacking GRIB values in a process of its own, because ecCodes aborts on some damaged messages.

This file is also that process's script, so it imports nothing of the package.
"""

import atexit
import faulthandler
import os
import struct
import subprocess
import sys
import threading
from contextlib import suppress

import numpy as np
from numpy.typing import NDArray

_HEADER = struct.Struct("qq")  # a request: points and length. A reply: whether it worked, and length
_LONGEST_S = 300


class _Unpacker:
    """The process starts on first use and after a crash, and ends when its input closes."""

    _process: subprocess.Popen[bytes] | None

    def __init__(self) -> None:
        self._forget()
        atexit.register(self._stop)
        if hasattr(os, "register_at_fork"):
            os.register_at_fork(after_in_child=self._forget)

    def __call__(self, message: bytes, points: int) -> NDArray[np.float64]:
        """The values of a message on a grid of so many points, huge where missing. Raises ValueError."""
        with self._lock:
            try:
                try:
                    worked, reply = self._exchange(message, points)
                except (BrokenPipeError, EOFError):  # the cause may have been an earlier message
                    self._stop()
                    worked, reply = self._exchange(message, points)
            except BaseException as error:
                self._stop()
                if isinstance(error, BrokenPipeError | EOFError):
                    raise ValueError("ecCodes crashes on it") from None
                raise
        if not worked:
            raise ValueError(reply.decode())
        return np.frombuffer(reply)

    def _exchange(self, message: bytes, points: int) -> tuple[bool, bytes]:
        self._process = process = self._process or subprocess.Popen(
            [sys.executable, "-P", __file__],
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            stderr=subprocess.DEVNULL,
            env=os.environ | {"PYTHONPATH": os.pathsep.join(map(str, sys.path)), "OPENBLAS_NUM_THREADS": "1"},
        )
        assert process.stdin and process.stdout
        process.stdin.write(_HEADER.pack(points, len(message)) + message)
        process.stdin.flush()
        if len(header := process.stdout.read(_HEADER.size)) == _HEADER.size:
            worked, length = _HEADER.unpack(header)
            if len(reply := process.stdout.read(length)) == length:
                return worked, reply
        raise EOFError

    def _stop(self) -> None:
        if process := self._process:
            self._process = None
            with suppress(BrokenPipeError), process:
                process.kill()

    def _forget(self) -> None:
        self._process = None
        self._lock = threading.Lock()


def _unpack(message: bytes, points: int) -> bytes:
    import eccodes

    handle = eccodes.codes_new_from_message(message)
    try:
        stored, in_all = (eccodes.codes_get(handle, key) for key in ("numberOfValues", "numberOfDataPoints"))
        if not stored <= in_all == points:
            raise ValueError("the number of values does not fit the grid")
        eccodes.codes_set(handle, "missingValue", float(np.finfo(np.float32).max))
        return eccodes.codes_get_values(handle).astype(np.float64, copy=False).tobytes()
    finally:
        eccodes.codes_release(handle)


def _serve() -> None:
    with suppress(ImportError):
        import resource

        resource.setrlimit(resource.RLIMIT_CORE, (0, 0))
    requests, replies = sys.stdin.buffer, os.fdopen(os.dup(1), "wb")
    os.dup2(2, 1)  # whatever the library prints must not get among the replies
    while header := requests.read(_HEADER.size):
        points, length = _HEADER.unpack(header)
        faulthandler.dump_traceback_later(_LONGEST_S, exit=True)
        try:
            worked, reply = True, _unpack(requests.read(length), points)
        except Exception as error:
            worked, reply = False, str(error).encode()
        faulthandler.cancel_dump_traceback_later()
        replies.write(_HEADER.pack(worked, len(reply)) + reply)
        replies.flush()


unpack_values = _Unpacker()

if __name__ == "__main__":
    _serve()
