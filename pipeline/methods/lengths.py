"""Localization lengths that follow from the density of the network and the size of the ensemble."""

import numpy as np

from pipeline.geometry import Geometry
from pipeline.observations import Network, Observations

REFERENCE_SIZE = 80  # members
REFERENCE_SPACING = 0.157  # radians between sites: 1000 km on the Earth
REFERENCE_LENGTH = 0.11  # radians, for that ensemble and spacing
SPACING_EXPONENT = 0.9
SIZE_EXPONENT = 0.3
LONGEST = 0.25  # radians: errors further apart are not correlated, however few the sites are
MEMBERS_PER_SITE = 2.5  # on a ring, for each site within one length
VERTICAL_LENGTH = 0.2  # in ln p, where every level is observed
TROPOPAUSE = -1.7  # ln(p / surface pressure); the errors above it owe little to those below
FEW = 0.05  # a field with a smaller share of the best observed one's observations counts as unobserved


def fitted_length(geometry: Geometry, network: Network, size: int) -> float:
    """Long enough to reach the next sites, and short enough for the members to fit all that is in reach."""
    sites = max(len(network.sites), 1)
    if geometry.lat.size == 1:
        return float(np.sqrt(geometry.point_count / sites) * max(size / MEMBERS_PER_SITE, 1))
    spacing = np.sqrt(4 * np.pi / sites) / REFERENCE_SPACING
    angle = (
        min(REFERENCE_LENGTH * spacing**SPACING_EXPONENT, LONGEST) * (size / REFERENCE_SIZE) ** SIZE_EXPONENT
    )
    # Two digits, so that a network which changes a little keeps its cached neighbours.
    return float(f"{angle * geometry.radius:.2g}")


def fitted_vertical_length(geometry: Geometry, observations: Observations) -> float:
    """Long enough to reach every level of the troposphere from the nearest observed one."""
    heights = np.array([field.log_pressure for field in geometry.fields])
    if not heights.any():
        return VERTICAL_LENGTH
    counts = np.bincount(observations.network.field, np.isfinite(observations.errors), heights.size)
    observed = heights[counts >= FEW * counts.max()]
    gaps = np.abs(heights[heights > TROPOPAUSE, None] - observed).min(axis=1)
    return max(VERTICAL_LENGTH, round(float(gaps.max(initial=0)), 1))
