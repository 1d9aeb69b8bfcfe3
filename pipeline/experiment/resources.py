"""Refuse at once a run that cannot fit in memory."""

import math
import os
from contextlib import suppress
from pathlib import Path

from pipeline.errors import InputError
from pipeline.experiment.config import Config
from pipeline.methods.catalogue import alternatives

BASE_BYTES = 250e6  # the interpreter and its libraries
BYTES_PER_ELEMENT = 400  # truth, scores, estimates and the network: some fifty vectors of the state's size
_CONTAINER_LIMITS = ("/sys/fs/cgroup/memory.max", "/sys/fs/cgroup/memory/memory.limit_in_bytes")


def memory_needed(config: Config) -> float:
    """Peak bytes of one run, estimated from above."""
    model = config.model.with_second_level() if config.observations.leap else config.model
    method_bytes = config.method.bytes_needed(model, config.ensemble.size)
    return BASE_BYTES + BYTES_PER_ELEMENT * model.geometry.size + method_bytes


def memory_limit() -> float:
    """Bytes that this process may use: the machine's, or less in a container or under `ulimit -v`."""
    limits = [math.inf]
    with suppress(AttributeError, ValueError, OSError, ImportError):
        import resource

        limits.append(os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE"))
        limits += [limit for limit in resource.getrlimit(resource.RLIMIT_AS)[:1] if limit > 0]
    for path in _CONTAINER_LIMITS:
        with suppress(OSError, ValueError):
            limits.append(int(Path(path).read_text()))
    return min(limits)


def require_memory(config: Config) -> None:
    needed, limit = memory_needed(config), memory_limit()
    if needed > limit:
        spare = limit - BASE_BYTES - BYTES_PER_ELEMENT * config.model.geometry.size
        others = alternatives(config.model, config.ensemble.size, spare)
        others = [name for name in others if name != config.method.name]
        raise InputError(
            f"{config.method.name} with {config.ensemble.size} members of "
            f"{config.model.geometry.size:,} values needs about {needed / 1e9:,.1f} GB of memory, "
            f"and there are {limit / 1e9:.1f} GB; lower ensemble.size, or choose a smaller model"
            + f", or one of the methods {', '.join(others)}"
            * bool(others)
        )
