"""The ensemble Kalman smoother: the LETKF's local weights, applied to the analyses of the last cycles too."""

from dataclasses import replace
from functools import lru_cache
from typing import Literal

import numpy as np
from pydantic import Field
from scipy import sparse

from pipeline.geometry import Geometry
from pipeline.methods.base import Belief, Window
from pipeline.methods.history import push, recall, store
from pipeline.methods.letkf import LETKF
from pipeline.models import Model
from pipeline.observations import Network, Observations

__all__ = ["EnKS"]

PAST = "enks/past"


class EnKS(LETKF):
    """The letkf, whose observations also correct its own past analyses, locally and up to a fixed lag."""

    name: str = "enks"
    lag: int = Field(4, ge=1, le=1000)
    """Cycles of later observations behind each smoothed estimate."""
    rotate: Literal[False] = False
    """A rotation would part the members from their own past."""

    def bytes_needed(self, model: Model, size: int) -> float:
        ensemble = size * model.geometry.size * model.bytes_per_value
        return super().bytes_needed(model, size) + 4 * (self.lag + 1) * ensemble

    def forecast(self, analysis: Belief, window: Window) -> Belief:
        background = super().forecast(analysis, window)
        push(background.memory, PAST, analysis.members, self.lag)
        return background

    def assimilate(self, background: Belief, observations: Observations, window: Window) -> Belief:
        analysis = super().assimilate(background, observations, window)
        if not (past := recall(background.memory, PAST)):
            return analysis
        geometry, used = window.model.geometry, analysis.assimilated or observations
        errors = used.errors
        if background.static_variance is not None:
            errors = np.sqrt(errors**2 + used.network.observe(background.static_variance))
        copies = len(past) + 1
        joint = self.analyse(
            np.hstack([background.members, *past]),
            Observations(_padded(used.network, copies), used.values, errors),
            _repeated(geometry, copies),
            self.localization(geometry, used, len(background.members)),
            window.rng,
        )
        past = np.hsplit(joint, copies)[1:]
        store(analysis.memory, PAST, past)
        if len(past) == self.lag:
            analysis.smoothed = Belief(past[0], static_variance=analysis.static_variance)
        return analysis


@lru_cache(maxsize=2)
def _repeated(geometry: Geometry, copies: int) -> Geometry:
    """Past fields lie where the present ones do, so they share their local analyses."""
    return replace(geometry, fields=geometry.fields * copies)


@lru_cache(maxsize=2)
def _padded(network: Network, copies: int) -> Network:
    operator = network.operator
    shape = network.size, operator.shape[1] * copies
    return replace(
        network, operator=sparse.csr_array((operator.data, operator.indices, operator.indptr), shape)
    )
