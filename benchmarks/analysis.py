"""One analysis of 80 T21 members by each filter, on an ensemble that the default experiment has spun up."""

from collections.abc import Iterator
from functools import partial
from typing import Any

from benchmarks.processes import best_seconds, call, sgemm_rate
from benchmarks.table import Row, Target, duration, number, rate

FILTERS = {"letkf": "LETKF", "lenkf": "LEnKF", "enkf-mc": "EnKF-MC"}
SPIN_UP_CYCLES = 5
THESIS = {"method.radius": 1, "method.variables": "apart", "method.vertical_length": 0}


def configuration(settings: dict[str, Any]) -> Any:
    from pipeline.experiment import load_config

    return load_config(None, {"truth.source": "sample", "cycle.count": SPIN_UP_CYCLES} | settings)


def spun_up(stride: int) -> tuple[Any, Any, Any]:
    """The members, observations and geometry that the LETKF's update is handed in the last cycle."""
    from unittest.mock import patch

    from pipeline.experiment import Experiment, cycles
    from pipeline.methods.letkf import LETKF

    analyse, handed = LETKF.analyse, []

    def note(method: LETKF, members: Any, observations: Any, geometry: Any, *rest: Any) -> Any:
        handed[:] = members.copy(), observations, geometry
        return analyse(method, members, observations, geometry, *rest)

    with patch.object(LETKF, "analyse", note):
        for _ in cycles(Experiment(configuration({"observations.stride": stride}))):
            pass
    return handed[0], handed[1], handed[2]


def measure(stride: int) -> dict[str, float]:
    import numpy as np

    from benchmarks import enkf_mc
    from benchmarks.baseline import POINT_STEP, textbook_letkf
    from pipeline.methods.local_plan import local_plan
    from pipeline.methods.modified_cholesky import Regression
    from pipeline.methods.moments import moments

    members, observations, geometry = case = spun_up(stride)
    figures = {"moments": best_seconds(partial(moments, members))}
    for variant, settings in {"": {}, " box": THESIS}.items() if stride == 2 else [("", {})]:
        for name in FILTERS:
            method = configuration(settings | {"method.name": name}).method
            localization = method.localization(geometry, observations, len(members))
            analyse = partial(method.analyse, *case, localization, np.random.default_rng(0))
            figures[name + variant] = seconds = best_seconds(analyse)
            if variant:
                continue
            if name == "enkf-mc":
                regression = Regression(method.ridge, method.shrinkage, predecessors=method.predecessors)
                cost = enkf_mc.measure(*case, localization, regression, method.tolerance)
                figures[f"{name} rate"] = cost.flops / cost.cpu_seconds
            else:
                figures[f"{name} rate"] = (
                    local_plan(observations.network, geometry, localization).last_flops / seconds
                )
            if name == "letkf":
                figures["baseline"], exact = textbook_letkf(*case, localization)
                shape = len(members), -1, geometry.point_count
                before, after = (states.reshape(shape)[..., ::POINT_STEP] for states in (members, analyse()))
                error, increment = (np.sum((states - exact) ** 2, axis=(0, 2)) for states in (after, before))
                figures["error"] = float(np.sqrt(error[increment > 0] / increment[increment > 0]).max())
    return figures


def rows() -> Iterator[Row]:
    yield Row("the limit: `sgemm` on one core", f"{number(sgemm_rate() / 1e9)} Gflop/s")
    by_stride = {}
    for stride in (1, 2, 4):
        figures = by_stride[stride] = call(measure, stride).result
        letkf, baseline = figures["letkf"], figures["baseline"]
        measured = f"{duration(letkf)} against {duration(baseline)}"
        yield Row(f"LETKF, stride {stride}, against the baseline", measured, baseline / letkf, Target(6, 15))
    for name in ("lenkf", "enkf-mc"):
        for stride, figures in by_stride.items():
            what = f"{FILTERS[name]}, stride {stride}, against the LETKF"
            yield Row(what, duration(figures[name]), figures[name] / figures["letkf"], Target(2, 1))
    for name, label in FILTERS.items():
        seconds = by_stride[2][f"{name} box"]
        what = f"{label}, radius 1, stride 2, variables and levels apart"
        yield Row(what, duration(seconds), seconds, Target(0.6, 0.2, " s"))
    for name, label in FILTERS.items():
        yield Row(f"arithmetic of the {label}, stride 2", rate(by_stride[2][f"{name} rate"], sgemm_rate()))
    error = max(figures["error"] for figures in by_stride.values())
    yield Row("LETKF minus baseline, in the worst field", f"{error:.2%} of the increment")
    yield Row("mean and variance of the ensemble", duration(by_stride[2]["moments"]))
