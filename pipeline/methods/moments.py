"""Means and variances of an ensemble."""

import numpy as np

from pipeline.geometry import Array


def moments(members: Array) -> tuple[Array, Array]:
    """Mean and unbiased variance of each state element; a single member has no variance."""
    mean = members.mean(axis=0)
    deviations = members - mean
    return mean, np.einsum("ij,ij->j", deviations, deviations) / max(len(members) - 1, 1)
