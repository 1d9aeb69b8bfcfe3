"""From a localization to the patterns of the state's factor and of the preconditioner."""

from dataclasses import replace
from functools import lru_cache

import numpy as np
from numpy.typing import NDArray

from pipeline.errors import InputError
from pipeline.geometry import Geometry
from pipeline.methods.localization import Localization
from pipeline.methods.modified_cholesky.pattern import Pattern, link_blocks
from pipeline.methods.modified_cholesky.sites import (
    Sites,
    box_sites,
    cartesian,
    coarse_to_fine,
    nearest_sites,
    one_site,
)

__all__ = ["block_shape", "equivalent_taper", "observation_pattern", "state_pattern"]

MOST_PREDECESSORS = 1000  # also the largest state that may go without localization
TAPER_LINKS = 7  # a link is an earlier block
LEAST_PREDECESSORS = 11
BOX_LINKS = 60  # the whole box up to radius 5
BOX_VERTICAL_LINKS = 2
PRECONDITIONER_LINKS = 3
TALLEST_BLOCK = 32  # of observations; the cost of a block goes with the cube of its size
REACH = 3.65  # taper lengths: where Gaspari-Cohn ends
WEAKEST_LINK = 0.02  # fields with a smaller weight between them are not regressed on each other
LEVEL_GAP = 0.2  # in ln p: counts as at least one taper length when predecessors are ranked
COARSEST_SPACING = 4  # taper lengths between the first sites of the factorisation
BOX_REACH = 2  # box radii: about as far as the chains of regressions carry a correlation


def equivalent_taper(
    geometry: Geometry, localization: Localization, radii: float = BOX_REACH
) -> Localization:
    """The taper itself; for a box, a Gaussian one with a length of so many of its `radii`."""
    if localization.taper != "box":
        return localization
    spacing = 2 * np.pi * geometry.radius / geometry.lon.size
    return replace(localization, taper="gaussian", length=spacing * max(radii * localization.length, 1e-3))


def block_shape(geometry: Geometry, localization: Localization, predecessors: int | None) -> tuple[int, int]:
    """The most elements in a block of the state, and the most predecessors that it has in other blocks."""
    height = _block_height(geometry, localization)
    if localization.taper == "none":
        if geometry.size > MOST_PREDECESSORS:
            raise InputError(
                f"EnKF-MC without localization is limited to {MOST_PREDECESSORS} state variables, and this "
                f"state has {geometry.size}. Choose a taper or a radius."
            )
        height *= geometry.point_count
        return height, geometry.size - height
    if predecessors is not None:
        return height, predecessors
    if localization.taper == "box":
        radius = int(localization.length)
        earlier = (2 * radius + 1) * min(radius, geometry.lat.size - 1) + 2 * radius  # at the end of a row
        links = min(earlier, BOX_LINKS) + BOX_VERTICAL_LINKS
        return height, min(links * height, MOST_PREDECESSORS)
    return height, min(max(TAPER_LINKS * height, LEAST_PREDECESSORS), MOST_PREDECESSORS)


def state_pattern(
    geometry: Geometry, localization: Localization, predecessors: int | None, observed: NDArray[np.intp]
) -> Pattern:
    """With a taper the `observed` points lead, so that the iterative solver need not visit the others."""
    leading = np.zeros(geometry.point_count, bool)
    leading[observed] = localization.taper not in ("box", "none")
    return _state_pattern(geometry, localization, predecessors, leading.tobytes())


@lru_cache(maxsize=1)
def _state_pattern(
    geometry: Geometry, localization: Localization, predecessors: int | None, leading: bytes
) -> Pattern:
    field, point = np.divmod(np.arange(geometry.size), geometry.point_count)
    _, predecessors = block_shape(geometry, localization, predecessors)
    if localization.taper == "none":
        sites, predecessors = one_site(geometry.point_count), MOST_PREDECESSORS
    elif localization.taper == "box":
        sites = box_sites(geometry, int(localization.length))
    else:
        first = np.frombuffer(leading, bool)
        sites = _tapered_sites(geometry, localization, geometry.points, first, predecessors)
    return _link(geometry, localization, sites, point, field, predecessors)


