"""One run over a cluster: forecasts by member and local analyses by region. The rest stays here."""

import logging
import math
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Any, cast

import numpy as np

from pipeline.errors import DivergenceError, InputError
from pipeline.experiment.cluster import Cluster, Parcel
from pipeline.experiment.experiment import Experiment
from pipeline.geometry import Array
from pipeline.kernels import one_blas_thread
from pipeline.methods.regions import analyses_on
from pipeline.models import Leg, Memory, Model

__all__ = ["Traffic", "spread_over"]

log = logging.getLogger(__name__)

LARGEST_PART_BYTES = 256_000_000  # bounds what a worker holds, and what is lost with it
_QUIET = {"distributed.admin.large-graph-warning-threshold": "1 PB"}  # the data are meant to be in the tasks


@dataclass
class Traffic:
    """Counts the bytes of one kind of work, as it passes that to the cluster."""

    cluster: Cluster
    calls: int = 0
    sent: int = 0
    received: int = 0

    def parts(self, size: int) -> int:
        workers = self.cluster.size
        return workers * max(math.ceil(size / LARGEST_PART_BYTES / workers), 1)

    def map(self, function: Callable[[Any], Any], items: list[Any]) -> list[Any]:
        results = self.cluster.map(_quietly, [(function, item) for item in items])
        self.calls += 1
        self.sent += sum(Parcel(item).nbytes for item in items)
        self.received += sum(Parcel(result).nbytes for result in results)
        return results


@contextmanager
def spread_over(cluster: Cluster, experiment: Experiment) -> Iterator[dict[str, Traffic]]:
    """Within this context, cycles of the experiment use the cluster. Yields the traffic by kind of work."""
    import dask

    traffic, model = {"forecast": Traffic(cluster), "analysis": Traffic(cluster)}, experiment.model
    experiment.model = cast(Model, _SpreadModel(model, traffic["forecast"]))
    try:
        with dask.config.set(_QUIET), analyses_on(traffic["analysis"]):
            yield traffic
    finally:
        experiment.model = model
    for kind, count in traffic.items():
        if count.calls:
            sent, received = count.sent / count.calls / 1e6, count.received / count.calls / 1e6
            log.info("Each %s sent %.3g MB to the workers, and got %.3g MB back", kind, sent, received)
    if traffic["forecast"].calls and not traffic["analysis"].calls:
        log.info("Only the forecasts were spread: %s made no local analyses", experiment.config.method.name)


class _SpreadModel:
    """Stands in for a model, and differs only in where `forecast` runs."""

    def __init__(self, model: Model, workers: Traffic) -> None:
        self._model, self._workers = model, workers

    def __getattr__(self, name: str) -> Any:
        return getattr(self._model, name)

    def forecast(self, members: Array, leg: Leg, memory: Memory) -> Array:
        count = len(members)
        if count == 1:
            return self._model.forecast(members, leg, memory)
        needed = self._model.forecast_memory(members, leg, memory)
        shared = {key: array for key, array in needed.items() if np.shape(array)[:1] != (count,)}
        parts = min(self._workers.parts(members.nbytes), count)
        shares = [slice(count * part // parts, count * (part + 1) // parts) for part in range(parts)]
        tasks = [
            (
                self._model,
                members[share],
                leg,
                {k: shared[k] if k in shared else a[share] for k, a in needed.items()},
                share,
            )
            for share in shares
        ]
        forecasts, memories = zip(*self._workers.map(_forecast, tasks), strict=True)
        for key in needed.keys() - memories[0].keys():
            memory.pop(key, None)
        for key in memories[0]:
            arrays = [part[key] for part in memories]
            if key not in shared and all(
                np.shape(a)[:1] == (len(f),) for a, f in zip(arrays, forecasts, strict=True)
            ):
                memory[key] = np.concatenate(arrays)
            elif all(np.array_equal(array, arrays[0], equal_nan=True) for array in arrays):
                memory[key] = arrays[0]
            else:
                raise InputError(
                    f"the forecast of {self._model.name} cannot be split by member: its memory {key!r} "
                    "depends on all; give that a row for each member, or leave out --scheduler"
                )
        return np.concatenate(forecasts)


def _forecast(task: tuple[Model, Array, Leg, Memory, slice]) -> tuple[Array, Memory]:
    model, members, leg, memory, share = task
    try:
        return model.forecast(members, leg, memory), memory
    except DivergenceError as error:
        raise DivergenceError(f"{error} (members are counted from member {share.start} here)") from None


def _quietly(call: tuple[Callable[[Any], Any], Any]) -> Any:
    """As in the cycling loop, which reports overflow in words."""
    with np.errstate(over="ignore", invalid="ignore"), one_blas_thread:
        return call[0](call[1])
