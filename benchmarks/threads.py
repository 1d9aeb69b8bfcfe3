"""Two threads on one run, against two one-thread runs side by side; and who decides the thread count."""

import time
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from functools import partial
from statistics import mean

from benchmarks.experiment import fill_caches, run_command
from benchmarks.processes import call, cores
from benchmarks.table import Row, Target, duration

EFFICIENCY = Target(85, 95, " %")


def cycling_seconds() -> dict[str, float]:
    """Wall time of the default experiment's cycles, after the two that prepare tables and plans."""
    from benchmarks.analysis import configuration
    from pipeline.experiment import Experiment, cycles

    loop = cycles(Experiment(configuration({"cycle.count": 14})))
    next(loop), next(loop)
    began = time.perf_counter()
    parts = [(cycle.forecast_seconds, cycle.analysis_seconds) for cycle in loop]
    forecasts, analyses = map(sum, zip(*parts, strict=True))
    return {"its cycles": time.perf_counter() - began, "its forecasts": forecasts, "its analyses": analyses}


def thread_count() -> int:
    from pipeline.kernels import kernel

    return int(kernel("analysis_thread_count")())


def rows() -> Iterator[Row]:
    if len(cores()) < 2:
        yield Row("two threads", "there is only one core", None, EFFICIENCY)
        return
    fill_caches()
    whole = _compare(lambda threads: {"the whole command": run_command({}, threads).wall_seconds})
    for what, (one, two) in (whole | _compare(lambda n: call(cycling_seconds, threads=n).result)).items():
        yield Row(
            f"two threads, {what}", f"{duration(two)} against {duration(one)}", 50 * one / two, EFFICIENCY
        )
    count = partial(call, thread_count)
    counts = count(threads=None), count(threads=1), count(threads=None, one_core=True)
    what = "threads by default, with `OMP_NUM_THREADS=1`, and confined to one core"
    yield Row(what, ", ".join(str(usage.result) for usage in counts))


def _compare(measure: Callable[[int], dict[str, float]]) -> dict[str, tuple[float, float]]:
    with ThreadPoolExecutor(2) as pool:
        pair = list(pool.map(measure, (1, 1)))
    return {what: (mean(alone[what] for alone in pair), seconds) for what, seconds in measure(2).items()}
