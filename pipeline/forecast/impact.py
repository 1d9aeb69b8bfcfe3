"""What each station and variable did for a run's forecasts."""

from collections import deque
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from functools import partial
from itertools import islice
from pathlib import Path

import numpy as np
import pandas as pd

from pipeline.console import Progress
from pipeline.errors import InputError
from pipeline.experiment import Cycle, Experiment, Run, cycles
from pipeline.forecast.folder import results_folder, write_tables
from pipeline.forecast.launch import experiment_of, require_whole_record, run_forwards
from pipeline.forecast.sensitivity import bias_impacts, carried, deepened, error_norm, impacts
from pipeline.geometry import Array, Geometry
from pipeline.kernels import one_blas_thread
from pipeline.methods import Belief
from pipeline.methods.ensemble_filter import EnsembleFilter
from pipeline.observations import Batch
from pipeline.observations.table import place_name

__all__ = ["Impact", "observation_impact"]

PAGE_FILE = "impact.html"
MAX_HOURS = 120
_UNDATED_CYCLE_HOURS = 6  # Lorenz's convention for a step of 0.05
_SUMS = ["observations", "helpful", "impact", "bias_impact"]
_KEYS = {"stations": ["station", "lat", "lon", "variable"], "variables": ["variable", "level"]}


@dataclass(frozen=True)
class Impact:
    """A negative impact is a smaller forecast error. Impacts are means over the cycles, so they add up.

    `impact` comes through the analysis increment (EFSO), and `bias_impact` through the learnt bias.
    """

    path: Path
    run: Run
    hours: int
    against: str  # truth or analysis
    unit: str
    stations: pd.DataFrame  # station, lat, lon, variable, observations, helpful, impact, bias_impact
    variables: pd.DataFrame  # variable, level, observations, helpful, impact, bias_impact
    cycles: pd.DataFrame  # cycle, time, estimated, actual, error


@dataclass(frozen=True)
class _Case:
    """One analysis, waiting for the state that verifies its forecast."""

    number: int
    observations: pd.DataFrame  # what and where they are
    terms: Callable[[Array], Array]  # from C (e₁ + e₀)
    bias_terms: Callable[[Array, Array], Array]  # from e₁ and C
    forecast: Array  # the mean from the analysis
    background_forecast: Array


