"""Serial work that can go on beside the threaded kernels."""

import contextvars
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from functools import cache
from typing import TypeVar

from pipeline.kernels import kernel

Result = TypeVar("Result")


@cache
def _worker() -> ThreadPoolExecutor:
    return ThreadPoolExecutor(1, "beside")


def beside(work: Callable[[], Result]) -> Callable[[], Result]:
    """Start `work`, and return a function that waits for its result. With one thread, that one does it."""
    if kernel("analysis_thread_count")() == 1:
        return work
    return _worker().submit(contextvars.copy_context().run, work).result
