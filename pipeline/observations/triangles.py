"""Linear interpolation between scattered sites on a sphere."""

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from pipeline.geometry import unit_vectors

_AXES = np.vstack([np.eye(3), -np.eye(3)])
# With a corner this near to each axis no hemisphere is empty, so the triangles cover the sphere.
_AXIS_REACH = np.cos(np.radians(30))
_ON_THE_EDGE = -1e-9


def triangle_weights(sites: NDArray[np.float64], targets: NDArray[np.float64]) -> sparse.csr_array:
    """(target, site): barycentric weights in the spherical Delaunay triangle around each target.

    Far from a regional network, the values tend to those of its nearest sites.
    """
    from scipy.spatial import ConvexHull, KDTree

    corners, wanted = unit_vectors(sites), unit_vectors(targets)
    closeness = _AXES @ corners.T
    lonely = closeness.max(axis=1) < _AXIS_REACH
    site_of = np.concatenate([np.arange(len(sites)), closeness.argmax(axis=1)[lonely]])
    corners = np.vstack([corners, _AXES[lonely]])
    hull = ConvexHull(corners)
    triangles = corners[hull.simplices]
    # Row i is the normal of the side opposite corner i, signed to point inwards.
    normals = np.cross(np.roll(triangles, -1, axis=1), np.roll(triangles, -2, axis=1))
    normals *= np.sign(np.sum(normals[:, 0] * triangles[:, 0], axis=1))[:, None, None]

    found = KDTree(triangles.mean(axis=1)).query(wanted)[1]
    walking = np.arange(len(wanted))
    for _ in range(len(triangles)):
        sides = np.einsum("tij,tj->ti", normals[found[walking]], wanted[walking])
        outside = sides.min(axis=1) < _ON_THE_EDGE * np.abs(sides).max(axis=1)
        walking = walking[outside]
        if not walking.size:
            break
        found[walking] = hull.neighbors[found[walking], sides[outside].argmin(axis=1)]
    weights = np.maximum(np.einsum("tij,tj->ti", normals[found], wanted), 0)
    weights /= weights.sum(axis=1, keepdims=True)
    entries = np.repeat(np.arange(len(wanted)), 3), site_of[hull.simplices[found]].ravel()
    return sparse.csr_array((weights.ravel(), entries), (len(wanted), len(sites)))
