"""The compiled LETKF and LEnKF against their equations."""

import os
import subprocess
import sys
from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import sparse

from pipeline.errors import DivergenceError, InputError
from pipeline.geometry import Field, Geometry
from pipeline.methods import local_analysis
from pipeline.methods.local_analysis import lenkf_update, letkf_update
from pipeline.methods.localization import NEGLIGIBLE_WEIGHT, Localization
from pipeline.methods.normals import fill_with_normals
from pipeline.observations import Network, Observations, grid_network

FILTERS = pytest.mark.parametrize("stochastic", [False, True], ids=["letkf", "lenkf"])
PRECISIONS = pytest.mark.parametrize("dtype", [np.float32, np.float64])
TAPER = Localization("gaspari-cohn", 2500.0, 0.4)
LOCALIZATIONS = {
    "gaspari-cohn": TAPER,
    "gaussian": Localization("gaussian", 2000.0),
    "apart": replace(TAPER, variables="apart"),
    "levels apart": replace(TAPER, vertical_length=0),
    "box": Localization("box", 1, 0.4),
    "box apart": Localization("box", 1, 0, "apart"),
    "one point": Localization("box", 0),
    "vertical only": Localization("none", vertical_length=0.3),
}


def globe(nlat=5, nlon=9):
    fields = [Field(name, log_pressure=height) for name in "tuv" for height in (-1.2, -0.3)] + [Field("ps")]
    lat = np.linspace(-70, 70, nlat)
    return Geometry(tuple(fields), lat, np.arange(nlon) * 360 / nlon, np.cos(np.radians(lat)), 6371.0)


def scattered_network(geometry, rng, sites=25, count=120):
    """Sites off the grid, some with no observation, and rows of H that mix three elements."""
    places = np.column_stack([rng.uniform(-90, 90, sites), rng.uniform(-180, 360, sites)])
    rows = np.repeat(np.arange(count), 3)
    operator = sparse.csr_array(
        (rng.uniform(size=rows.size), (rows, rng.integers(geometry.size, size=rows.size))),
        (count, geometry.size),
    )
    site = np.sort(rng.integers(sites, size=count))
    return Network(operator, places, site, rng.integers(len(geometry.fields), size=count))


def case(geometry, network, size, dtype=np.float64, seed=0):
    rng = np.random.default_rng(seed)
    shared = rng.standard_normal((size + 1, 4)) @ rng.standard_normal((4, geometry.size))
    states = 3 + 0.5 * shared + rng.standard_normal(shared.shape)
    errors = rng.uniform(0.5, 2, network.size)
    values = network.observe(states[0]) + errors * rng.standard_normal(network.size)
    return states[1:].astype(dtype), Observations(network, values, errors)


def update(stochastic, *arguments, **options):
    if stochastic and arguments[0].dtype == np.float32:
        options.setdefault("tolerance", 2e-3)  # both filters are held to the LETKF's default
    if stochastic:
        return lenkf_update(*arguments, np.random.default_rng(7), **options)
    return letkf_update(*arguments, **options)


def perturbations(members, observations):
    """In units of the errors."""
    draws = np.empty((observations.network.size, len(members)), members.dtype)
    fill_with_normals(draws.ravel(), np.random.default_rng(7))
    return draws - draws.mean(axis=1, keepdims=True, dtype=np.float64)


def textbook(stochastic, members, observations, geometry, localization):
    """Hunt, Kostelich and Szunyogh's equations, one state element at a time."""
    network, size = observations.network, len(members)
    noise = perturbations(members, observations)
    members = members.astype(np.float64)
    seen = network.operator @ members.T / observations.errors[:, None]
    anomalies = seen - seen.mean(axis=1, keepdims=True)
    innovations = (observations.values / observations.errors)[:, None] - seen
    horizontal = localization.site_weights(geometry, network.sites).toarray()[:, network.site]
    vertical = localization.field_weights(geometry)[:, network.field]
    analysis = np.empty_like(members)
    for element, x in enumerate(members.T):
        field, point = divmod(element, geometry.point_count)
        c = anomalies.T * horizontal[point] * vertical[field] * (vertical[field] >= NEGLIGIBLE_WEIGHT)
        values, vectors = np.linalg.eigh((size - 1) * np.eye(size) + c @ anomalies)
        gain = (x - x.mean()) @ (vectors / values) @ vectors.T @ c
        if stochastic:
            analysis[:, element] = x + gain @ (innovations + noise)
        else:
            root = (vectors * np.sqrt((size - 1) / values)) @ vectors.T
            analysis[:, element] = x.mean() + gain @ innovations.mean(axis=1) + root @ (x - x.mean())
    return analysis