def observation_pattern(
    geometry: Geometry,
    localization: Localization,
    places: NDArray[np.float64],
    place: NDArray[np.intp],
    field: NDArray[np.intp],
) -> Pattern:
    """For the factor of (H B Hᵀ + R)⁻¹ that preconditions the solver and serves as its square root."""
    if localization.taper == "none" and place.size <= MOST_PREDECESSORS:
        return _link(geometry, localization, one_site(len(places)), place, field, MOST_PREDECESSORS)
    localization = equivalent_taper(geometry, localization)
    places, place = _split_crowds(places, place, _field_groups(geometry, localization)[field])
    predecessors = PRECONDITIONER_LINKS * _block_height(geometry, localization)
    sites = _tapered_sites(geometry, localization, places, np.ones(len(places), bool), predecessors)
    return _link(geometry, localization, sites, place, field, predecessors)


def _split_crowds(
    places: NDArray[np.float64], place: NDArray[np.intp], group: NDArray[np.intp]
) -> tuple[NDArray[np.float64], NDArray[np.intp]]:
    """Repeat the places whose blocks would be too tall, as those of a finely resolved sounding are."""
    block = place * (group.max() + 1) + group
    order = np.argsort(block, kind="stable")
    copy = np.empty_like(place)
    copy[order] = (np.arange(order.size) - np.searchsorted(block[order], block[order])) // TALLEST_BLOCK
    copies, place = np.unique(copy * len(places) + place, return_inverse=True)
    return places[copies % len(places)], place


def _tapered_sites(
    geometry: Geometry,
    localization: Localization,
    places: NDArray[np.float64],
    first: NDArray[np.bool_],
    predecessors: int,
) -> Sites:
    position = cartesian(places, geometry.radius)
    if geometry.lat.size == 1:  # on a line, the natural order lets near predecessors screen the far ones
        order = np.argsort(~first, kind="stable")
    else:
        order = coarse_to_fine(position, first, COARSEST_SPACING * min(localization.length, geometry.radius))
    count = max(1, predecessors // _block_height(geometry, localization))
    return nearest_sites(position, order, count, REACH * localization.length)


def _field_groups(geometry: Geometry, localization: Localization) -> NDArray[np.intp]:
    """Fields of one level that the localization treats alike share a number."""
    heights = [field.log_pressure for field in geometry.fields]
    traits = np.column_stack([heights, localization.field_weights(geometry)])
    return np.unique(traits, axis=0, return_inverse=True)[1].ravel()


def _block_height(geometry: Geometry, localization: Localization) -> int:
    return int(np.bincount(_field_groups(geometry, localization)).max())


def _link(
    geometry: Geometry,
    localization: Localization,
    sites: Sites,
    place: NDArray[np.intp],
    field: NDArray[np.intp],
    predecessors: int,
) -> Pattern:
    """Ranks the candidates by their squared distance in taper lengths, horizontal plus vertical.

    A box is filled on its own level first.
    """
    group = _field_groups(geometry, localization)
    leaders = np.unique(group, return_index=True)[1]
    weights = localization.field_weights(geometry)[np.ix_(leaders, leaders)]
    heights = np.array([geometry.fields[leader].log_pressure for leader in leaders])
    group_cost = np.maximum(
        -2 * np.log(np.maximum(weights, WEAKEST_LINK)), ((heights[:, None] - heights) / LEVEL_GAP) ** 2
    )
    group_cost[weights <= (0 if localization.taper == "none" else WEAKEST_LINK)] = np.inf
    length = (
        1e3 * geometry.radius
        if localization.taper == "box"
        else min(localization.length, 2 * geometry.radius)
    )
    return link_blocks(
        sites, place, field, group, (sites.distances() / length) ** 2, group_cost, predecessors
    )
