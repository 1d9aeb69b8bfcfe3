"""A parallel map: on a local Dask cluster, on an existing scheduler, or in this process."""

import logging
import os
import pickle
import queue
import tempfile
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import CancelledError
from contextlib import ExitStack, contextmanager, suppress
from dataclasses import dataclass
from importlib.metadata import version
from typing import Any, TypeVar

from pipeline.errors import InputError, SpeedyDAError
from pipeline.plugins import import_files, imported_files

__all__ = ["Cluster", "open_cluster", "usable_cores"]

log = logging.getLogger(__name__)

Item = TypeVar("Item")
Result = TypeVar("Result")

CONNECT_SECONDS = 10
PATIENCE_SECONDS = 10  # of silence, before the cluster is asked how it is
_SCHEDULER_GONE = "the Dask scheduler went away; start it again, then repeat the command"
_LOOPBACK = "127.0.0.1"
_ONE_THREAD = dict.fromkeys(("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"), "1")
_LOCAL_SETTINGS = {
    "distributed.worker.multiprocessing-method": "spawn",  # a fork after an OpenMP region hangs
    "distributed.scheduler.worker-saturation": 1.0,  # no call waits behind a long one while a worker is idle
    "distributed.deploy.lost-worker-timeout": "1h",  # or a worker that is slow to restart is dropped for good
    "distributed.worker.profile.enabled": False,
    "distributed.admin.system-monitor.gil.enabled": False,
    # Dask's default also makes malloc return memory at once, which slows every large temporary array.
    "distributed.nanny.pre-spawn-environ": _ONE_THREAD,
}


class _WorkersDiedError(SpeedyDAError):
    """Dask gave up on a call."""


@dataclass(frozen=True)
class Cluster:
    """Made by `open_cluster`. Functions and items must pickle; a lost worker's calls are made again."""

    client: Any = None  # a `distributed.Client`, or None to work in this process

    @property
    def size(self) -> int:
        """The number of calls that can run at once."""
        return max(sum(self.client.nthreads().values()), 1) if self.client else 1

    def map(self, function: Callable[[Item], Result], items: Iterable[Item]) -> list[Result]:
        """The results in the order of the items. The first failure is raised here."""
        results: dict[int, Result] = {}
        for index, outcome in self.outcomes(function, items):
            if isinstance(outcome, Exception):
                raise outcome
            results[index] = outcome
        return [results[index] for index in range(len(results))]

    def outcomes(
        self, function: Callable[[Item], Result], items: Iterable[Item]
    ) -> Iterator[tuple[int, Result | Exception]]:
        """(index, result or exception) of each item as it ends. Earlier items are started first."""
        if self.client is None:
            yield from ((index, _attempt(function, item)) for index, item in enumerate(items))
            return
        parcels, suspects = {index: Parcel((function, item)) for index, item in enumerate(items)}, []
        for index, outcome in self._submit(parcels):
            if isinstance(outcome, _WorkersDiedError) and len(parcels) > 1:
                suspects.append(index)  # Dask also blames the calls that only waited on a worker that died
            else:
                yield index, outcome
        for index in suspects:
            yield from self._submit({index: parcels[index]})

    def _submit(self, parcels: dict[int, "Parcel"]) -> Iterator[tuple[int, Any]]:
        from distributed import KilledWorker

        indices = {
            self.client.submit(_call, parcel, pure=False, priority=-index): index
            for index, parcel in parcels.items()
        }
        ended: queue.SimpleQueue = queue.SimpleQueue()
        try:
            for future in indices:
                future.add_done_callback(ended.put)
            while indices:
                future = self._next(ended)
                try:
                    outcome = future.result()
                except KilledWorker:
                    outcome = _WorkersDiedError(
                        "every worker that tried it died, probably for lack of memory"
                    )
                except (CancelledError, OSError):
                    raise SpeedyDAError(_SCHEDULER_GONE) from None
                except Exception as error:
                    outcome = error
                yield indices.pop(future), outcome
                future.release()
        finally:
            for future in indices:
                future.release()

    def _next(self, ended: queue.SimpleQueue) -> Any:
        warned = False
        while True:
            with suppress(queue.Empty):
                return ended.get(timeout=PATIENCE_SECONDS)
            if self.client.status != "running":
                raise SpeedyDAError(_SCHEDULER_GONE)
            if not (warned or self.client.nthreads()):
                log.warning("the cluster has no workers left; the work goes on when one joins")
                warned = True


