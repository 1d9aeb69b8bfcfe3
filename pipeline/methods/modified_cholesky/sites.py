"""The order of horizontal places in the factorisation, and the earlier neighbours of each."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from pipeline.geometry import Geometry, unit_vectors

__all__ = ["Sites", "box_sites", "cartesian", "coarse_to_fine", "nearest_sites", "one_site"]

FEW_SITES = 2100  # comparing all of these is quicker than importing a search tree


@dataclass(frozen=True)
class Sites:
    rank: NDArray[np.intp]  # by place: its site, that is, its turn in the factorisation
    position: NDArray[np.float64]  # (site, xyz)
    neighbours: NDArray[np.int32]  # (site, slot): itself, earlier sites from the nearest on, then −1

    def distances(self) -> NDArray[np.float64]:
        """Chords to the neighbours; infinite in empty slots."""
        chords = np.linalg.norm(self.position[self.neighbours] - self.position[:, None], axis=-1)
        return np.where(self.neighbours < 0, np.inf, chords)


def cartesian(places: NDArray[np.float64], radius: float) -> NDArray[np.float64]:
    """From rows of latitude and longitude in degrees."""
    return radius * unit_vectors(places)


def one_site(count: int) -> Sites:
    """All places as one, for an analysis without horizontal localization."""
    return Sites(np.zeros(count, np.intp), np.zeros((1, 3)), np.zeros((1, 1), np.int32))


def box_sites(geometry: Geometry, radius: int) -> Sites:
    """Row by row, with the earlier points of a box that is periodic in longitude."""
    _, nlat, nlon = geometry.shape
    across = np.unique(np.arange(-min(radius, nlon), min(radius, nlon) + 1) % nlon)
    down, right = (a.ravel() for a in np.meshgrid(np.arange(min(radius, nlat - 1) + 1), across))
    nearest_first = np.argsort(down**2 + np.minimum(right, nlon - right) ** 2, kind="stable")
    point = np.arange(nlat * nlon)[:, None]
    others = (point // nlon - down[nearest_first]) * nlon + (point + right[nearest_first]) % nlon
    neighbours = _packed(others, (others >= 0) & (others <= point), others.shape[1])
    return Sites(point.ravel(), cartesian(geometry.points, geometry.radius), neighbours)


def coarse_to_fine(
    position: NDArray[np.float64], first: NDArray[np.bool_], coarsest: float
) -> NDArray[np.intp]:
    """An order in which the places marked `first` lead, and each part fills space ever more densely.

    Every round halves the side of a lattice of cubes, and takes the most central place of each empty cube.
    """
    rounds = 5
    turn = np.full(len(position), 2 * rounds + 2)
    for part, chosen in enumerate([first, ~first]):
        for halvings in range(rounds):
            scaled = position * (2**halvings / coarsest)
            corner = np.round(scaled)
            cube = np.unique(corner, axis=0, return_inverse=True)[1].ravel()
            now = part * (rounds + 1) + halvings
            free = np.flatnonzero(chosen & ~np.isin(cube, cube[turn < now]))
            free = free[np.argsort(np.sum((scaled - corner)[free] ** 2, axis=1), kind="stable")]
            turn[free[np.unique(cube[free], return_index=True)[1]]] = now
        turn[chosen] = np.minimum(turn[chosen], part * (rounds + 1) + rounds)
    return np.argsort(turn, kind="stable")


def nearest_sites(position: NDArray[np.float64], order: NDArray[np.intp], count: int, reach: float) -> Sites:
    """Each place with its `count` nearest earlier ones, as far as they lie within `reach`."""
    position = position[order]
    total = len(position)
    neighbours = np.full((total, min(count + 1, total)), -1, np.int32)
    neighbours[:, 0] = np.arange(total)
    start = 1
    while start < total:
        # At least half of the searched sites precede each one that asks, so few ask twice.
        stop = min(max(2 * start, 64), total)
        search = _search(position[:stop], total)
        asking, asked = np.arange(start, stop), 2 * count + 2
        while asking.size:
            distance, found = search(position[asking], min(asked, stop))
            earlier = (found < asking[:, None]) & (distance <= reach)
            nearest = _packed(found, earlier, count)
            neighbours[asking, 1 : nearest.shape[1] + 1] = nearest
            asking = asking[(earlier.sum(axis=1) < count) & (distance[:, -1] <= reach) & (asked < stop)]
            asked *= 2
        start = stop
    return Sites(np.argsort(order), position, neighbours)


def _search(
    position: NDArray[np.float64], total: int
) -> Callable[[NDArray[np.float64], int], tuple[Any, Any]]:
    """A function that gives the distances and indices of some points' nearest positions, nearest first."""
    if total > FEW_SITES:
        from sklearn.neighbors import BallTree

        return BallTree(position).query

    def among_all(points: NDArray[np.float64], count: int) -> tuple[Any, Any]:
        squares = points @ (-2 * position.T)
        squares += np.sum(position**2, axis=1)  # of the distances, less a constant in each row
        found = np.argpartition(squares, count - 1, axis=1)[:, :count]
        distance = np.linalg.norm(position[found] - points[:, None], axis=-1)
        nearest_first = np.argsort(distance, axis=1, kind="stable")
        return np.take_along_axis(distance, nearest_first, 1), np.take_along_axis(found, nearest_first, 1)

    return among_all


def _packed(values: NDArray[np.intp], keep: NDArray[np.bool_], most: int) -> NDArray[np.int32]:
    """The first `most` kept values of each row, padded with −1."""
    width = min(most, int(keep.sum(axis=1).max()))
    kept_first = np.argsort(~keep, axis=1, kind="stable")[:, :width]
    return np.take_along_axis(np.where(keep, values, -1), kept_first, axis=1).astype(np.int32)
