"""The ensemble Kalman smoother: the LETKF's local weights, applied to the analyses of the last cycles too."""

from dataclasses import replace
from functools import lru_cache
from typing import Any, Literal

import numpy as np
from pydantic import Field
from scipy import sparse

from pipeline.geometry import Array, Geometry
from pipeline.methods.base import Belief, Window
from pipeline.methods.letkf import LETKF
from pipeline.methods.subspace import square_root_update, whitened
from pipeline.models import Memory, Model
from pipeline.observations import Network, Observations

__all__ = ["EnKS"]

PAST = "enks/past"  # the earlier analyses side by side, newest first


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
        background, members = super().forecast(analysis, window), analysis.members
        earlier = analysis.memory.get(PAST, members[:, :0])[:, : (self.lag - 1) * members.shape[1]]
        background.memory[PAST] = np.concatenate([members, earlier], axis=1)
        return background

    def analyse_with(self, memory: Memory, *arguments: Any) -> Array:
        if PAST not in memory:
            return self.analyse(*arguments)
        members, observations, geometry, localization, rng = arguments
        joint = np.concatenate([members, memory[PAST]], axis=1)
        if localization.is_global and len(geometry.fields) == 1:
            joint = square_root_update(joint, *whitened(members, observations))
        else:
            copies = joint.shape[1] // geometry.size
            padded = replace(observations, network=_padded(observations.network, copies))
            joint = self.analyse(joint, padded, _repeated(geometry, copies), localization, rng)
        memory[PAST] = joint[:, geometry.size :]
        return joint[:, : geometry.size].copy()

    def assimilate(self, background: Belief, observations: Observations, window: Window) -> Belief:
        analysis, size = super().assimilate(background, observations, window), background.members.shape[1]
        past = analysis.memory.get(PAST)
        if past is not None and past.shape[1] == self.lag * size:
            analysis.smoothed = Belief(past[:, -size:], static_variance=analysis.static_variance)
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