class Parcel:
    """A pickled value that Dask passes on unread: a worker that failed to unpickle a task would exit."""

    def __init__(self, value: Any) -> None:
        import cloudpickle
        import numpy as np

        buffers: list[pickle.PickleBuffer] = []
        self._head = cloudpickle.dumps(value, protocol=5, buffer_callback=buffers.append)
        self._buffers = [np.frombuffer(buffer.raw(), np.uint8) for buffer in buffers]  # not copied
        self._files = imported_files()

    @property
    def nbytes(self) -> int:
        return len(self._head) + sum(buffer.nbytes for buffer in self._buffers)

    def open(self) -> Any:
        """A copy of its own for each call, which may be a repeat."""
        import_files(self._files)
        return pickle.loads(self._head, buffers=[buffer.copy() for buffer in self._buffers])


def _call(parcel: Parcel) -> Any:
    return _attempt(*parcel.open())


def _attempt(function: Callable[[Any], Any], item: Any) -> Any:
    try:
        return function(item)
    except Exception as error:
        return error


def usable_cores() -> int:
    """The cores that this process may use, within a container's quota."""
    from dask.system import cpu_count

    return int(cpu_count())


@contextmanager
def open_cluster(scheduler: str | None = None, workers: int | None = None) -> Iterator[Cluster]:
    """Connect to `scheduler`, or start `workers` local processes (default: one for each core).

    With one worker no process is started. A local cluster listens on loopback only and has no dashboard;
    since it spawns, a script that opens one needs `if __name__ == "__main__":`.
    """
    if workers is not None and workers < 1:
        raise InputError(f"--workers must be at least 1, not {workers}")
    if scheduler is not None:
        with _connected(scheduler) as client:
            yield Cluster(client)
    elif (workers := workers or usable_cores()) > 1:
        with _local(workers) as client:
            yield Cluster(client)
    else:
        yield Cluster()


@contextmanager
def _connected(address: str) -> Iterator[Any]:
    from distributed import Client

    if not address.strip():
        raise InputError("--scheduler needs an address, such as tcp://host:8786")
    try:
        client = Client(address, timeout=CONNECT_SECONDS, set_as_default=False)
    except (OSError, ValueError, TypeError, OverflowError):
        raise InputError(
            f"no Dask scheduler answers at {address}; give the address that `dask scheduler` printed, "
            "such as tcp://host:8786"
        ) from None
    with client:
        if not client.nthreads():
            log.warning("the scheduler at %s has no workers yet; waiting for one", address)
            client.wait_for_workers(1)
        ours = version("speedy-da")
        for worker, theirs in client.run(version, "speedy-da", on_error="return").items():
            if theirs != ours:
                raise InputError(
                    f"the worker {worker} lacks speedy-da {ours}; start it in the same environment"
                )
        yield client


@contextmanager
def _local(workers: int) -> Iterator[Any]:
    import dask
    from distributed import Client, LocalCluster

    with ExitStack() as stack:
        stack.enter_context(dask.config.set(_LOCAL_SETTINGS))
        stack.callback(_restore_environment, dict(os.environ))
        os.environ.update(_ONE_THREAD)  # Dask would let a larger number of ours through to every worker
        local = LocalCluster(
            n_workers=workers,
            threads_per_worker=1,
            processes=True,
            host=_LOOPBACK,
            dashboard_address=f"{_LOOPBACK}:0",
            scheduler_kwargs={"dashboard": False},
            memory_limit=0,  # Dask cannot spill a running filter; it could only kill it
            local_directory=stack.enter_context(tempfile.TemporaryDirectory(prefix="speedy-da-")),
            silence_logs=logging.CRITICAL,
        )
        stack.enter_context(local)
        yield stack.enter_context(Client(local, set_as_default=False))


def _restore_environment(before: dict[str, str]) -> None:
    for name in (*_ONE_THREAD, "PYTHONHASHSEED"):
        if name in before:
            os.environ[name] = before[name]
        else:
            os.environ.pop(name, None)
