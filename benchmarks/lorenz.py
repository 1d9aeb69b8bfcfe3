"""A whole LETKF cycle on Lorenz-96, from truth to analysis, against DAPPER and pyteda."""

from collections.abc import Iterator
from typing import Any

from benchmarks.processes import best_seconds, call, peer
from benchmarks.table import Row, Target, duration

LIKE_DAPPER = {"ensemble.size": 7, "method.length": 4, "method.inflation": 1.04, "method.rotate": True}
LIKE_PYTEDA = {"ensemble.size": 20, "method.radius": 4, "method.inflation": 1.04, "method.rotate": False}


def measure(settings: dict[str, Any]) -> dict[str, float]:
    import numpy as np

    from benchmarks.peers import score
    from pipeline.experiment import Experiment, cycles, load_config

    seconds, scores = [], []
    for seed in (1, 2, 3):
        experiment = Experiment(load_config(None, {"model.name": "lorenz96", "seed": seed} | settings))
        errors = [cycle.analysis.mean - cycle.truth.state for cycle in cycles(experiment) if cycle.truth]
        scores.append(score(np.array(errors)))
        seconds.append(best_seconds(lambda run=experiment: sum(1 for _ in cycles(run)), 2) / len(errors))
    return {"seconds": min(seconds), "rmse": float(np.mean(scores))}


def rows() -> Iterator[Row]:
    ours, dapper = call(measure, LIKE_DAPPER).result, peer("dapper")
    yield Row(f"DAPPER {dapper['version']}" if dapper else "DAPPER", _describe(dapper))
    ratio = dapper["seconds"] / ours["seconds"] if dapper else None
    yield Row("LETKF per cycle, 7 members, against DAPPER", _describe(ours), ratio, Target(10, 30))
    ours, pyteda = call(measure, LIKE_PYTEDA).result, peer("pyteda")
    yield Row(f"pyteda {pyteda['version']}" if pyteda else "pyteda", _describe(pyteda))
    faster = f"; {pyteda['seconds'] / ours['seconds']:.0f}× pyteda" if pyteda else ""
    yield Row("LETKF per cycle, 20 members, box of radius 4", _describe(ours) + faster)


def _describe(figures: dict[str, Any] | None) -> str:
    if figures is None:
        return "not installed"
    return duration(figures["seconds"]) + (f", RMSE {figures['rmse']:.3f}" if "rmse" in figures else "")
