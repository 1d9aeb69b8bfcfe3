"""Observations as a table, and their way into a batch: placing, checking, withholding."""

import hashlib
from collections.abc import Callable

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from pipeline.geometry import Array
from pipeline.observations.batch import Batch, Fate
from pipeline.observations.network import Network, Observations
from pipeline.observations.operator import Placement, Terrain, place

#: Of a table of reports. `pressure` is in hPa and empty for ps; `height` is in m and used only for ps.
COLUMNS = ("time", "station", "lat", "lon", "height", "pressure", "variable", "value", "error")
UNITS = {"t": "K", "u": "m/s", "v": "m/s", "q": "g/kg", "ps": "hPa"}
#: What the atmosphere can do, with room for an instrument's error.
POSSIBLE = {"t": (140, 350), "u": (-200, 200), "v": (-200, 200), "q": (-40, 80), "ps": (250, 1150)}
_TO_STATE_UNITS = {"t": 1.0, "u": 1.0, "v": 1.0, "q": 1e-3, "ps": 100.0}
_SAME_PLACE_DECIMALS = 2  # of degrees and hPa


def place_reports(reports: pd.DataFrame, terrain: Terrain, state: Array) -> Placement:
    columns = (reports[name].to_numpy(float) for name in ("lat", "lon", "pressure", "height"))
    return place(terrain, state, reports["variable"].to_numpy(str), *columns)


def to_state_units(reports: pd.DataFrame) -> NDArray[np.float64]:
    """The factor for each row."""
    return np.asarray(reports["variable"].map(_TO_STATE_UNITS), float)


def is_impossible(reports: pd.DataFrame) -> NDArray[np.bool_]:
    low, high = (
        np.asarray(reports["variable"].map({name: ends[end] for name, ends in POSSIBLE.items()}), float)
        for end in (0, 1)
    )
    return (reports["value"].to_numpy() < low) | (reports["value"].to_numpy() > high)


def withholding(withheld: float | tuple[str, ...], salt: int) -> Callable[[str], bool]:
    """Whether a station is withheld. That depends on its name alone, so it holds as others come and go."""
    if isinstance(withheld, tuple):
        names = {name.casefold() for name in withheld}
        return lambda station: station.casefold() in names

    def drawn(station: str) -> bool:
        digest = hashlib.blake2b(f"{salt} {station.casefold()}".encode(errors="replace"), digest_size=8)
        return int.from_bytes(digest.digest()) < withheld * 2**64

    return drawn


def make_batch(
    reports: pd.DataFrame, terrain: Terrain, background: Array, is_withheld: Callable[[str], bool]
) -> Batch:
    """Of two reports of the same thing the first is kept. A column `fate` overrules the checks made here."""
    reports = reports.assign(lon=reports["lon"] % 360).reset_index(drop=True)
    site = reports.groupby(["station", "lat", "lon"], dropna=False, observed=True).ngroup().to_numpy()
    order = np.argsort(site, kind="stable")
    reports, site = reports.iloc[order], site[order].astype(np.intp)
    heads = reports.iloc[np.unique(site, return_index=True)[1]]
    stations = heads["station"].to_numpy(str)

    placed, factor = place_reports(reports, terrain, background), to_state_units(reports)
    values, errors = (factor * reports[name].to_numpy(float) for name in ("value", "error"))
    given = reports["fate"].to_numpy() if "fate" in reports else np.zeros(len(reports), int)
    complete = np.isfinite(values) & np.isfinite(errors) & (errors > 0)
    fates = np.select(
        [given != Fate.USED, ~complete, placed.fates != Fate.USED, is_impossible(reports)],
        [given, Fate.MISSING, placed.fates, Fate.GROSS_ERROR],
        Fate.USED,
    ).astype(np.int8)
    sound = reports[fates == Fate.USED].sort_index()
    repeated = sound[["lat", "lon", "pressure", "variable"]].round(_SAME_PLACE_DECIMALS).duplicated()
    fates[reports.index.isin(sound.index[repeated])] = Fate.DUPLICATE
    fates[(fates == Fate.USED) & np.array([is_withheld(name) for name in stations])[site]] = Fate.WITHHELD
    errors = np.where(
        complete, np.hypot(errors, np.where(complete, values, 0) * placed.relative_error), errors
    )

    network = Network(placed.operator, heads[["lat", "lon"]].to_numpy(float), site, placed.field)
    rows = np.flatnonzero(fates == Fate.USED)
    offered = Observations(network.select(rows), values[rows], errors[rows])
    pressure, height = (reports[name].to_numpy(float) for name in ("pressure", "height"))
    return Batch(network, values, errors, fates, offered, rows, stations, pressure, height)