def assert_agrees(analysis, expected, members):
    """Single precision promises 0.2 % of the increment; double precision, rounding."""
    assert analysis.dtype == members.dtype
    error, increment = analysis - expected, expected - members
    if members.dtype == np.float32:
        assert np.linalg.norm(error) <= 2e-3 * np.linalg.norm(increment) + 1e-7 * np.linalg.norm(members)
        assert np.abs(error).max() <= 0.02 * members.std()
    else:
        assert np.abs(error).max() < 1e-9


@pytest.fixture
def compiled_only(monkeypatch):
    """The slower paths would hide a kernel that gives up."""
    run_kernel = local_analysis._run_kernel

    def must_finish(*arguments):
        analysis, finished = run_kernel(*arguments)
        assert finished
        return analysis, finished

    monkeypatch.setattr(local_analysis, "_run_kernel", must_finish)


@FILTERS
@PRECISIONS
@pytest.mark.parametrize("name", LOCALIZATIONS)
@pytest.mark.parametrize("scattered", [False, True], ids=["grid", "scattered"])
def test_matches_the_equations(stochastic, dtype, name, scattered, compiled_only):
    geometry = globe()
    network = scattered_network(geometry, np.random.default_rng(1)) if scattered else grid_network(geometry)
    members, observations = case(geometry, network, 19, dtype)
    arguments = members, observations, geometry, LOCALIZATIONS[name]
    assert_agrees(update(stochastic, *arguments), textbook(stochastic, *arguments), members)


@FILTERS
@PRECISIONS
@pytest.mark.parametrize("size", [2, 3, 8, 16, 33, 64, 80, 90, 130])
@pytest.mark.parametrize("length", [1200.0, 9000.0], ids=["few observations", "many"])
def test_every_ensemble_size(stochastic, dtype, size, length, compiled_only):
    geometry = globe(2, 3) if size > 33 else globe(3, 6)
    network = scattered_network(geometry, np.random.default_rng(1), sites=12, count=300)
    members, observations = case(geometry, network, size, dtype)
    arguments = members, observations, geometry, Localization("gaspari-cohn", length, 0.5)
    assert_agrees(update(stochastic, *arguments), textbook(stochastic, *arguments), members)


@given(
    stochastic=st.booleans(),
    dtype=st.sampled_from([np.float32, np.float64]),
    size=st.integers(2, 40),
    points=st.integers(4, 150),
    stride=st.integers(1, 5),
    length=st.floats(0.3, 12),
)
def test_any_ring(stochastic, dtype, size, points, stride, length):
    geometry = Geometry.ring(points)
    members, observations = case(geometry, grid_network(geometry, stride), size, dtype)
    arguments = members, observations, geometry, Localization("gaspari-cohn", length)
    assert_agrees(update(stochastic, *arguments), textbook(stochastic, *arguments), members)


@FILTERS
@pytest.mark.parametrize("localization", [Localization(), Localization("box", 99)], ids=["none", "whole box"])
def test_without_localization_it_is_the_kalman_update(stochastic, localization):
    geometry = globe(2, 3)
    network = scattered_network(geometry, np.random.default_rng(2), sites=6, count=15)
    members, observations = case(geometry, network, 50)
    h, b, mean = network.operator.toarray(), np.cov(members.T), members.mean(axis=0)
    gain = b @ h.T @ np.linalg.inv(h @ b @ h.T + np.diag(observations.errors**2))

    analysis = update(stochastic, members, observations, geometry, localization)

    np.testing.assert_allclose(
        analysis.mean(axis=0), mean + gain @ (observations.values - h @ mean), atol=1e-10
    )
    if stochastic:
        perturbed = observations.values + perturbations(members, observations).T * observations.errors
        np.testing.assert_allclose(analysis, members + (perturbed - members @ h.T) @ gain.T, atol=1e-10)
    else:
        np.testing.assert_allclose(np.cov(analysis.T), b - gain @ h @ b, atol=1e-10)


