"""Forecast and analysis per cycle for every benchmark configuration, against DAPPER.

Truth and observations are made before either side is timed, and neither keeps statistics.
"""

import time
from collections.abc import Iterator
from itertools import islice
from typing import Any

from benchmarks.processes import call, peer
from benchmarks.table import Row, Target, duration

CYCLES, REPEATS = 40, 5


def measure(configs: dict[str, dict[str, Any]]) -> dict[str, float]:
    """Seconds per cycle, in the cycling loop."""
    from pipeline.experiment import Experiment, cycles, load_config

    class Replayed(Experiment):
        def record(self) -> None:
            self.truths = list(islice(super().snapshots(), CYCLES + 1))
            self.batches = [Experiment.batch(self, truth, number) for number, truth in enumerate(self.truths)]

        def snapshots(self, first_cycle: int = 0) -> Iterator[Any]:
            return iter(self.truths[first_cycle:])

        def batch(self, truth: Any, cycle: int, background: Any = None) -> Any:
            return self.batches[cycle]

    seconds = {}
    for name, table in configs.items():
        experiment = Replayed(load_config(None, table))
        experiment.record()
        restart, times = next(cycles(experiment)).restart, []
        for _ in range(REPEATS):
            began = time.process_time()
            count = sum(1 for _ in cycles(experiment, restart))
            times.append((time.process_time() - began) / count)
        seconds[name] = min(times)
    return seconds


def rows() -> Iterator[Row]:
    from benchmarks.twins import benchmark, targets
    from pipeline.experiment import load_config

    configs = {name: benchmark(name).table() for name in targets()}
    # DAPPER lists no score for these two, and its ensemble smoother is not localized.
    for method in ({"name": "enks", "taper": "none", "inflation": 1.04}, {"name": "rts"}):
        configs[f"lorenz96-{method['name']}"] = load_config(
            None, {"model.name": "lorenz96", "method": method}
        ).table()
    ours = call(measure, configs).result
    theirs = (
        peer("dapper", "library_peer.py", {"configs": configs, "cycles": CYCLES, "repeats": REPEATS}) or {}
    )
    for name, seconds in ours.items():
        other = theirs.get(name)
        measured = f"{duration(seconds)}; DAPPER {duration(other) if other else 'not installed'}"
        yield Row(name, measured, other / seconds if other else None, Target(1, 5))
