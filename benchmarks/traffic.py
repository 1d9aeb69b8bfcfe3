"""What one run sends over a cluster: `python -m benchmarks.traffic [KEY=VALUE]...`."""

import sys
import time
from collections import Counter
from collections.abc import Callable, Iterable
from typing import Any

import psutil

from pipeline.experiment import Experiment, cycles, load_config
from pipeline.experiment.cluster import Cluster, open_cluster
from pipeline.experiment.distributed import spread_over

PARTS = (2, 8, 32)


def in_this_process(parts: int, seconds: Counter[str]) -> Cluster:
    """Cuts the work as for so many workers, and adds up the CPU time that they would take over."""

    class Timed(Cluster):
        size = parts

        def map(self, function: Callable[[Any], Any], items: Iterable[Any]) -> list[Any]:
            items, began = list(items), time.process_time()
            results = super().map(function, items)
            seconds[items[0][0].__name__] += time.process_time() - began
            return results

    return Timed()


def loopback_bytes() -> int:
    return sum(card.bytes_sent for name, card in psutil.net_io_counters(True).items() if name[:2] == "lo")


def measure(cluster: Cluster, settings: list[str], seconds: Counter[str]) -> list[float]:
    """Of the third cycle: MB out and back for forecasts and analyses, MB on loopback, and CPU seconds."""
    experiment = Experiment(load_config(None, ["truth.source=twin", "cycle.count=3", *settings]))
    with spread_over(cluster, experiment) as traffic:

        def counters() -> list[float]:
            sizes = [size for kind in traffic.values() for size in (kind.sent, kind.received)]
            remote = seconds["_forecast"], seconds["_analyse"]
            return [
                *(size / 1e6 for size in (*sizes, loopback_bytes())),
                *remote,
                time.process_time() - sum(remote),
            ]

        *_, before, after = (counters() for _ in cycles(experiment))
    return [new - old for new, old in zip(after, before, strict=True)]


def main() -> None:
    print("| parts | forecast out, back (MB) | analysis out, back (MB) | forecast, analysis, rest (CPU s) |")
    print("|--:" * 4 + "|")
    for parts in PARTS:
        seconds: Counter[str] = Counter()
        row = measure(in_this_process(parts, seconds), sys.argv[1:], seconds)
        print(
            "| {0} | {1:.1f}, {2:.1f} | {3:.1f}, {4:.1f} | {6:.2f}, {7:.2f}, {8:.2f} |".format(parts, *row),
            flush=True,
        )
    with open_cluster(workers=2) as cluster:
        row = measure(cluster, sys.argv[1:], Counter())
    print(f"\nTwo worker processes: {sum(row[:4]):.1f} MB counted, {row[4]:.1f} MB on the loopback interface")


if __name__ == "__main__":
    main()