@FILTERS
@PRECISIONS
def test_an_infinite_error_sets_an_observation_aside(stochastic, dtype, compiled_only):
    geometry = globe()
    members, observations = case(geometry, grid_network(geometry, 2), 12, dtype)
    observations.errors[::3], observations.values[::3] = np.inf, 1e30
    arguments = members, observations, geometry, TAPER
    assert_agrees(update(stochastic, *arguments), textbook(stochastic, *arguments), members)


@FILTERS
@PRECISIONS
@pytest.mark.parametrize("localization", [TAPER, Localization()], ids=["taper", "none"])
class TestHardCases:
    def test_no_observations(self, stochastic, dtype, localization):
        geometry = globe()
        nothing = np.zeros(0, np.intp)
        network = Network(sparse.csr_array((0, geometry.size)), np.zeros((0, 2)), nothing, nothing)
        members, observations = case(geometry, network, 10, dtype)
        np.testing.assert_array_equal(
            update(stochastic, members, observations, geometry, localization), members
        )

    def test_all_set_aside(self, stochastic, dtype, localization):
        geometry = globe()
        members, observations = case(geometry, grid_network(geometry), 10, dtype)
        observations.errors[:] = np.inf
        analysis = update(stochastic, members, observations, geometry, localization)
        np.testing.assert_allclose(analysis, members, atol=20 * np.finfo(dtype).eps)

    def test_zero_spread(self, stochastic, dtype, localization):
        geometry = globe()
        members, observations = case(geometry, grid_network(geometry), 10, dtype)
        members[:] = members[0]
        np.testing.assert_array_equal(
            update(stochastic, members, observations, geometry, localization), members
        )

    @pytest.mark.parametrize("size", [2, 20])
    @pytest.mark.parametrize("error", [1e-2, 1e-4, 1e-6])
    def test_500_coincident_observations(self, stochastic, dtype, localization, size, error):
        """They act as one observation of their mean, for which the update has a closed form."""
        geometry, count, point = globe(), 500, 22
        zeros = np.zeros(count, np.intp)
        operator = sparse.csr_array(
            (np.ones(count), zeros + point, np.arange(count + 1)), (count, geometry.size)
        )
        network = Network(operator, geometry.points[[point]], zeros, zeros)
        members, _ = case(geometry, network, size, dtype)
        values = 4 + error * np.random.default_rng(3).standard_normal(count)
        observations = Observations(network, values, np.full(count, error))

        vertical = localization.field_weights(geometry)[:, :1]
        vertical[vertical < NEGLIGIBLE_WEIGHT] = 0
        weights = (vertical * localization.site_weights(geometry, network.sites).toarray().T).ravel()
        x = members - members.mean(axis=0, dtype=np.float64)
        seen = members[:, [point]].astype(np.float64)
        slope = x[:, point] @ x / (x[:, point] @ x[:, point])
        kept = 1 / (1 + weights * count * seen.var(ddof=1) / error**2)
        if stochastic:
            noise = error * perturbations(members, observations).mean(axis=0)[:, None]
            change = (1 - kept) * (values.mean() + noise - seen)
        else:
            change = (1 - kept) * (values.mean() - seen.mean()) + (np.sqrt(kept) - 1) * x[:, [point]]

        analysis = update(stochastic, members, observations, geometry, localization)
        assert_agrees(analysis, members + slope * change, members)


@FILTERS
@pytest.mark.parametrize("error", [0.1, 0.01, 1e-3])
def test_accurate_observations_everywhere(stochastic, error):
    geometry = globe()
    members, observations = case(geometry, grid_network(geometry, 2), 24, np.float32)
    arguments = members, replace(observations, errors=error * observations.errors), geometry, TAPER
    assert_agrees(update(stochastic, *arguments), textbook(stochastic, *arguments), members)


