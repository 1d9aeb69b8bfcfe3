"""The truth at grid points, plus noise: the networks grid and random."""

from dataclasses import dataclass
from datetime import datetime

import numpy as np
from numpy.typing import NDArray

from pipeline.errors import InputError
from pipeline.geometry import Array, Geometry
from pipeline.observations.batch import Batch, Fate, Randomness, TrueState
from pipeline.observations.interpolation import GridInterpolation, ScatteredInterpolation
from pipeline.observations.network import Network, Observations, grid_points, point_network
from pipeline.observations.response import PowerResponse
from pipeline.observations.settings import ObservationSettings


@dataclass(frozen=True)
class _Layout:
    network: Network
    errors: NDArray[np.float64]
    fates: NDArray[np.int8]
    offered: Network
    offered_rows: NDArray[np.intp]


class GridObserver:
    def __init__(self, settings: ObservationSettings, geometry: Geometry, rng: Randomness) -> None:
        self._settings, self._geometry, self._rng = settings, geometry, rng
        fields = geometry.fields
        self._fields = [index for index, field in enumerate(fields) if field.variable in settings.variables]
        self._errors = np.array([settings.errors.get(field.variable, 1.0) / field.scale for field in fields])
        self._first = self._layout(0)
        regular = settings.network == "grid" and not settings.withheld
        self._interpolate = (
            GridInterpolation(self._first.offered, geometry) if regular else ScatteredInterpolation(geometry)
        )

    def check(self, first: datetime | None, last: datetime | None) -> None:
        """The grid is always there."""

    def batch(
        self, cycle: int, time: datetime | None, truth: TrueState | None, background: Array | None
    ) -> Batch | None:
        if truth is None:
            return None
        redrawn = self._settings.network == "random" and self._settings.redraw
        layout = self._layout(cycle) if redrawn else self._first
        network, errors, fates, rows = layout.network, layout.errors, layout.fates, layout.offered_rows
        noise = errors * self._rng(cycle).standard_normal(network.size)
        if self._settings.gamma != 1:
            return _nonlinear_batch(layout, truth.state, noise, PowerResponse(self._settings.gamma))
        values = network.observe(truth.state) + noise
        offered = values[rows], errors[rows]
        if not truth.valid.all():
            # Missing values keep their places, so that the methods' plans for this network stay good.
            valid = truth.valid[network.field]
            offered = np.where(valid, values, 0.0)[rows], np.where(valid, errors, np.inf)[rows]
            values, fates = np.where(valid, values, np.nan), np.where(valid, fates, np.int8(Fate.MISSING))
        return Batch(network, values, errors, fates, Observations(layout.offered, *offered), rows)

    def interpolate(self, batch: Batch) -> Array:
        return self._interpolate(batch.offered)

    def _layout(self, cycle: int) -> _Layout:
        settings, geometry = self._settings, self._geometry
        (rng,) = self._rng(cycle).spawn(1)
        if settings.network == "grid":
            points = grid_points(geometry, settings.stride)
        else:
            count = max(round(settings.share * geometry.point_count), 1)
            points = np.sort(rng.permutation(geometry.point_count)[:count])
        network = point_network(geometry, points, self._fields)
        errors = self._errors[network.field]
        if not settings.withheld:
            return _Layout(network, errors, np.zeros(network.size, np.int8), network, np.arange(network.size))
        assert isinstance(settings.withheld, float)
        count = max(round(settings.withheld * points.size), 1)
        if count == points.size:
            raise InputError(f"observations.withheld leaves none of the {points.size} sites; lower it")
        withheld = (rng.permutation(points.size) < count)[network.site]
        rows = np.flatnonzero(~withheld)
        fates = np.where(withheld, Fate.WITHHELD, Fate.USED).astype(np.int8)
        return _Layout(network, errors, fates, network.select(rows), rows)


def _nonlinear_batch(layout: _Layout, state: Array, noise: Array, response: PowerResponse) -> Batch:
    """Records and yardsticks work in state units, so they get the states that the values point to."""
    network, rows = layout.network, layout.offered_rows
    readings = response(network.observe(state)) + noise
    values = response.inverse(readings).astype(np.float64)
    errors = layout.errors / response.slope(values)
    offered = Observations(layout.offered, values[rows], errors[rows])
    measured = Observations(layout.offered, readings[rows], layout.errors[rows], response)
    return Batch(network, values, errors, layout.fates, offered, rows, measured=measured)
