"""Compiles and times textbook_letkf.f90."""

import ctypes
import os
import tempfile
from functools import partial
from pathlib import Path

import numpy as np
from scipy import sparse

from benchmarks.processes import best_seconds, run
from pipeline.geometry import Array, Geometry
from pipeline.kernels import scipy_routine
from pipeline.methods.local_plan import field_groups
from pipeline.methods.localization import Localization
from pipeline.observations import Observations

POINT_STEP = 13  # it shares no factor with a row's length, so the sample covers every kind of place


def textbook_letkf(
    members: Array, observations: Observations, geometry: Geometry, localization: Localization
) -> tuple[float, Array]:
    """CPU seconds scaled to all points, and the analysis (member, field, point) of every POINT_STEP-th.

    Only the compiled loop is timed: not the observation operator, the search or any change of layout.
    """
    network, size = observations.network, len(members)
    seen = network.observe(members).T.astype(np.float64, order="C")
    anomalies = (seen - seen.mean(axis=1, keepdims=True)) / observations.errors[:, None]
    innovations = (observations.values - seen.mean(axis=1)) / observations.errors
    site_weights = localization.site_weights(geometry, network.sites)[::POINT_STEP]
    state = members.reshape(size, -1, geometry.point_count)[..., ::POINT_STEP].T.astype(np.float64)
    routines = [ctypes.c_void_p(scipy_routine(name)) for name in ("dsyrk", "dsyevd")]
    analyse, seconds = _compiled().textbook_letkf_analyse, 0.0

    def analyse_copy(background: Array, analysis: Array, weights: sparse.csr_array) -> None:
        analysis[:] = background
        arrays = anomalies, innovations, weights.indptr.astype(np.intc), weights.indices.astype(np.intc)
        counts = size, background.shape[1], len(background), network.size
        if analyse(*routines, *counts, *(array.ctypes for array in (*arrays, weights.data, analysis))):
            raise ArithmeticError("dsyevd failed")

    for group in field_groups(network, geometry, localization):
        places = network.site[group.observations], group.observations
        weights = site_weights @ sparse.csr_array((group.weights, places), (len(network.sites), network.size))
        background = state[:, group.fields]
        analysis = np.empty(background.shape)
        seconds += best_seconds(partial(analyse_copy, background, analysis, weights), 2)
        state[:, group.fields] = analysis
    return seconds * geometry.point_count / len(state), state.T


def _compiled() -> ctypes.CDLL:
    source = Path(__file__).with_name("textbook_letkf.f90")
    with tempfile.TemporaryDirectory() as name:
        options = "-O3", "-march=native", "-shared", "-fPIC"
        run([os.environ.get("FC", "gfortran"), *options, source, "-o", "textbook.so"], folder=Path(name))
        return ctypes.CDLL(f"{name}/textbook.so")