@FILTERS
def test_units_and_offsets_do_not_matter(stochastic, compiled_only):
    """Pressure in Pa beside humidity in kg/kg."""
    geometry = globe()
    members, observations = case(geometry, grid_network(geometry), 20, np.float32)
    scale = np.repeat([1, 1, 1e-9, 1e-3, 1, 1, 100], geometry.point_count)
    offset = np.repeat([250, 280, 0, 0, 0, 0, 1e5], geometry.point_count)
    at = observations.network.elements
    converted = Observations(
        observations.network, observations.values * scale[at] + offset[at], observations.errors * scale[at]
    )
    analysis = update(stochastic, (members * scale + offset).astype(np.float32), converted, geometry, TAPER)
    expected = textbook(stochastic, members, observations, geometry, TAPER)
    assert_agrees(((analysis - offset) / scale).astype(np.float32), expected, members)


@FILTERS
@pytest.mark.parametrize("tolerance", [0, 1e-4, None, 0.01])
def test_the_tolerance_bounds_the_error(stochastic, tolerance):
    geometry = globe()
    members, observations = case(geometry, grid_network(geometry), 30, np.float32)
    arguments = members, observations, geometry, TAPER
    expected = textbook(stochastic, *arguments)
    error = update(stochastic, *arguments, tolerance=tolerance) - expected
    promised = (0.03 if stochastic else 0.002) if tolerance is None else max(tolerance, 3e-7)
    assert np.linalg.norm(error) < promised * np.linalg.norm(expected - members)


@FILTERS
def test_more_sites_than_the_cache_holds(stochastic, compiled_only):
    """Single precision, whose sums are laid out otherwise, checks double; the first points check both."""
    geometry = Geometry.ring(1500)
    geometry = replace(geometry, fields=tuple(Field(name) for name in "abcdef"))
    members, observations = case(geometry, grid_network(geometry), 80)
    localization = Localization("gaspari-cohn", 6.0)
    analysis = update(stochastic, members, observations, geometry, localization)
    noise = (
        np.r_[np.random.default_rng(7).standard_normal(members.size), np.zeros(16)] if stochastic else None
    )
    weights = localization.site_weights(geometry, observations.network.sites)
    for point in (0, 700, 1499):
        weight = weights[[point]].toarray()[0, observations.network.site]
        near = np.flatnonzero(weight)
        exact = local_analysis._exact_update(
            members[:, point::1500], members, observations, near, weight[near], noise
        )
        np.testing.assert_allclose(analysis[:, point::1500], exact, atol=1e-9)


def digest():
    from hashlib import sha256

    geometry = globe(12, 24)
    members, observations = case(geometry, grid_network(geometry), 40, np.float32)
    results = [
        update(stochastic, members, observations, geometry, LOCALIZATIONS[name])
        for stochastic in (False, True)
        for name in ("gaspari-cohn", "box apart")
    ]
    return sha256(np.array(results)).hexdigest()


def test_the_thread_count_changes_no_bit():
    program = f"import runpy; print(runpy.run_path({__file__!r})['digest']())"
    threads = "1" if local_analysis.kernel("analysis_thread_count")() > 1 else "3"
    other = subprocess.check_output(
        [sys.executable, "-c", program], env=os.environ | {"OMP_NUM_THREADS": threads}
    )
    assert other.decode().strip() == digest()


@FILTERS
@pytest.mark.parametrize("localization", [TAPER, Localization()], ids=["taper", "none"])
def test_bad_input_is_named(stochastic, localization):
    geometry = globe()
    members, observations = case(geometry, grid_network(geometry, 2), 5)
    network = observations.network

    def attempt(members=members, **changes):
        update(stochastic, members, replace(observations, **changes), geometry, localization)

    for element in (0, 1):  # observed, and not
        with pytest.raises(DivergenceError, match="not finite"):
            attempt(np.where(np.arange(geometry.size) == element, np.nan, members))
    with pytest.raises(InputError, match="2 or more members"):
        attempt(members[:1])
    with pytest.raises(InputError, match="positive errors"):
        attempt(errors=0 * observations.errors)
    with pytest.raises(InputError, match="finite values"):
        attempt(values=np.nan * observations.values)
    with pytest.raises(InputError, match="as many values"):
        attempt(values=observations.values[1:])
    with pytest.raises(InputError, match="does not fit"):
        attempt(network=replace(network, field=network.field + 1))
