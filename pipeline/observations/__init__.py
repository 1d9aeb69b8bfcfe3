"""Observing networks, their operators and quality control."""

from pipeline.observations.network import Network, Observations, grid_network

__all__ = ["Network", "Observations", "grid_network"]
