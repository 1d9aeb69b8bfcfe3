"""Localization lengths that follow from the density of the network and the size of the ensemble."""

import numpy as np

from pipeline.geometry import Geometry
from pipeline.observations import Network, Observations

REFERENCE_SIZE = 80  # members
LARGEST_SIZE = 160  # more members get no longer lengths, or the cost would grow as their cube
LONGEST = 0.19  # radians, with that ensemble: errors further apart are not correlated, however few the sites
DENSE_SHARE = 0.8  # of the distance between sites, where they are dense
SIZE_EXPONENT = 0.3
DEEPEST = 0.48  # in ln p, where the sites are sparse
DEPTH_EXPONENT = 0.9
TROPOPAUSE = -1.7  # ln(p / surface pressure); the errors above it owe little to those below
FEW = 0.05  # a field with a smaller share of the best observed one's observations counts as unobserved
MEMBERS_PER_SITE = 2.5  # on a ring, for each site within one length


def fitted_length(geometry: Geometry, network: Network, size: int) -> float:
    """Long enough to reach the next sites, and short enough for the members to fit all that is in reach."""
    if geometry.lat.size == 1:
        return float(
            np.sqrt(geometry.point_count / max(len(network.sites), 1)) * max(size / MEMBERS_PER_SITE, 1)
        )
    return _rounded(LONGEST * _reach(network, size) * geometry.radius)


def fitted_vertical_length(geometry: Geometry, observations: Observations, size: int) -> float:
    """It follows the horizontal length, and reaches every level of the troposphere from an observed one."""
    heights = np.array([field.log_pressure for field in geometry.fields])
    if not heights.any():
        return DEEPEST
    counts = np.bincount(observations.network.field, np.isfinite(observations.errors), heights.size)
    observed = heights[counts >= FEW * counts.max()]
    gaps = np.abs(heights[heights > TROPOPAUSE, None] - observed).min(axis=1)
    return _rounded(max(DEEPEST * _reach(observations.network, size) ** DEPTH_EXPONENT, gaps.max(initial=0)))


def _reach(network: Network, size: int) -> float:
    """The share of the longest length that suits this network and ensemble."""
    dense = DENSE_SHARE * np.sqrt(4 * np.pi / max(len(network.sites), 1))
    return float(
        dense / np.hypot(dense, LONGEST) * (min(size, LARGEST_SIZE) / REFERENCE_SIZE) ** SIZE_EXPONENT
    )


def _rounded(length: float) -> float:
    """Two digits, so that a network which changes a little keeps its cached neighbours."""
    return float(f"{length:.2g}")