def observation_impact(
    run: Run | str | Path,
    hours: int = 24,
    against: str | None = None,
    out: str | Path | None = None,
    progress: Progress = lambda done, total: None,
) -> Impact:
    """Cycle the run again, with an ensemble forecast of `hours` from each spun-up analysis.

    Errors are measured `against` the "truth" or the run's own later "analysis"; by default the truth, if the
    run has one.
    """
    from pipeline.forecast.impact_page import impact_page

    run = run if isinstance(run, Run) else Run(Path(run))
    experiment = experiment_of(run)
    config, has_truth = experiment.config, experiment.config.truth.source != "none"
    against = against or ("truth" if has_truth else "analysis")
    if against != "analysis" and not (against == "truth" and has_truth):
        raise InputError(f"--against must be analysis{' or truth' * has_truth} for this run, not {against!r}")
    if not isinstance(config.method, EnsembleFilter):
        raise InputError(
            f"the impact needs an ensemble Kalman filter such as letkf, not {config.method.name}"
        )
    interval = config.cycle.hours or _UNDATED_CYCLE_HOURS
    if not 0 < hours <= max(MAX_HOURS, interval) or hours % interval:
        raise InputError(
            f"--hours must be a multiple of the cycle's {interval}, up to {max(MAX_HOURS, interval)}"
        )

    require_whole_record(run, experiment)
    folder = run.path / "impact" if out is None else Path(out)
    with results_folder(folder, PAGE_FILE), one_blas_thread:
        tables = _study(experiment, run, hours // interval, against, progress)
        write_tables(folder, tables)
        unit = "J/kg" if _is_atmosphere(experiment) else "mean square"
        impact = Impact(folder, run, hours, against, unit, **tables)
        impact_page(impact).write(folder / PAGE_FILE)
    return impact


def _is_atmosphere(experiment: Experiment) -> bool:
    return hasattr(experiment.model, "resolution")


def _study(
    experiment: Experiment, run: Run, steps: int, against: str, progress: Progress
) -> dict[str, pd.DataFrame]:
    norm = error_norm(experiment.geometry, _is_atmosphere(experiment))
    sums: dict[str, pd.DataFrame] = {}
    totals = []
    for case, later in _cases(
        experiment, run.provenance["spinup"], run.provenance["cycles"], steps, progress
    ):
        if against == "analysis":
            verifying, weights = later.analysis.mean, norm.ravel() * (later.observations is not None)
        elif later.truth:
            verifying, weights = later.truth.state, (norm * later.truth.valid[:, None]).ravel()
        else:
            continue
        if not weights.any():
            continue
        new, old = case.forecast - verifying, case.background_forecast - verifying
        terms = case.terms(weights * (new + old))[case.observations.index]
        table = case.observations.assign(observations=1, helpful=1 * (terms < 0), impact=terms)
        table["bias_impact"] = case.bias_terms(new, weights)[table.index]
        for name, keys in _KEYS.items():
            both = pd.concat([sums[name], table]) if name in sums else table
            sums[name] = both.groupby(keys, sort=False, as_index=False)[_SUMS].sum()
        label = experiment.schedule.label(case.number)
        totals.append(
            (case.number, label, table["impact"].sum(), weights @ (new**2 - old**2), weights @ new**2)
        )
    if not totals:
        raise InputError(
            f"no spun-up cycle of {run.path} has a later {against} to measure its forecast against; "
            "make the run longer, or --hours shorter"
        )
    for table in sums.values():
        table[["impact", "bias_impact"]] /= len(totals)
    sums["variables"]["level"] = sums["variables"]["level"].astype("Int64").replace(0, pd.NA)
    return sums | {"cycles": pd.DataFrame(totals, columns=["cycle", "time", "estimated", "actual", "error"])}


def _cases(
    experiment: Experiment, first: int, count: int, steps: int, progress: Progress
) -> Iterator[tuple[_Case, Cycle]]:
    """Each analysis from cycle `first` on, with the cycle `steps` later."""
    waiting: deque[_Case] = deque()
    for cycle in islice(cycles(experiment), count):
        if waiting and waiting[0].number + steps == cycle.number:
            yield waiting.popleft(), cycle
        if first <= cycle.number < count - steps and cycle.observations:
            waiting.append(_launch(experiment, cycle, steps))
        progress(cycle.number + 1, count)


def _launch(experiment: Experiment, cycle: Cycle, steps: int) -> _Case:
    geometry, method = experiment.geometry, experiment.config.method
    assert isinstance(method, EnsembleFilter) and cycle.batch
    background, analysis, used = (
        cycle.background,
        cycle.analysis,
        cycle.analysis.assimilated or cycle.batch.offered,
    )
    network, variances = used.network, used.errors**2
    if background.static_variance is not None:
        variances = variances + network.observe(background.static_variance)
    scaled = (used.values - network.observe(background.mean)) / variances

    localization, centres = method.localization(geometry, used, len(analysis.members)), network.sites
    correction = -analysis.estimates.get("bias", np.zeros(geometry.size))
    bias_terms = partial(
        bias_impacts, network, variances, correction, geometry=geometry, localization=localization
    )
    for forecast in islice(run_forwards(experiment, cycle.restart), steps):
        if _is_atmosphere(experiment):
            centres = carried(centres, forecast.mean, geometry, experiment.schedule.interval)
    if _is_atmosphere(experiment):
        localization = deepened(localization, steps * experiment.schedule.interval)
    # The same noise and the same learnt bias, so that only the increment parts the two forecasts.
    without = replace(cycle.restart, analysis=Belief(background.members, analysis.memory))
    (other,) = islice(run_forwards(experiment, without), steps - 1, steps)

    ensembles = network.observe(analysis.members), forecast.members
    terms = partial(
        impacts, network, scaled, *ensembles, geometry=geometry, localization=localization, centres=centres
    )
    table = _described(cycle.batch, geometry)[np.isfinite(variances)]
    return _Case(cycle.number, table, terms, bias_terms, forecast.mean.astype(np.float64), other.mean)


def _described(batch: Batch, geometry: Geometry) -> pd.DataFrame:
    """A row for each offered observation."""
    site, field = batch.network.site[batch.offered_rows], batch.offered.network.field
    stations = batch.stations
    if stations is None:
        stations = np.array([place_name(*place) for place in batch.network.sites])
    lat, lon = batch.network.sites[site].T
    return pd.DataFrame(
        {
            "station": stations[site],
            "lat": lat,
            "lon": lon,
            "variable": np.array([one.variable for one in geometry.fields])[field],
            "level": np.array([one.level or 0 for one in geometry.fields])[field],
        }
    )
