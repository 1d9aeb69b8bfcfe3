"""Choose the estimator that the settings ask for, and check its result on later cycles."""

import math
from contextlib import ExitStack

from pipeline.errors import InputError
from pipeline.estimation.batch import search
from pipeline.estimation.em import expectation_maximisation
from pipeline.estimation.objectives import Likelihood, filter_objective
from pipeline.estimation.online import online
from pipeline.estimation.record import Record
from pipeline.estimation.result import Estimate
from pipeline.estimation.sequential import sequential_em
from pipeline.estimation.settings import EstimateSettings, Range
from pipeline.estimation.space import Space
from pipeline.experiment import Config
from pipeline.experiment.cluster import Cluster, open_cluster, usable_cores
from pipeline.experiment.resources import memory_limit, memory_needed, require_memory

__all__ = ["estimate"]

SEARCHES = ("nelder-mead", "grid", "de")
OTHER_SPREAD = {"method.inflation": 1, "method.growth": 1, "method.model_error": 0, "method.additive": 0}
EM_KEYS = ("model_error", "observation_error", "first_background")


def estimate(
    config: Config,
    settings: EstimateSettings | None = None,
    scheduler: str | None = None,
    workers: int | None = 1,
) -> Estimate:
    """Estimate from the observations of an experiment alone. Nothing is written.

    Independent runs go to the Dask `scheduler`, or to `workers` local processes (None: by the cores).
    """
    settings = settings or EstimateSettings()
    _require_agreement(settings)
    require_memory(config)
    record = Record(config)
    config, stop = record.config, min(settings.cycles or record.count, record.count)
    if stop < 2:
        raise InputError("an estimate needs at least 2 cycles; raise cycle.count, or ingest more analyses")
    first = config.cycle.spinup if config.cycle.spinup < stop - 1 else stop // 2
    notes = []

    if settings.method == "em":
        result = expectation_maximisation(record, settings, stop)
    else:
        space = Space(config, settings.parameters or {"alpha": Range()})
        if settings.method == "sequential-em":
            result = sequential_em(space, Likelihood(record, first, stop), settings)
        elif settings.method not in SEARCHES or settings.objective == "forecast":
            result = online(space, record, settings, stop)
        else:
            objective = filter_objective(record, settings, first, stop)
            with ExitStack() as stack:
                cluster = Cluster()
                if scheduler is not None or (workers := _workers(workers, config, settings)) != 1:
                    cluster = stack.enter_context(open_cluster(scheduler, workers))
                result = search(space, objective, settings, cluster)
        if result.objective and first != config.cycle.spinup:
            notes.append(f"the spin-up was shortened from {config.cycle.spinup} to {first} cycles")

    if {"alpha", "beta", "Q"} & set(result.values):
        present = config.values()
        for key, neutral in OTHER_SPREAD.items():
            if present.get(key, neutral) != neutral and key not in result.values:
                notes.append(
                    f"this is on top of {key} = {present[key]}; set that to {neutral} to do without it"
                )
    if not result.converged:
        notes.append(f"not settled yet; raise {'estimate.iterations' if result.objective else 'cycle.count'}")
    if stop < record.count:
        result.check, remarks = _check(record, settings, stop, result.config)
        notes += remarks
    elif settings.cycles:
        notes.append(f"none of the {stop} cycles is left to check the estimate; lower estimate.cycles")
    result.method, result.notes = settings.method, result.notes + notes
    return result


def _require_agreement(settings: EstimateSettings) -> None:
    """A key that the method would ignore is a mistake about what is being estimated."""
    method, objective, defaults = settings.method, settings.objective, EstimateSettings()
    allowed = {"de": True, "nelder-mead": objective != "forecast", "grid": objective != "forecast"}
    own = "forecast" if "eppes" in method else "likelihood"
    if objective and not allowed.get(method, objective == own):
        raise InputError(
            f'estimate.objective = "{objective}" does not go with {method}; leave it out, or use "de"'
        )
    if method == "em" and settings.parameters not in ({}, {"beta": Range()}):
        raise InputError(
            f"em takes no estimate.parameters; choose with estimate.{', estimate.'.join(EM_KEYS)}"
        )
    for key in EM_KEYS if method != "em" else ():
        if getattr(settings, key) != getattr(defaults, key):
            raise InputError(f'estimate.{key} needs estimate.method = "em"')


def _workers(asked: int | None, config: Config, settings: EstimateSettings) -> int:
    if asked is not None:
        return asked
    if settings.method == "nelder-mead":  # one run at a time, which is better served by all the threads
        return 1
    return max(min(usable_cores(), int(memory_limit() // memory_needed(config))), 1)


def _check(
    record: Record, settings: EstimateSettings, first: int, estimated: Config
) -> tuple[dict[str, object] | None, list[str]]:
    """The objective from cycle `first` on, and notes. A check that fails does not cost the estimate."""
    try:
        objective = filter_objective(record, settings, first, record.count)
        before, after = (
            math.inf if rows is None else objective.cost(rows.sum(axis=0))
            for rows in map(objective, (record.config, estimated))
        )
    except InputError:
        return None, ["the unseen cycles hold too little to check the estimate; lower estimate.cycles"]
    check: dict[str, object] = {"objective": objective.label, "cycles": [first, record.count - 1]}
    for name, cost in (("configured", before), ("estimated", after)):
        check[name] = objective.sign * cost if math.isfinite(cost) else None
    worse = "on the unseen cycles the configured settings do better; keep them, or estimate on more cycles"
    return check, [worse] * (after > before)
