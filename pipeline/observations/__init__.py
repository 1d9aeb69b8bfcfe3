"""Observing networks, their operators and quality control."""

from pipeline.observations.batch import Batch, Fate
from pipeline.observations.network import Network, Observations, grid_network, point_network
from pipeline.observations.record import read_observations

__all__ = ["Batch", "Fate", "Network", "Observations", "grid_network", "point_network", "read_observations"]
